"""The figures of docs/training.md, each beside its target: `python benchmarks/learning.py [PART]...`.

The parts are ppo, others, mlp, fading and pretrained. It exits with 1 if a target is missed.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wireless_sched_agents import random_system, train
from wireless_sched_baselines import Evaluation, evaluate
from wireless_sched_baselines.evaluation.intervals import mean_interval

TRAINING_SEEDS = (0, 1, 2)
EVALUATION_SEED = 1
SLOTS = 8_000_000
MOST_SECONDS = 180
N_SYSTEMS = 200


class Target(NamedTuple):
    """The whole 95% interval must be under `limit`: of the ratio to `reference`, or with none of the backlog."""

    algo: str
    scenario: str
    reference: str | None
    limit: float


PPO = [
    *(Target("ppo", name, "optimal", 1.015) for name in ("Asymmetric", "MultiRate", "TwoLink")),
    Target("ppo", "Symmetric", "lcq", 1.01),
    Target("ppo", "NearFar", None, 9.2),
    Target("ppo", "Tiered", None, 16.8),
    Target("ppo", "FourLink", "modified-max-weight", 1),
]
OTHERS = [
    Target(algo, name, "max-weight", 1) for algo in ("maskable-ppo", "dqn") for name in ("Asymmetric", "MultiRate")
]


def ratio(result: Evaluation, reference: Evaluation) -> tuple[float, float, float]:
    """One backlog over another, and its 95% interval from the replications, which the two share."""
    value = result.backlog / reference.backlog
    low, high = mean_interval(list(np.array(result.replications) - value * np.array(reference.replications)))
    return value, value + low / reference.backlog, value + high / reference.backlog


def trained(scenario: str, algo: str, network: str, seed: int, slots: int | None) -> tuple[Evaluation, float]:
    """Train with the default settings, and print the evaluation. Returns it with the training's CPU seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    agent = train(scenario, algo, seed=seed, network=network, progress=False)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    result = evaluate(agent, scenario, slots=slots, seed=EVALUATION_SEED)
    print(f"{scenario}, seed {seed}, {cpu:.0f} s of CPU in {wall:.0f} s: {result}")
    return result, cpu


def meets(target: Target) -> bool:
    run = {"slots": SLOTS, "seed": EVALUATION_SEED}
    heavy, modified = (evaluate(name, target.scenario, **run) for name in ("max-weight", "modified-max-weight"))
    reference = evaluate(target.reference, target.scenario, **run) if target.reference else None
    results, seconds = zip(
        *(trained(target.scenario, target.algo, "link", s, SLOTS) for s in TRAINING_SEEDS), strict=True
    )
    figures = [ratio(each, reference) if reference else (each.backlog, *each.backlog_interval) for each in results]
    value, low, high = max(figures)
    met = all(each.verdict == "stable" for each in results) and max(seconds) <= MOST_SECONDS
    met = met and all(figure[2] < target.limit for figure in figures)
    what = f"over {reference.policy} ({reference.backlog:.3f})" if reference else "backlog"
    print(f"  max-weight {heavy.backlog:.3f}, modified {modified.backlog:.3f}. Worst seed {what}: ", end="")
    print(f"{value:.4f} ({low:.4f} to {high:.4f}). Target {target.limit}: {'met' if met else 'MISSED'}\n")
    return met


def stock_mlp() -> bool:
    """It has no target. It is evaluated in Python, so on fewer slots."""
    for scenario in ("MultiRate", "Tiered"):
        for seed in TRAINING_SEEDS:
            trained(scenario, "ppo", "mlp", seed, 1_000_000)
    return True


def fading() -> bool:
    """Long delays, where discounting fails. It has no target."""
    print(evaluate("max-weight", "Fading", seed=EVALUATION_SEED))
    for algo in "ppo", "evolution":
        for seed in TRAINING_SEEDS:
            trained("Fading", algo, "link", seed, None)
    return True


def pretrained() -> bool:
    rows, stable, on_off = [], 0, []
    for seed in range(N_SYSTEMS):
        s = random_system(seed)
        own, *others = (
            evaluate(p, s, seed=EVALUATION_SEED) for p in ("pretrained", "max-weight", "modified-max-weight")
        )
        rows.append([ratio(own, other) for other in others])
        stable += own.verdict == "stable"
        on_off.append(s.channels.peaks.max() == 1)
        print(f"{s.summary}: {own.verdict}, {rows[-1][0][0]:.3f} of max-weight, {rows[-1][1][0]:.3f} of modified")
    ratios, kinds = np.array(rows), np.array(on_off)
    logs = np.log(ratios[:, :, 0])
    for label, chosen in {"all": kinds | ~kinds, "ON/OFF": kinds, "multi-rate": ~kinds}.items():
        means, errors = logs[chosen].mean(axis=0), 1.98 * logs[chosen].std(axis=0, ddof=1) / np.sqrt(chosen.sum())
        texts = [
            f"{np.exp(m):.3f} ({np.exp(m - e):.3f} to {np.exp(m + e):.3f})" for m, e in zip(means, errors, strict=True)
        ]
        print(f"{label}, {chosen.sum()} systems: geometric mean {texts[0]} of max-weight, {texts[1]} of modified")
    worst = ratios[:, 0, 0].argmax()
    print(f"{stable} are stable. The worst is system {worst}: {ratios[worst, 0].round(4)} of max-weight.")
    met = stable == N_SYSTEMS and (np.exp(logs.mean(axis=0)) <= [0.75, 0.85]).all() and ratios[:, 0, 1].max() <= 1.03
    print(f"Targets 0.75, 0.85, all stable and none above 1.03: {'met' if met else 'MISSED'}\n")
    return bool(met)


PARTS: dict[str, Callable[[], bool]] = {
    "ppo": lambda: min(map(meets, PPO)),
    "others": lambda: min(map(meets, OTHERS)),
    "mlp": stock_mlp,
    "fading": fading,
    "pretrained": pretrained,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}, got {sys.argv[1:]}.")
    sys.exit(0 if min(PARTS[name]() for name in sys.argv[1:] or PARTS) else 1)
