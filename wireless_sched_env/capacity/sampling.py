"""Estimating the load by sampling, where the capacity region's support function cannot be computed exactly.

Queues that never empty are served by the best schedule for weights w, and the weights of the links that fall behind
are raised. For any w, (rates . w) / h(w) is at most the load. And any service that the schedules did give is within the
region, so the largest rate / service is at least the load. The two close in on it as the steps shrink.
"""

from __future__ import annotations

import numpy as np

from ..checks import Floats, Ints, TooLargeError
from ..processes.process_list import ProcessList
from .oracles import Oracle, best_schedules, over_outcomes
from .sharing import Sharing

_STEPS, _WORK = 600, 4e8
_LEAST_BATCH, _MOST_BATCH = 8, 256
_ORACLE_WORK, _FEWEST_STATES, _MOST_STATES = 4e7, 1_000, 10_000


def sampled_oracle(channels: ProcessList, classes: Ints, sharing: Sharing) -> tuple[Oracle, int]:
    """Return an oracle for a fixed, stratified sample of channel states, and the size of that sample."""
    n, rng = len(classes), np.random.default_rng(0)
    states = min(int(_ORACLE_WORK / (classes.max() + 1) / (best_schedules(n, sharing)[1] + 10 * n) * 2), _MOST_STATES)
    if states < _FEWEST_STATES:
        raise TooLargeError(f"sampling the best schedules of {n:,} links with {sharing.words} would take too long.")
    outcomes = np.zeros((states, n), np.int64)
    for link in np.flatnonzero(classes >= 0):
        values, chances = channels[link].marginal()
        draws = (rng.permutation(states) + rng.random(states)) / states
        outcomes[:, link] = values[np.searchsorted(np.cumsum(chances)[:-1], draws, side="right")]
    return over_outcomes(outcomes, np.full(states, 1 / states), classes, sharing), states


def sampled_load(channels: ProcessList, rates: Floats, sharing: Sharing) -> tuple[float, float, Floats]:
    """Return the estimated load, its error at about 95% confidence, and the final weights."""
    n, rng = len(rates), np.random.default_rng(0)
    choose, work = best_schedules(n, sharing)
    batch = min(int(_WORK / _STEPS / (work + 10 * n)), _MOST_BATCH)
    if batch < _LEAST_BATCH:
        raise TooLargeError(f"sampling the best schedules of {n:,} links with {sharing.words} would take too long")
    groups = [(process.marginal(), channels.classes == kind) for kind, (process, _) in enumerate(channels.distinct())]
    edges = [np.cumsum(pmf.probabilities)[:-1] for pmf, _ in groups]
    used, weights = rates > 0, (1 + 1e-3 * rng.random(n)) * (rates > 0) / np.maximum(channels.means, 1e-300)
    offered, paces, services = np.zeros((n, batch)), [], []
    for step in np.geomspace(0.5, 0.01, _STEPS) * np.sqrt(batch / _MOST_BATCH):
        # One draw from each of `batch` equal parts of a link's distribution takes out most of the noise.
        draws = rng.permuted((np.arange(batch) + rng.random((n, batch))) / batch, axis=1)
        for (pmf, links), edge in zip(groups, edges, strict=True):
            offered[links] = pmf.values[np.searchsorted(edge, draws[links], side="right")]
        service = (offered * choose(offered * weights[:, None])).mean(axis=1)
        paces.append(service @ weights / (rates @ weights))
        services.append(service[used] / rates[used])
        weights[used] *= np.exp(step * np.maximum(1 - services[-1] / max(paces[-1], 1e-300), -1 / step))
        weights[used] = np.maximum(weights[used] / weights.max(), 1e-9)
    settled = slice(_STEPS // 3, None)
    pace, slowest = np.mean(paces[settled]), np.mean(services[settled], axis=0).min()
    if not slowest > pace / 2:
        raise TooLargeError(f"the load of {n:,} links with {sharing.words} did not converge under sampling")
    noise = 2 * np.std(paces[settled]) / np.sqrt(len(paces[settled])) / pace**2
    return float(1 / pace + 1 / slowest) / 2, float(abs(1 / slowest - 1 / pace) / 2 + noise), weights
