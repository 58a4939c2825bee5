"""The simulations for the paper's experiments. Each gives a row of plain values for each number of links."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, bounds, get_scenario
from wireless_sched_env.bounds.ceilings import ceilings
from wireless_sched_env.envs.vector import SchedulingVectorEnv

from ...evaluation.bench import evaluate
from ...rules.paper import MaxWeight

Row = dict[str, Any]
Results = dict[str, list[Row]]

PAPER_SLOTS = 1_000_000
BLIND = ("randomized", "blind-round-robin")
_SIZES = 3, 4, 5, 6, 8, 9, 12, 16, 20, 23, 30, 50, 100, 200, 300
_ODD_SIZES = 3, 5, 7, 9, 13, 19, 29, 49, 75, 99, 149, 199, 299
_ENVS = 64


def run_all(slots: int, seed: int, report: Callable[[float], None]) -> Results:
    point = partial(_point, slots=slots, seed=seed)
    jobs: list[tuple[str, Callable[[], Row]]] = [("fig1", partial(point, "Symmetric", n)) for n in _SIZES]
    jobs += [("fig2", partial(point, "Heterogeneous", n)) for n in _ODD_SIZES]
    jobs += [("residual", partial(_residual, n, slots, seed)) for n in (4, 8, 16, 32, 64, 100)]
    for policy in (*BLIND, "max-weight"):
        jobs += [("queue-blind", partial(point, "Symmetric", n, policy)) for n in (3, 10, 25, 50, 100)]
    jobs += [("million", partial(_point, "Symmetric", 10**power, slots=10 * slots, seed=seed)) for power in range(1, 7)]
    jobs += [("modified", partial(point, "MultiRate", None, p)) for p in ("max-weight", "modified-max-weight")]
    results: Results = {}
    for done, (experiment, job) in enumerate(jobs, 1):
        results.setdefault(experiment, []).append(job())
        report(done / len(jobs))
    return results


def _point(name: str, n: int | None, policy: str = "max-weight", *, slots: int, seed: int) -> Row:
    s = get_scenario(name, **({"n_links": n} if n else {}))
    result = evaluate(policy, s, slots=slots, seed=seed, progress=False)
    low, high = result.backlog_interval
    row = {"scenario": name, "n_links": s.n_links, "policy": policy, "slots": result.slots, "seed": seed}
    row |= {"backlog": result.backlog, "backlog_low": low, "backlog_high": high, "delay": result.delay}
    return row | {bound.name: bound.backlog for bound in [bounds.lower(s), *ceilings(s)]}


def _residual(n: int, slots: int, seed: int) -> Row:
    row = _point("Residual", n, slots=slots, seed=seed)
    return row | _occupancy(get_scenario("Residual", n_links=n), slots // 5, seed)


def _occupancy(s: Scenario, slots: int, seed: int) -> Row:
    """Measure how the backlog is spread over the queues, which `evaluate` does not report."""
    env = SchedulingVectorEnv(_ENVS, s, max_episode_steps=None)
    policy, (obs, _) = MaxWeight(env, seed=seed), env.reset(seed=seed * _ENVS)
    warm_up, steps, totals = 500 + 5 * s.n_links, -(-slots // _ENVS), np.zeros(3)
    for step in range(warm_up + steps):
        obs = env.step(policy.predict(obs)[0])[0]
        if step >= warm_up:
            queues = obs[:, : s.n_links]
            waiting, in_long_queues = (queues > 0).sum(axis=1), (queues * (queues >= s.channels.peaks)).sum(axis=1)
            totals += waiting.mean(), (waiting >= s.n_links / 2).mean(), in_long_queues.mean()
    return dict(zip(("non_empty", "half_non_empty", "in_long_queues"), (totals / steps).tolist(), strict=True))
