"""The sentences that stand above and below a comparison's table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from wireless_sched_env.io.text import figure

from ..evaluation.differences import difference
from ..evaluation.losses import can_lose
from ..evaluation.verdict import STABLE, UNDECIDED
from ..rules.paper import MaxWeight
from .columns import cost_name, with_margin

if TYPE_CHECKING:
    from .comparison import Comparison


def heading(comparison: Comparison) -> str:
    reference = comparison[comparison.reference]
    guard = "" if reference.guard_slack is None else f"Every policy is guarded, with slack {reference.guard_slack:g}. "
    s = comparison.scenario
    units = "Backlog in packets"
    if not s.cost_is_backlog:
        parts = {"backlog": s.link_deadlines == 0, "packets lost a slot": s.link_deadlines > 0}
        what = " plus ".join(name for name, links in parts.items() if links.any())
        units = f"Cost is {'weighted ' * (s.weights is not None)}{what}. {units}"
    return (
        f"{s.summary}. {reference.slots:,} slots, seed {reference.seed}. {guard}"
        f"{units}, delay in slots, ± for 95% intervals."
    )


def remarks(comparison: Comparison, *, brief: bool = False) -> list[str]:
    """What a reader needs to take the table rightly. The brief form goes with the table for papers."""
    found = [f"Nothing to learn here: {comparison.nothing_to_learn}."] if comparison.nothing_to_learn else []
    found += _lead(comparison) + best_possible(comparison)
    if comparison.reference_rule != MaxWeight.name:
        found.append("This graph is too large for exact max-weight, so its greedy form is the reference.")
    if not brief:
        found += _advice(comparison) + _ceilings(comparison)
    if can_lose(comparison.scenario):
        verb = "drops" if comparison.scenario.deadline is None else "loses"
        found.append(f"A policy that {verb} more packets can show less backlog and delay. Read them together.")
    return found + [
        f"{row.policy} is {row.verdict}. {row.reason}" for row in comparison.values() if row.verdict != STABLE
    ]


def _lead(comparison: Comparison) -> list[str]:
    """The best two policies, paired. The table has that already if one of them is the reference."""
    rows = sorted((row for row in comparison.values() if math.isfinite(row.cost)), key=lambda row: row.cost)[:2]
    if len(rows) < 2 or any(row.policy == comparison.reference or row.verdict == UNDECIDED for row in rows):
        return []
    best, second = rows
    lead, interval = difference(comparison.scenario, second, best)
    if not interval[0] > 0:
        return [f"The best two, {best.policy} and {second.policy}, are level within their noise."]
    return [f"{best.policy} is ahead of the next best, {second.policy}, by {with_margin(lead, interval)}."]


def _advice(comparison: Comparison) -> list[str]:
    found = []
    if comparison.floor_kind and comparison.gap_to == "floor" and "hindsight" not in comparison.arguments:
        found.append("--hindsight (hindsight=True) may find a higher floor.")
    if comparison.scenario.bands > 1:
        found.append("Max-weight may give a link more bands than it can fill, which greedy-max-weight avoids.")
    return found


def best_possible(comparison: Comparison) -> list[str]:
    found = [*_certificate(comparison), _yardsticks(comparison)]
    if comparison.floor_was_beaten:
        found.append("The hindsight floor is left out, as its estimate is above a cost that was reached.")
    return found


def _certificate(comparison: Comparison) -> list[str]:
    """How near the best of the policies surely is to the best possible: the upper end of its gap, rounded up."""
    rows = [row for row in comparison.values() if math.isfinite(row.gap)]
    # Gaps are measured from the optimal policy's run, so its own says nothing.
    optimal = [row for row in rows if comparison.best and row.cost_replications is comparison.best.cost_replications]
    best = min((row for row in rows if row not in optimal), key=lambda row: row.cost, default=None)
    if comparison.nothing_to_learn or best is None or best.verdict == UNDECIDED:
        return []
    share = math.ceil(1_000 * max(best.gap_interval[1], 1e-9)) / 10
    opening = f"Apart from {optimal[0].policy}, " if optimal else ""
    return [f"{opening}{best.policy} is within {share:,.1f}% of the best possible."]


def _yardsticks(comparison: Comparison) -> str:
    floor, optimum, best = comparison.floor, comparison.optimum, comparison.best
    text = f"Floor under every policy: {figure(floor.cost)} ({comparison.floor_kind})."
    if not comparison.floor_kind:
        tried = comparison.arguments.get("hindsight")
        text = "No floor above 0 is known." + ("" if tried or optimum else " Try --hindsight (hindsight=True).")
    if optimum:
        text += f" Exact optimum: {figure(optimum.cost)}."
    if all(math.isnan(row.gap) for row in comparison.values()):
        return text
    if comparison.gap_to == "floor":
        return f"{text} The floor may be out of reach, so true gaps are at most those shown."
    if best is None or (best.policy == comparison.reference and not optimum):
        return text
    return f"{text} Gaps are paired with an optimal policy on the same slots, which had {figure(best.cost)}."


def _ceilings(comparison: Comparison) -> list[str]:
    reference = comparison[comparison.reference].ceiling
    if reference is None:
        return []
    cost = cost_name(comparison.scenario)
    found = [f"Ceiling on max-weight: {figure(reference.cost)} ({reference.name}). Ratio is {cost} / ceiling."]
    if not all(row.ceiling_is_proven for row in comparison.values()):
        found[0] += " In brackets it is a yardstick only, not proven for that policy."
    for row in comparison.values():
        if row.guard_slack is not None and row.ceiling and row.ceiling is not reference:
            delay = row.ceiling.delay
            claim = f"{cost} is proven to be at most {figure(row.ceiling.cost)}"
            claim = claim if delay is None else f"delay is proven to be at most {figure(delay)} slots"
            found.append(
                f"{row.policy} is guarded with slack {row.guard_slack:g}, so its {claim} ({row.ceiling.name})."
            )
    return found
