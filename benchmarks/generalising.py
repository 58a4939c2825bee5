"""The pretrained scheduler on random systems that it never saw: `python benchmarks/generalising.py [POLICY]`."""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
from timing import on_single_cores, row, start_table

from wireless_sched_agents import random_system
from wireless_sched_baselines import evaluate, solve_optimal
from wireless_sched_baselines.evaluation.intervals import mean_interval, ratio_interval
from wireless_sched_env.bounds.best import best_floor

POLICY = sys.argv[1] if len(sys.argv) > 1 else "pretrained-2"
RIVALS = ("pretrained", "priced-index", "max-weight", "greedy-max-weight", "modified-max-weight")
N_SYSTEMS, N_SMALL = 200, 40
RUN = {"seed": 1, "progress": False}


class Result(NamedTuple):
    name: str
    stable: bool
    ratio: float  # to the best rival
    least_ratio: float  # the lower end of its interval
    rival: str
    over_floor: float


def on_system(seed: int) -> Result:
    """Every policy runs briefly. The agent and the two best rivals then run at length, on other slots."""
    s = random_system(seed, kind="any")
    brief = {name: sum(evaluate(name, s, slots=32_000, seed=2, progress=False).cost_replications) for name in RIVALS}
    slots, distinct = 16 * int(np.clip(250_000 / s.n_links / s.bands, 10_000, 60_000)), {v: k for k, v in brief.items()}
    own = evaluate(POLICY, s, slots=slots, **RUN)
    while own.verdict != "stable" and slots < 8_000_000:
        own = evaluate(POLICY, s, slots=(slots := 4 * slots), **RUN)
    rivals = [evaluate(distinct[cost], s, slots=slots, **RUN) for cost in sorted(distinct)[:2]]
    best = min(rivals, key=lambda result: sum(result.cost_replications))
    cost, floor = np.mean(own.cost_replications), getattr(best_floor(s), "cost", np.nan)
    if not any(best.cost_replications):  # Nothing is lost, so there is no ratio unless the agent loses nothing either.
        return Result(s.summary, own.verdict == "stable", *[np.inf if cost else 1.0] * 2, best.policy, np.nan)
    least = ratio_interval(own.cost_replications, best.cost_replications)[0]
    return Result(
        s.summary, own.verdict == "stable", cost / np.mean(best.cost_replications), least, best.policy, cost / floor
    )


def over_optimum(seed: int) -> list[float]:
    s = random_system(seed, n_links=2 + seed % 2, load=0.5 + 0.4 * seed / N_SMALL)
    optimal = solve_optimal(s, tolerance=1e-3, progress=False).policy
    best, *others = (
        evaluate(policy, s, slots=400_000, **RUN).run_backlog for policy in (optimal, POLICY, "pretrained")
    )
    return [cost / best - 1 for cost in others]


def geometric(values: list[float]) -> str:
    logs = np.log([value for value in values if 0 < value < np.inf])
    low, high = np.exp(mean_interval(logs)) if len(logs) > 1 else (np.nan, np.nan)
    return f"{np.exp(logs.mean()):.3f} ({low:.3f} to {high:.3f})" if len(logs) else "no floor"


def main() -> None:
    results = list(on_single_cores(on_system, range(N_SYSTEMS)))
    kinds: dict[str, list[Result]] = {}
    for result in results:
        word = result.name.split()[1]
        kinds.setdefault(word if word.isalpha() else "iid", []).append(result)
    start_table("kind", "systems", "stable", "over the best rival", "at worst", "over the floor")
    for kind, some in (kinds | {"all": results}).items():
        ratios, counts = [result.ratio for result in some], (len(some), sum(result.stable for result in some))
        row(kind, *map(str, counts), geometric(ratios), f"{max(ratios):.3f}", geometric([r.over_floor for r in some]))
    behind = [result for result in results if result.ratio > 1.03 or not result.stable]
    print("", *behind, sep="\n")
    own, first = np.mean(list(on_single_cores(over_optimum, range(N_SMALL))), axis=0)
    print(f"On {N_SMALL} systems of two or three links it is {own:.2%} over the optimum, and pretrained {first:.2%}.")


if __name__ == "__main__":
    main()
