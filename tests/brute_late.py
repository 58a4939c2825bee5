"""The least cost of two links whose channels are reported late, by plain value iteration on all that is known.

One link sends in a slot. Each state of a channel's chain has a rate of its own, so a report shows the state.
"""

import numpy as np
from scipy import optimize

import brute
from wireless_sched_env import Bernoulli, Markov, Poisson, Scenario


def _matrices(s, link, room):
    """A link's state is its queue, its newest report and that one's age. Its moves at rest and if picked, and power."""
    chain, delay, error = s.channels[link], s.report_delay, s.link_error_rates[link]
    transition = np.array(chain.transition)
    states = list(np.ndindex(room + 1, len(transition), delay))
    index = {state: place for place, state in enumerate(states)}
    rest, picked, power = np.zeros((len(states),) * 2), np.zeros((len(states),) * 2), np.zeros(len(states))
    for place, (queue, report, older) in enumerate(states):
        now = np.linalg.matrix_power(transition, older + 1)[report]
        power[place] = s.link_powers[link] * (queue > 0) * (now @ (np.array(chain.values) > 0))
        for count, p in brute.pmf(s.arrivals[link]).items():
            for state, rate in enumerate(chain.values):
                for left, chance in (max(queue - rate, 0), 1 - error), (queue, error):
                    picked[place, index[min(left + count, room), state, 0]] += p * now[state] * chance
                if older + 1 == delay:
                    rest[place, index[min(queue + count, room), state, older]] += p * transition[report, state]
            if older + 1 < delay:
                rest[place, index[min(queue + count, room), report, older + 1]] += p
    return rest, picked, power, s.link_weights[link] * np.array([queue for queue, _, _ in states])


def optimum(s, cap=25, tolerance=1e-5):
    """A queue with no buffer is cut at `cap` for free, which only lowers the figure."""
    rooms = np.broadcast_to(cap if s.buffer is None else s.buffer, 2).tolist()
    rest, picked, power, holding = zip(*(_matrices(s, link, rooms[link]) for link in range(2)), strict=True)
    cost = np.add.outer(*holding)
    values = np.zeros(cost.shape)

    def at_price(price):
        while True:
            first_rests = rest[0] @ values
            first = picked[0] @ values @ rest[1].T + price * power[0][:, None]
            second = first_rests @ picked[1].T + price * power[1]
            gains = cost + np.minimum.reduce([first, second, first_rests @ rest[1].T]) - values
            if np.ptp(gains) < tolerance * gains.min():
                return float(gains.max()) - price * (s.power_budget or 0)
            values[:] += 0.9 * (gains - gains.flat[0])

    if s.power_budget is None:
        return at_price(0)
    return max(at_price(0), -optimize.minimize_scalar(lambda price: -at_price(price), bounds=(0, 200)).fun)


def random_system(seed, buffers):
    rng = np.random.default_rng([seed, 25])
    channels = []
    for n in rng.integers(2, 4, 2):
        stay = rng.uniform(0, 0.9)
        rates = [0, *sorted(rng.choice([1, 2, 3], n - 1, replace=False).tolist())]
        channels.append(Markov(stay * np.eye(n) + (1 - stay) * rng.dirichlet([3] * n, n), rates))
    terms = {"weights": rng.choice([0.5, 1, 3], 2).tolist(), "error_rate": rng.choice([0, 0, 0.3], 2).tolist()}
    rates = Scenario([Poisson(rate) for rate in rng.uniform(0.3, 1, 2)], channels, **terms).with_load(0.4).arrival_rates
    if buffers:
        rates, terms["buffer"] = rates * rng.uniform(1, 2), rng.integers(2, 6, 2).tolist()
    if buffers and seed % 2:
        terms |= {"power_budget": rng.uniform(0.2, 0.6), "power": rng.choice([0.5, 1, 2], 2).tolist()}
    arrivals = [Bernoulli(rate) if rate < 1 and rng.random() < 0.6 else Poisson(rate) for rate in rates]
    return Scenario(arrivals, channels, report_delay=int(rng.integers(1, 5)), name=f"random {seed}", **terms)
