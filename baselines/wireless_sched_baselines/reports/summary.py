"""The default report: one table that fits 100 columns, and at most four lines under it."""

from __future__ import annotations

import math
import textwrap

from rich.cells import cell_len, chop_cells

from wireless_sched_env.io import terminal
from wireless_sched_env.io.text import figure, printable

from ..evaluation.budget import budget_is_too_small
from . import columns, notes
from .document import Table
from .findings import Findings

WIDTH, MOST_LINES = 100, 4
_NARROWEST_LABEL = 20
_LAYOUTS = (
    ("verdict", "cost", "versus", "gap", "delay", "p99"),
    ("verdict", "cost", "versus", "gap", "delay"),
    ("verdict", "cost", "difference", "gap", "delay"),
    ("verdict", "cost", "difference", "delay"),
    ("verdict", "cost", "delay"),
)
"""From the fullest to the barest. `columns.cells` adds the losses and the power to each."""
_LAYOUTS_WITH_POWER = (*_LAYOUTS[:3], ("verdict", "cost", "gap", "delay"), _LAYOUTS[-1])
_DETAILS = "--details or .details()"


def text(findings: Findings) -> str:
    heading = "\n".join(_wrapped(notes.heading(findings)))
    return "\n\n".join([heading, _fitted_table(findings), "\n".join(packed(remarks(findings)))])


def cells(findings: Findings) -> Table:
    """Return the summary table with all its columns, for formats with no limit on width."""
    return columns.cells(findings, _LAYOUTS[0])


def _fitted_table(findings: Findings) -> str:
    """Return the table as text, dropping columns until the labels fit. A label that is still too long is wrapped."""
    longest = max(cell_len(printable(row.title)) for row in findings.values())
    for layout in _LAYOUTS if findings.scenario.power_budget is None else _LAYOUTS_WITH_POWER:
        header, rows, *_ = columns.cells(findings, layout)
        figures = terminal.table(header[1:], [row[1:] for row in rows])
        room = WIDTH - 2 - max(map(cell_len, figures.splitlines()))
        # A long label is worth the loss of p99 and of the percentages, but of no whole figure beyond those.
        if room >= longest or ("difference" in layout and room >= _NARROWEST_LABEL):
            break
    lines = []
    for label, *others in rows:
        first, *rest = chop_cells(printable(label), max(room, _NARROWEST_LABEL)) or [""]
        lines.append([first, *others])
        lines += [[part] + [""] * len(others) for part in rest]
    return terminal.table(header, lines)


def remarks(findings: Findings) -> list[str]:
    """Return the remarks under the table.

    Bounds and warnings are always given, and other sentences if there is room.
    """
    yardsticks, warnings = _yardsticks(findings), _warnings(findings)
    conclusions = notes.certificate(findings) + notes.lead(findings)
    if findings.nothing_to_learn:
        conclusions = [f"Nothing to learn: {findings.nothing_to_learn}."]
    verdicts = notes.verdicts(findings)
    pointer = [f"For all figures, use {_DETAILS}."]

    def fit(*parts: list[str]) -> bool:
        return len(packed([sentence for part in parts for sentence in part])) <= MOST_LINES

    if verdicts and not fit(yardsticks, conclusions[:1], verdicts, warnings):
        doubtful = len(verdicts)
        subject = "One policy is" if doubtful == 1 else f"{doubtful} policies are"
        verdicts, pointer = [f"{subject} not shown to be stable: {_DETAILS} says why."], []
    while conclusions and not fit(yardsticks, conclusions, verdicts, warnings):
        conclusions.pop()
    found = [*yardsticks, *conclusions, *verdicts, *warnings]
    for extra in pointer, notes.higher_floor(findings):
        if fit(found, extra):
            found += extra
    return found


def _yardsticks(findings: Findings) -> list[str]:
    if findings.episode_slots or findings.on_own_env:
        return notes.best_possible(findings)
    if budget_is_too_small(findings.scenario):
        return []
    if findings.optimum:
        found = [f"Exact optimum: {figure(findings.optimum.cost)}."]
    elif findings.floor_kind:
        found = [notes.floor_in_words(findings)]
    else:
        found = [notes.NO_FLOOR]
    if ceiling := findings[findings.reference].ceiling:
        found.append(f"Upper bound on max-weight: {figure(ceiling.cost)} ({ceiling.name}).")
    return found


def _warnings(findings: Findings) -> list[str]:
    found = []
    if findings.gap_to == "floor" and any(math.isfinite(row.gap) for row in findings.values()):
        found.append(notes.GAP_TO_FLOOR)
    if findings.floor_was_beaten:
        found.append("A policy beat the estimated hindsight bound, which is left out.")
    if findings.can_lose:
        found.append("Losing more packets can lower backlog and delay.")
    return found + notes.about_budget(findings) + notes.about_models(findings)


def packed(sentences: list[str]) -> list[str]:
    """Return the sentences as lines, with several on a line where they fit whole."""
    lines: list[str] = []
    for sentence in map(printable, sentences):
        if lines and cell_len(f"{lines[-1]} {sentence}") <= WIDTH:
            lines[-1] += f" {sentence}"
        else:
            lines += _wrapped(sentence)
    return lines


def _wrapped(words: str) -> list[str]:
    lines = textwrap.wrap(printable(words), WIDTH, break_on_hyphens=False)
    return [part for line in lines for part in chop_cells(line, WIDTH)]  # Some characters take two columns.
