"""The result of `compare`, and its forms: terminal, JSON, CSV, Markdown, LaTeX and HTML."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Container
from typing import TYPE_CHECKING, Any

import wireless_sched_env

from . import columns, formats, notes, page, summary
from .document import Document, Exported
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Exported, Findings):
    """The result of `compare`: a mapping from each policy's name to its results, which are a `Standing`.

    Print it, show it in a notebook, or export it with a method such as `to_csv`.

    Attributes:
        optimum: The exact optimum, or None where it was not solved.
        floor: The highest known lower bound, of the kind `floor_kind`. The hindsight bound is an estimate, so the lower
            end of its interval is used.
        floor_was_beaten: Whether the optimum, or a stable run's whole interval, was below the hindsight bound. The best
            exact bound then takes its place.
        nothing_to_learn: None, or the reason why no policy can gain on max-weight: the links are identical, ON/OFF and
            Bernoulli, or max-weight is within 0.2% of the optimum, or its interval comes within 0.5% of the lower bound
            and ends at most 4% above it.
    """

    def _document(self, names: tuple[str, ...] = columns.PAPER) -> Document:
        return Document(notes.heading(self), [columns.cells(self, names)], notes.remarks(self, brief=True))

    def _in_full(self) -> Document:
        return Document(notes.heading(self), columns.tables(self), notes.remarks(self))

    def __repr__(self) -> str:
        return summary.text(self)

    def details(self) -> str:
        """Return every table and remark, as text to print."""
        return self._in_full().text()

    def ranked(self) -> Comparison:
        """Return a copy sorted by increasing cost. Unknown costs follow the finite ones, and infinite costs come last.

        Policies that are over their budget are not ranked: they follow all others, in the order that they had.
        """

        def rank(name: str) -> tuple[bool, float]:
            cost = self[name].ranked_cost
            return self[name].over_budget, sys.float_info.max if math.isnan(cost) else cost

        return dataclasses.replace(self, _standings={name: self[name] for name in sorted(self, key=rank)})

    def without(self, labels: Container[str]) -> Comparison:
        """Return a copy without these policies. The reference always stays."""
        kept = {name: row for name, row in self.items() if name == self.reference or name not in labels}
        return dataclasses.replace(self, _standings=kept)

    def _repr_html_(self) -> str:
        return Document(notes.heading(self), [summary.cells(self)], summary.remarks(self)).html()

    def to_dict(self) -> dict[str, Any]:
        """Return all results and the whole scenario as a dict of plain Python values."""
        optimum = None
        if self.optimum:
            optimum = {key: getattr(self.optimum, key) for key in ("backlog", "delay", "error", "cost")}
        return {
            "format_version": FORMAT_VERSION,
            "version": wireless_sched_env.__version__,
            "floor": dataclasses.asdict(self.floor),
            "optimum": optimum,
            "nothing_to_learn": self.nothing_to_learn,
            "policies": [standing.to_dict() for standing in self.values()],
            "scenario": self.scenario.to_dict(),
        }

    def to_csv(self) -> str:
        """Return CSV text with a row for each policy, at full precision."""
        return formats.csv_text([{"format_version": FORMAT_VERSION} | row for row in columns.records(self)])

    def to_latex(self) -> str:
        """Return a LaTeX `table` that needs no package. The verdicts are in the caption, so that it fits the page."""
        return self._document(tuple(name for name in columns.PAPER if name != "verdict")).latex()

    def to_html(self, command: str | None = None) -> str:
        """Return one self-contained HTML page.

        `command` is shown as the way to reproduce it, in place of Python code.
        """
        return page.page(self, self._in_full().html(), command)

    def plot(self) -> Figure:
        """Plot each policy's cost with its interval, between the lower and the upper bound."""
        from .figures import cost_figure  # It loads matplotlib.

        return cost_figure(self)

    def plot_timeline(self) -> Figure:
        """Plot each policy's cost in each part of the cycle or the episode, with its 95% band. It needs `timeline=`."""
        from .figures import cost_over_time  # It loads matplotlib.

        return cost_over_time(self)
