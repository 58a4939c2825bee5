"""The default agent's figures in docs/training.md: `python benchmarks/learning.py [PART]...`.

The parts are ppo, others, mlp and traces. A scenario's name runs ppo on it alone.
Each training has one core to itself, which gives the same agent as any other number of cores does.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from timing import on_single_cores, row, start_table

from wireless_sched_agents import train
from wireless_sched_baselines import Evaluation, evaluate, solve_optimal
from wireless_sched_baselines.evaluation.intervals import ratio_interval
from wireless_sched_baselines.experiments.ranking.protocols import LATEST, PROTOCOLS
from wireless_sched_env import Scenario, get_scenario

TRAINING_SEEDS = (0, 1, 2)
EVALUATION_SEED = 1
MAHIMAHI = Path(__file__).parents[1] / "examples" / "mahimahi.toml"
RULES = ("max-weight", "priced-index", "m-lwdf", "exp-rule:case_delay=500", "log-rule", "max-weight-alpha")


class Case(NamedTuple):
    """The agent is set beside the best of `references`, over so many slots."""

    scenario: str
    references: tuple[str, ...]
    slots: int
    algo: str = "ppo"
    network: str = "priced"


PPO = [
    *(Case(name, ("optimal",), 4_000_000) for name in ("Asymmetric", "MultiRate", "TwoLink")),
    *(Case(name, ("optimal",), 16_000_000) for name in ("FourLink", "Lossy")),
    *(Case(name, ("priced-index",), 1_000_000) for name in ("Tiered", "MultiUser", "Ofdma")),
    *(Case(name, ("max-weight", "greedy-max-weight"), 1_000_000) for name in ("Grid", "Star")),
    Case("Deadlines", (), 8_000_000),
    Case("Fading", (), 4_000_000),
    *(Case(name, RULES, 4_000_000) for name in ("Bursty", "Clarke")),
]
OTHERS = [Case("MultiRate", ("priced-index",), 4_000_000, algo) for algo in ("maskable-ppo", "dqn")]
MLP = [Case(name, ("max-weight",), 1_000_000, network="mlp") for name in ("MultiRate", "Tiered")]
TRACES = [Case("Mahimahi", ("m-lwdf",), 16_000_000)]


@cache
def parts(name: str) -> tuple[Scenario, Scenario]:
    """What is trained on, and what is scored on. Of traces, those are the first 60% and the rest."""
    if name != "Mahimahi":
        return get_scenario(name), get_scenario(name)
    s = get_scenario(MAHIMAHI)
    first, second = zip(*(channel.split(0.6) for channel in s.channels), strict=True)  # type: ignore[attr-defined]
    return Scenario(s.arrivals, first).with_load(0.8), Scenario(s.arrivals, second).with_load(0.8)


def scored(policy: Any, case: Case) -> Evaluation:
    if policy == "optimal":
        policy = solve_optimal(case.scenario, tolerance=PROTOCOLS[LATEST].solved[case.scenario], progress=False).policy
    return evaluate(policy, parts(case.scenario)[1], slots=case.slots, seed=EVALUATION_SEED, progress=False)


def run(job: tuple[Case, int | None]) -> tuple[Evaluation | None, float]:
    """A training seed's result with its seconds, or with None the best reference."""
    (case, seed), start = job, time.perf_counter()
    if seed is None:
        results = [scored(name, case) for name in case.references]
        return min(results, key=lambda result: sum(result.cost_replications), default=None), 0
    agent = train(parts(case.scenario)[0], case.algo, seed=seed, network=case.network, progress=False)
    seconds = time.perf_counter() - start
    return scored(agent, case), seconds


def report(cases: Sequence[Case]) -> None:
    start_table("scenario", "algo", "worst cost", "best cost", "beside", "seconds")
    results = on_single_cores(run, [(case, seed) for case in cases for seed in (None, *TRAINING_SEEDS)])
    for case in cases:
        (reference, _), *runs = (next(results) for _ in range(1 + len(TRAINING_SEEDS)))
        best, *_, worst = sorted((result for result, _ in runs), key=lambda result: sum(result.cost_replications))
        beside, seconds = "", max(seconds for _, seconds in runs)
        if reference:
            ratio = worst.cost / reference.cost
            high = ratio_interval(worst.cost_replications, reference.cost_replications)[1]
            beside = f"{reference.policy}, {reference.cost:.4g}: {ratio - 1:+.2%} ± {100 * (high - ratio):.2f}"
        costs = f"{worst.cost:.4g} ± {worst.cost_interval[1] - worst.cost:.2g}", f"{best.cost:.4g}"
        row(case.scenario, case.algo, *costs, beside, f"{seconds:.0f}")


PARTS = {"ppo": PPO, "others": OTHERS, "mlp": MLP, "traces": TRACES} | {case.scenario: [case] for case in PPO}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}, got {sys.argv[1:]}.")
    report([case for name in sys.argv[1:] or ["ppo", "others"] for case in PARTS[name]])
