"""The least cost under a power budget, by one linear program over the exact chain. It knows nothing of prices."""

import functools
import itertools
import math

import numpy as np
from scipy import optimize, sparse

import brute
import brute_optimum
from wireless_sched_env import Categorical, Scenario


def optimum(s, cap=16):
    """The variables are how often each state meets each state of the channels and each schedule.

    A queue with no buffer is cut at `cap`. What it loses there costs so much that it is never left to overflow.
    """
    links = [brute_optimum.Link(s, link, cap) for link in range(s.n_links)]
    shape = [len(link.states) for link in links]
    size, arrive, losses = math.prod(shape), 0, 0
    batches = [(counts, p) for counts, p in brute.outcomes(s.arrivals) if p > 1e-8]  # The solver drops smaller entries.
    for counts, chance in batches:
        p = chance / sum(p for _, p in batches)
        following, lost = zip(*map(brute_optimum.Link.ended, links, counts), strict=True)
        if s.buffer is None:
            over = [np.maximum(np.arange(n) + count + 1 - n, 0) for n, count in zip(shape, counts, strict=True)]
            lost = [own if link.deadline else 100 * more for link, own, more in zip(links, lost, over, strict=True)]
        targets = np.ravel_multi_index(np.ix_(*following), shape).ravel()
        arrive = arrive + sparse.csr_array((np.full(size, p), (targets, np.arange(size))), shape=(size, size))
        losses = losses + p * sum(np.ix_(*lost)).ravel()

    slots, moves, powers, owners = brute_optimum.slots_of(s, brute.outcomes(s.channels)), [], [], []
    for place, (_, rates) in enumerate(slots):
        for offer, power in _ways(s, rates):
            own = (sparse.csr_array(link.served(rate).T) for link, rate in zip(links, offer, strict=True))
            moves.append(functools.reduce(sparse.kron, own))
            powers.append(power)
            owners.append(place)
    # Before those variables come the shares of the states at a slot's start, and after its service.
    same, chances = sparse.eye_array(size), np.array([[p] for p, _ in slots])
    rows = [
        [-same, arrive, None],
        [None, -same, sparse.hstack(moves)],
        [sparse.kron(-chances, same), None, sparse.kron(np.eye(len(slots))[:, owners], same)],
        [sparse.csr_array(np.ones((1, size))), None, None],
    ]
    # The first equation follows from the others.
    balance, holding = sparse.block_array(rows).tocsr()[1:], sum(np.ix_(*(link.holding for link in links))).ravel()
    costs = np.concatenate([holding, losses, np.zeros(size * len(moves))])
    spending = np.concatenate([np.zeros(2 * size), np.repeat(powers, size)])
    total = np.eye(1, balance.shape[0], balance.shape[0] - 1)[0]
    # Scaled up, so that the solver's tolerance does not swallow the rare long queues.
    found = optimize.linprog(costs, [spending], [1e3 * s.power_budget], balance, 1e3 * total)
    assert found.success, found.message
    return found.fun / 1e3


def _ways(s, rates):
    """What each way to give out the slot offers the links, and its power. `rates` has a row for each band."""
    found = set()
    for way in itertools.product(brute_optimum.schedules(s), repeat=s.bands):
        given = np.array(rates) * [[link in chosen for link in range(s.n_links)] for chosen in way]
        found.add((tuple(given.sum(axis=0).tolist()), float((given > 0).sum(axis=0) @ s.link_powers)))
    return sorted(found)


def random_system(seed, buffers=False):
    """Two links with any keyword that leaves the channels known, and a budget that is near the least power."""
    s, rng = brute_optimum.random_system(seed, buffers), np.random.default_rng([seed, 26])
    terms = {key: value[:2] if isinstance(value, tuple) else value for key, value in s.terms.items()}
    terms |= {"conflicts": [(0, 1)][: rng.integers(2)]} if s.conflicts else {}
    terms |= {"flat_bands": bool(seed % 8 == 2)} if s.bands > 1 else {}
    channels = [Categorical({**{rate: 0.7 * p for rate, p in one.pmf.items()}, 4: 0.3}) for one in s.channels]
    if s.bands > 1 and not terms["flat_bands"]:  # Three rates on each band would make the program too slow.
        channels = [Categorical({1: 0.6, 4: 0.4}), Categorical({1: 0.7, 3: 0.3})]
    s = Scenario(list(s.arrivals)[:2], channels[:2], power_budget=1, power=rng.choice([0.5, 1, 3], 2).tolist(), **terms)
    least = brute.least_power(s.replace(arrivals=s.arrivals.scaled(0.4)) if buffers else s)
    return s.replace(power_budget=least * rng.uniform(1.6, 2.4), name=f"random {seed}")
