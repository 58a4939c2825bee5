"""The least cost of a small system with any keyword, by plain value iteration that shares no code with the project.

A link's state is its queue, or with a deadline the ages of its packets, oldest first. Every schedule is tried.
"""

import itertools
import math

import numpy as np

import brute
from wireless_sched_env import Bernoulli, Categorical, Markov, Poisson, Scenario


class Link:
    """Matrices over the link's states. A queue with no buffer is cut at `cap` for free, so `cap` must be far out."""

    def __init__(self, s, link, cap):
        self.weight, self.deadline, self.error = s.link_weights[link], s.link_deadlines[link], s.link_error_rates[link]
        self.room = cap if s.buffer is None else int(np.broadcast_to(s.buffer, s.n_links)[link])
        if self.deadline:
            most, ages = int(min(s.arrivals.peaks[link], self.room)), range(self.deadline, 0, -1)
            counts = (row for row in itertools.product(range(most + 1), repeat=self.deadline) if sum(row) <= self.room)
            self.states = [tuple(np.repeat(ages, row).tolist()) for row in counts]
        else:
            self.states = [(0,) * queue for queue in range(self.room + 1)]
        self.index = {state: place for place, state in enumerate(self.states)}
        self.holding = np.array([0 if self.deadline else self.weight * len(state) for state in self.states])

    def served(self, rate):
        moves = self.error * np.eye(len(self.states))
        for place, state in enumerate(self.states):
            moves[place, self.index[state[rate:]]] += 1 - self.error
        return moves

    def ended(self, count):
        """Each state's next one if so many packets arrive, and the cost of those that are lost."""
        timed = self.deadline > 0
        kept = [tuple(age + 1 for age in state if age < self.deadline) if timed else state for state in self.states]
        following = [(state + (int(timed),) * count)[: self.room] for state in kept]
        lost = [len(before) + count - len(after) for before, after in zip(self.states, following, strict=True)]
        return np.array([self.index[state] for state in following]), self.weight * timed * np.array(lost)


def schedules(s):
    subsets = [set(c) for size in range(s.n_links + 1) for c in itertools.combinations(range(s.n_links), size)]
    if s.conflicts is None:
        return [chosen for chosen in subsets if len(chosen) <= s.senders]
    return [chosen for chosen in subsets if not any(set(pair) <= chosen for pair in s.conflicts)]


def offers(s, rates):
    """What each way to give out the slot offers the links. `rates` has a row for each band."""
    ways = itertools.product(schedules(s), repeat=s.bands)
    return {
        tuple(sum(row[i] for row, on in zip(rates, way, strict=True) if i in on) for i in range(s.n_links))
        for way in ways
    }


def slots_of(s, outcomes):
    """Each state of all bands: its chance, and a row of rates for each band."""
    if s.flat_bands:
        return [(p, [rates] * s.bands) for rates, p in outcomes]
    every = itertools.product(outcomes, repeat=s.bands)
    return [(math.prod(p for _, p in bands), [rates for rates, _ in bands]) for bands in every]


def phases(processes):
    """The chain of all links' Markov states, and for each of its states every vector of values with its chance."""
    if processes.iid:
        return np.ones((1, 1)), [brute.outcomes(processes)]
    chains = [p if isinstance(p, Markov) else Markov([[1]], [p]) for p in processes]
    transition, outcomes = np.ones((1, 1)), []
    for chain in chains:
        transition = np.kron(transition, chain.transition)
    for values in itertools.product(*(chain.values for chain in chains)):
        atoms = itertools.product(*([(v, 1)] if isinstance(v, int) else brute.pmf(v).items() for v in values))
        outcomes.append([(tuple(value for value, _ in row), math.prod(p for _, p in row)) for row in atoms])
    return transition, outcomes


