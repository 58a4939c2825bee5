"""The figures of docs/training.md, each beside its target: `python benchmarks/learning.py [PART]...`.

The parts are ppo, others, mlp and traces. A scenario's name runs ppo on it alone. A missed target exits with 1.
Each training has one core to itself, which gives the same agent as any other number of cores does.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from timing import on_single_cores, outcome, row, start_table

from wireless_sched_agents import train
from wireless_sched_baselines import Evaluation, evaluate, solve_optimal
from wireless_sched_baselines.evaluation.intervals import ratio_interval
from wireless_sched_baselines.experiments.ranking.protocols import LATEST, PROTOCOLS
from wireless_sched_env import Scenario, get_scenario

TRAINING_SEEDS = (0, 1, 2)
EVALUATION_SEED = 1
MAHIMAHI = Path(__file__).parents[1] / "examples" / "mahimahi.toml"
RULES = ("max-weight", "priced-index", "m-lwdf", "exp-rule:target_delay=500", "log-rule", "max-weight-alpha")


class Target(NamedTuple):
    """The cost over that of the best of `references`, or with none the cost itself, must be at most `limit`."""

    scenario: str
    references: tuple[str, ...]
    limit: float
    slots: int
    seconds: float = 300
    algo: str = "ppo"
    network: str = "priced"


PPO = [
    *(Target(name, ("optimal",), 1.005, 4_000_000, 60) for name in ("Asymmetric", "MultiRate", "TwoLink")),
    *(Target(name, ("optimal",), 1.03, 16_000_000) for name in ("FourLink", "Lossy")),
    *(Target(name, ("priced-index",), 0.99, 1_000_000) for name in ("Tiered", "MultiUser", "Ofdma")),
    *(Target(name, ("max-weight", "greedy-max-weight"), 0.95, 1_000_000) for name in ("Grid", "Star")),
    Target("Deadlines", (), 0.054, 8_000_000),
    Target("Fading", (), 90, 4_000_000),
    *(Target(name, RULES, 1, 4_000_000) for name in ("Bursty", "Clarke")),
]
OTHERS = [Target("MultiRate", ("priced-index",), 1, 4_000_000, algo=algo) for algo in ("maskable-ppo", "dqn")]
MLP = [Target(name, ("max-weight",), 1, 1_000_000, network="mlp") for name in ("MultiRate", "Tiered")]
TRACES = [Target("Mahimahi", ("m-lwdf",), 1, 16_000_000)]


@cache
def parts(name: str) -> tuple[Scenario, Scenario]:
    """What is trained on, and what is scored on. Of traces, those are the first 60% and the rest."""
    if name != "Mahimahi":
        return get_scenario(name), get_scenario(name)
    s = get_scenario(MAHIMAHI)
    first, second = zip(*(channel.split(0.6) for channel in s.channels), strict=True)  # type: ignore[attr-defined]
    return Scenario(s.arrivals, first).with_load(0.8), Scenario(s.arrivals, second).with_load(0.8)


def scored(policy: Any, target: Target) -> Evaluation:
    if policy == "optimal":
        policy = solve_optimal(
            target.scenario, tolerance=PROTOCOLS[LATEST].solved[target.scenario], progress=False
        ).policy
    return evaluate(policy, parts(target.scenario)[1], slots=target.slots, seed=EVALUATION_SEED, progress=False)


def run(job: tuple[Target, int | None]) -> tuple[Evaluation | None, float]:
    """A training seed's result with its seconds, or with None the best reference."""
    (target, seed), start = job, time.perf_counter()
    if seed is None:
        results = [scored(name, target) for name in target.references]
        return min(results, key=lambda result: sum(result.cost_replications), default=None), 0
    agent = train(parts(target.scenario)[0], target.algo, seed=seed, network=target.network, progress=False)
    seconds = time.perf_counter() - start
    return scored(agent, target), seconds


def meets(targets: Sequence[Target]) -> bool:
    start_table("scenario", "algo", "worst cost", "best cost", "beside", "target", "seconds", "")
    results, all_met = on_single_cores(run, [(t, seed) for t in targets for seed in (None, *TRAINING_SEEDS)]), True
    for target in targets:
        (reference, _), *runs = (next(results) for _ in range(1 + len(TRAINING_SEEDS)))
        best, *_, worst = sorted((result for result, _ in runs), key=lambda result: sum(result.cost_replications))
        value, beside, seconds = worst.cost, "", max(seconds for _, seconds in runs)
        if reference:
            value, high = (
                value / reference.cost,
                ratio_interval(worst.cost_replications, reference.cost_replications)[1],
            )
            beside = f"{reference.policy}, {reference.cost:.4g}: {value - 1:+.2%} ± {100 * (high - value):.2f}"
        met = value <= target.limit and seconds <= target.seconds and all(r.verdict == "stable" for r, _ in runs)
        costs = f"{worst.cost:.4g} ± {worst.cost_interval[1] - worst.cost:.2g}", f"{best.cost:.4g}"
        limit = f"{target.limit - 1:+.1%}" if reference else f"{target.limit:g}"
        row(target.scenario, target.algo, *costs, beside, limit, f"{seconds:.0f}", outcome(met))
        all_met &= met
    return all_met


PARTS = {"ppo": PPO, "others": OTHERS, "mlp": MLP, "traces": TRACES} | {target.scenario: [target] for target in PPO}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}, got {sys.argv[1:]}.")
    sys.exit(0 if meets([target for name in sys.argv[1:] or ["ppo", "others"] for target in PARTS[name]]) else 1)
