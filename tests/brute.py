"""Slow and plain computations that share no code with the project, and random systems to try them on."""

import itertools

import numpy as np
from scipy import optimize, sparse

from wireless_sched_env import Bernoulli, Categorical, Poisson, Scenario


def pmf(process):
    if isinstance(process, Bernoulli):
        return {0: 1 - process.p, 1: process.p}
    if isinstance(process, Poisson):
        from scipy.stats import poisson

        return {k: poisson.pmf(k, process.rate) for k in range(14)}
    return process.pmf


def outcomes(processes):
    """Every vector of values with its probability."""
    if processes.joint:
        return list(zip(processes.joint.outcomes, processes.joint.probabilities, strict=True))
    atoms = itertools.product(*(pmf(process).items() for process in processes))
    return [(tuple(value for value, _ in row), np.prod([p for _, p in row])) for row in atoms]


def load(s):
    """One linear program with a variable for each channel state and link."""
    states, n = outcomes(s.channels), s.n_links
    service = np.hstack([np.diag(np.array(rates) * p) for rates, p in states])
    shares = np.kron(np.eye(len(states)), np.ones(n))
    rows = np.block([[-service, s.arrival_rates[:, None]], [shares, np.zeros((len(states), 1))]])
    limits = np.concatenate([np.zeros(n), np.ones(len(states))])
    return -1 / optimize.linprog(np.append(np.zeros(service.shape[1]), -1), rows, limits).fun


def _tables(s, cap):
    states = np.array(list(itertools.product(range(cap + 1), repeat=s.n_links)))

    def index(queues):
        return np.ravel_multi_index(np.minimum(queues, cap).T, [cap + 1] * s.n_links)

    def move(targets, weights):
        weights = np.broadcast_to(weights, len(states))
        return sparse.csr_matrix((weights, (np.arange(len(states)), index(targets))), shape=(len(states),) * 2)

    return states, index, move, sum(move(states + np.array(batch), p) for batch, p in outcomes(s.arrivals))


def _served(states, rates, link):
    after = states.copy()
    after[:, link] = np.maximum(after[:, link] - rates[link], 0)
    return after


def backlog(s, score, cap):
    """The stationary backlog of the rule `score(queues, rates)`, with random ties, on queues cut at `cap`."""
    states, _, move, arrive = _tables(s, cap)
    serve = 0
    for rates, p in outcomes(s.channels):
        scores = np.where(states * np.array(rates) > 0, score(states, np.array(rates)), -np.inf)
        best = scores == scores.max(axis=1, keepdims=True)
        for link in range(s.n_links):
            serve = serve + move(_served(states, rates, link), p * best[:, link] / best.sum(axis=1))
    step, law = (serve @ arrive).T.tocsr(), np.eye(1, len(states))[0]
    while np.abs((following := step @ law) - law).sum() > 1e-10:
        law = following / following.sum()
    return law @ states.sum(axis=1)


def optimum(s, cap):
    """Plain relative value iteration. Lost packets are free, so `cap` must be far above the backlog."""
    states, index, _, arrive = _tables(s, cap)
    choices = [
        (p, np.array([index(_served(states, rates, link)) for link in range(s.n_links)]))
        for rates, p in outcomes(s.channels)
    ]
    values = np.zeros(len(states))
    while True:
        after = arrive @ values
        gains = states.sum(axis=1) + sum(p * after[targets].min(axis=0) for p, targets in choices) - values
        if np.ptp(gains) < 1e-7:
            return gains[0]
        values += 0.9 * (gains - gains[0])


def random_system(seed, most_links=4, loads=(0.3, 0.9)):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, most_links + 1))
    if rng.random() < 0.5:
        channels = [Bernoulli(p) for p in rng.uniform(0.15, 1, n)]
    else:
        rates = [[0, *rng.choice([1, 2, 3, 4], 2, replace=False).tolist()] for _ in range(n)]
        channels = [Categorical(dict(zip(row, rng.dirichlet([2, 2, 2]), strict=True))) for row in rates]
    mix = np.ones(n) if rng.random() < 0.2 else rng.uniform(0.1, 1, n)
    rates = Scenario([Poisson(rate) for rate in mix], channels).with_load(rng.uniform(*loads)).arrival_rates
    kind = Bernoulli if rates.max() < 1 and rng.random() < 0.6 else Poisson
    return Scenario([kind(rate) for rate in rates], channels, name=f"random {seed}")


def least_power(s):
    """One linear program, with a variable for each channel state and set of links that may send together."""
    sets = [
        np.array(on)
        for on in itertools.product([0, 1], repeat=s.n_links)
        if (sum(on) <= s.senders if s.conflicts is None else not any(on[i] and on[j] for i, j in s.conflicts))
    ]
    states, delivered = outcomes(s.channels), s.bands * (1 - s.link_error_rates)
    service = np.array([p * on * rates * delivered for rates, p in states for on in sets]).T
    spending = [p * s.bands * on @ s.link_powers for _, p in states for on in sets]
    shares = np.kron(np.eye(len(states)), np.ones(len(sets)))
    found = optimize.linprog(spending, -service, -s.arrival_rates, shares, np.ones(len(states)))
    return found.fun if found.success else np.inf
