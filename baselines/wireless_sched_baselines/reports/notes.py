"""The sentences that stand above and below a comparison's table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wireless_sched_env.io.text import figure

from ..evaluation.verdict import STABLE

if TYPE_CHECKING:
    from .comparison import Comparison


def heading(comparison: Comparison) -> str:
    reference = comparison[comparison.reference]
    guard = "" if reference.guard_slack is None else f"Every policy is guarded, with slack {reference.guard_slack:g}. "
    return (
        f"{comparison.scenario.summary}. {reference.slots:,} slots, seed {reference.seed}. {guard}"
        "Backlog in packets, delay in slots, ± for 95% intervals."
    )


def remarks(comparison: Comparison, *, brief: bool = False) -> list[str]:
    """What a reader needs to take the table rightly. The brief form goes with the table for papers."""
    found = [f"Nothing to learn here: {comparison.nothing_to_learn}."] if comparison.nothing_to_learn else []
    found.append(_best_possible(comparison))
    if not brief:
        found += _ceilings(comparison)
    if comparison.scenario.buffer is not None:
        found.append("A policy that drops more packets can show less backlog and delay. Read them together.")
    return found + [
        f"{row.policy} is {row.verdict}. {row.reason}" for row in comparison.values() if row.verdict != STABLE
    ]


def _best_possible(comparison: Comparison) -> str:
    floor, optimum, best = comparison.floor, comparison.optimum, comparison.best
    if not floor.applies:
        return f"No floor, optimum or upper bound is known: each {floor.reason}."
    text = f"Floor under every policy: {figure(floor.backlog)}."
    if optimum:
        text += f" Exact optimum: {figure(optimum.backlog)}."
    if best is None:
        return f"{text} The floor may be out of reach, so true gaps are at most those shown."
    if best.policy == comparison.reference and not optimum:
        return text
    return f"{text} Gaps are paired with an optimal policy on the same slots, which had {figure(best.backlog)}."


def _ceilings(comparison: Comparison) -> list[str]:
    reference = comparison[comparison.reference].ceiling
    if reference is None:
        return []
    found = [f"Ceiling on max-weight: {figure(reference.backlog)} ({reference.name}). Ratio is backlog / ceiling."]
    if not all(row.ceiling_is_proven for row in comparison.values()):
        found[0] += " In brackets it is a yardstick only, not proven for that policy."
    for row in comparison.values():
        if row.guard_slack is not None and row.ceiling and row.ceiling is not reference:
            found.append(
                f"{row.policy} is guarded with slack {row.guard_slack:g}, so its delay is proven to be at most "
                f"{figure(row.ceiling.delay)} slots ({row.ceiling.name})."
            )
    return found
