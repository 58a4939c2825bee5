"""The tables of a comparison on a family, and the sentences above and below them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.io.text import counted, figure
from wireless_sched_env.scenarios.scenario import known_load

from ..evaluation.budget import budget_is_too_small
from ..evaluation.intervals import Interval
from ..evaluation.losses import can_lose
from ..evaluation.standing import Standing
from ..evaluation.verdict import STABLE, UNDECIDED, UNSTABLE
from ..rules.paper import GreedyMaxWeight
from . import notes
from .columns import OVER_BUDGET, percent
from .document import Table
from .family_findings import FamilyFindings
from .family_standing import FamilyStanding, has_floor


def heading(found: FamilyFindings) -> str:
    rows = found[found.reference].systems
    fewest, most = min(row.slots for row in rows), max(row.slots for row in rows)
    length = f"{fewest:,} to {most:,} slots" if fewest < most else notes.run_length(most, found.episode_slots)
    parts = [found.family.summary, *_in_common([each.scenario for each in found.systems])]
    sentences = [f"{', '.join(parts)}.", f"{length} on each, seed {rows[0].seed}."]
    if rows[0].guard_slack is not None:
        sentences.append(f"Every policy is guarded, with slack {rows[0].guard_slack:g}.")
    sentences.append(f"A ratio is a policy's cost over that of {found.reference_rule}.")
    return " ".join([*sentences, "Means are geometric, with 95% intervals over the systems."])


def _in_common(systems: list[Scenario]) -> list[str]:
    """Return phrases for the loads and for the keywords that all systems share, which identify a modified family."""
    loads, parts = [known_load(s) for s in systems], []
    if known := [load for load in loads if load is not None]:
        ends = dict.fromkeys(f"{load:.2f}" for load in (min(known), max(known)))
        parts.append(f"load {' to '.join(ends)}{' where it is known' * (len(known) < len(loads))}")
    for key, value in systems[0].terms.items():
        if isinstance(value, int | float | str) and all(s.terms.get(key) == value for s in systems):
            parts.append(f"{key}={value}")
    return parts


def overall(found: FamilyFindings) -> Table:
    """Return the summary table, with a row for each policy."""
    n, cells = len(found.systems), dict[str, Callable[[FamilyStanding], str]]()
    if not found.episode_slots:
        cells["stable"] = lambda row: f"{round(row.stable_share * n)} of {n}"
    cells["mean ratio"] = lambda row: _with_ends(row.ratio, row.ratio_interval, _three_places)
    if found.has_budget:
        cells["power / budget"] = lambda row: _three_places(row.power_share)
        cells[OVER_BUDGET] = lambda row: f"{row.n_over_budget} of {n}"
    cells["worst"] = lambda row: _three_places(row.worst_ratio)
    if any(map(has_floor, found.systems)):
        cells["gap to bound"] = lambda row: _with_ends(row.gap, row.gap_interval, _percent)
    if any(can_lose(each.scenario) for each in found.systems):
        cells["lost"] = lambda row: f"{figure(100 * float(np.mean([own.loss_rate for own in row.systems])), 3)}%"
    return Table(["policy", *cells], [[row.title, *(cell(row) for cell in cells.values())] for row in found.values()])


def by_system(found: FamilyFindings) -> Table:
    """Return the table with a row for each system and each policy's cost on it."""
    floors, rows = any(each.floor_kind for each in found.systems), []
    for each in found.systems:
        s = each.scenario
        facts = [s.name, f"{s.n_links:,}", figure(known_load(s), 3), *[figure(s.power_budget, 3)] * found.has_budget]
        rows.append([*facts, *[figure(each.floor.cost)] * floors, *map(_cost, each.values())])
    header = ["cost on", "links", "load", *["budget"] * found.has_budget, *["lower bound"] * floors]
    return Table([*header, *(row.title for row in found.values())], rows)


def remarks(found: FamilyFindings) -> list[str]:
    sentences = [notes.EPISODES] if found.episode_slots else [_floors(found)]
    if found.reference_rule == GreedyMaxWeight.name:
        sentences.append("A graph is too large for exact max-weight, so its greedy form is the reference on all.")
    if found.has_budget:
        sentences.append(notes.BUDGET_RULE)
        if over := found[found.reference].n_over_budget:
            sentences.append(f"The reference is over its budget on {counted(over, 'system')}, which have no ratio.")
        if short := sum(budget_is_too_small(each.scenario) for each in found.systems):
            sentences.append(f"On {counted(short, 'system')} the budget is too small to carry the traffic.")
    if any(can_lose(each.scenario) for each in found.systems):
        sentences.append("Losing more packets can lower a backlog.")
    sentences += filter(None, (_shortfall(row, len(found.systems)) for row in found.values()))
    for row in found.values():
        told = dict.fromkeys(sentence for own in row.systems for sentence in own.assumed)
        advice = max((own.advice for own in row.systems), key=len)
        sentences += [f"{row.policy}: {sentence}" for sentence in (*told, advice) if sentence]
    return sentences


def _floors(found: FamilyFindings) -> str:
    n, known = len(found.systems), sum(map(has_floor, found.systems))
    if not known:
        return notes.NO_FLOOR
    which = "" if known == n else f" They are over the {known} of {n} systems that have one."
    solved = sum(each.gap_to == "optimum" for each in found.systems)
    exact = f" On {counted(solved, 'system')} the bound is the optimum." if solved else ""
    return f"{notes.GAP_TO_FLOOR}{which}{exact}"


def _shortfall(row: FamilyStanding, n: int) -> str:
    """Return sentences on the systems where a policy is not stable or has no ratio, and its mean on the others."""
    counts = {word: sum(own.verdict == word for own in row.systems) for word in (UNSTABLE, UNDECIDED)}
    counts[OVER_BUDGET] = row.n_over_budget
    faults = " and ".join(f"{word} on {count}" for word, count in counts.items() if count)
    sentences = [f"{row.policy} is {faults} of the {counted(n, 'system')}."] if faults else []
    if 0 < row.n_finite < n:
        whose = "its" if faults else f"{row.policy}'s"
        sentences.append(f"On the {row.n_finite} with a finite ratio, {whose} mean is {row.finite_ratio:.3f}.")
    return " ".join(sentences)


def _cost(row: Standing) -> str:
    text = figure(row.cost) if math.isfinite(row.cost) else row.verdict
    if math.isfinite(row.cost) and row.verdict != STABLE and not row.episode_slots:
        text += f" ({row.verdict})"
    if row.within_budget is not None:
        text += f" at power {figure(row.power, 3)}{' (over)' * row.over_budget}"
    return text


def _with_ends(value: float, interval: Interval, form: Callable[[float], str]) -> str:
    if not interval[0] < interval[1]:
        return form(value)
    return f"{form(value)} ({form(interval[0])} to {form(interval[1])})"


def _three_places(value: float) -> str:
    return f"{value:,.3f}" if math.isfinite(value) else figure(value)


def _percent(share: float) -> str:
    return figure(share) if math.isinf(share) else percent(share, 0 if abs(share) >= 1 else 1)