def optimum(s, cap=25, tolerance=1e-6):
    """`cap` is one number, or one for each link. The scheduler sees the chains' states, which needs one band."""
    links = [Link(s, link, most) for link, most in enumerate(np.broadcast_to(cap, s.n_links).tolist())]
    (arrival_moves, batches), (channel_moves, channels) = phases(s.arrivals), phases(s.channels)
    assert s.bands == 1 or len(channels) == 1
    slots = [[(p, offers(s, rates)) for p, rates in slots_of(s, outcomes)] for outcomes in channels]
    every = {offer for outcomes in slots for _, choices in outcomes for offer in choices}
    served = [{offer[i]: link.served(offer[i]) for offer in every} for i, link in enumerate(links)]
    holding, shape = sum(np.ix_(*(link.holding for link in links))), [len(link.states) for link in links]
    ends, losses = [[] for _ in batches], np.zeros((len(batches), 1, *shape))
    for phase, outcomes in enumerate(batches):
        for counts, p in outcomes:
            if p > 1e-14:
                following, lost = zip(*map(Link.ended, links, counts), strict=True)
                ends[phase].append((p, np.ravel_multi_index(np.ix_(*following), shape)))
                losses[phase] += p * sum(np.ix_(*lost))

    def sent(after, offer):
        for axis, rate in enumerate(offer):
            if rate:
                after = np.moveaxis(np.tensordot(served[axis][rate], after, (1, axis + 1)), 0, axis + 1)
        return after

    values = np.zeros((len(batches), len(channels), *shape))  # by the last arrivals' state, and this slot's channels'
    while True:
        ahead = channel_moves @ values.reshape(len(batches), len(channels), -1)
        after = losses + [sum(p * ahead[phase][:, places] for p, places in end) for phase, end in enumerate(ends)]
        after, gains = np.tensordot(arrival_moves, after, 1), holding - values
        for phase, outcomes in enumerate(slots):
            worth = {offer: sent(after[:, phase], offer) for offer in {o for _, choices in outcomes for o in choices}}
            gains[:, phase] += sum(p * np.minimum.reduce([worth[o] for o in choices]) for p, choices in outcomes)
        if np.ptp(gains) < tolerance * max(gains.min(), 1e-3):
            return float(gains.mean())
        values += 0.9 * (gains - gains.flat[0])


def random_system(seed, buffers=False):
    """Two or three links with a random choice of the keywords, and a load at which short caps do."""
    rng = np.random.default_rng([seed, 6])
    n = 2 + int(seed % 4 in (1, 3) and rng.random() < 0.5)
    pairs = [[(0, 1)], [(0, 1), (1, 2)]][int(n == 3 and rng.random() < 0.7)]
    terms = [{}, {"senders": n - 1}, {"bands": 2}, {"conflicts": pairs}][seed % 4]
    if rng.random() < 0.5:
        terms["weights"] = rng.choice([0.5, 1, 3], n).tolist()
    if rng.random() < 0.5:
        terms["error_rate"] = rng.choice([0, 0.1, 0.4], n).tolist()
    deadlines = [rng.choice([None, 1, 2, 3]) for _ in range(n)] if rng.random() < 0.5 else [None] * n
    if buffers:
        terms["buffer"] = rng.integers(1, 6, n).tolist()
    channels = [Categorical({0: p, int(rng.integers(1, 4)): 1 - p}) for p in rng.uniform(0.1, 0.6, n)]
    mix = Scenario([Poisson(rate) for rate in rng.uniform(0.2, 1, n)], channels, **terms)
    rates = mix.with_load(rng.uniform(0.5, 1.3) if buffers else rng.uniform(0.25, 0.5)).arrival_rates
    arrivals = []
    for rate, deadline in zip(np.minimum(rates, 0.95), deadlines, strict=True):
        kinds = [Bernoulli(rate), Categorical({0: 1 - rate / 2, 2: rate / 2}), Poisson(rate)]
        arrivals.append(kinds[rng.integers(2 if deadline else 3)])
    return Scenario(arrivals, channels, deadline=deadlines, name=f"random {seed}", **terms)
