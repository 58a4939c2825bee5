"""The result of `compare`, and its forms: terminal, JSON, CSV, Markdown, LaTeX and HTML."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import wireless_sched_env
from wireless_sched_env import Scenario
from wireless_sched_env.bounds import Bound
from wireless_sched_env.io import terminal

from ..evaluation.bench import Evaluation
from ..evaluation.standing import Standing
from ..optimum.solver import Optimum
from . import columns, formats, notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Standing]):
    """Each policy's `Standing` by its label. Print it, show it in a notebook, or ask for another form.

    `optimum` is None where it was not solved. `nothing_to_learn` is None, or says why no policy can gain.
    """

    scenario: Scenario
    _standings: dict[str, Standing]
    reference: str
    floor: Bound
    optimum: Optimum | None
    best: Evaluation | None  # an optimal policy on the same slots
    nothing_to_learn: str | None
    arguments: dict[str, Any]
    reference_rule: str = "max-weight"  # or "greedy-max-weight", on a graph too large for the exact one
    floor_was_beaten: bool = False  # The estimated floor came out above a settled run, so `floor` is an exact one.

    def __getitem__(self, label: str) -> Standing:
        return self._standings[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._standings)

    def __len__(self) -> int:
        return len(self._standings)

    def __repr__(self) -> str:
        tables = [terminal.table(*table, left=(0,)) for table in columns.tables(self)]
        remarks = "\n".join(map(terminal.paragraph, notes.remarks(self)))
        return "\n\n".join([terminal.paragraph(notes.heading(self)), *tables, remarks])

    @property
    def floor_kind(self) -> str | None:
        """Which floor that is, such as "priced" or "hindsight". None where there is no floor above 0."""
        return getattr(self.floor, "kind", None)

    @property
    def gap_to(self) -> str | None:
        """What the gaps are measured from: "optimum", "floor" or nothing."""
        return "optimum" if self.best or self.optimum else "floor" if self.floor_kind else None

    def ranked(self) -> Comparison:
        """The same, from the least cost to the most."""
        order = sorted(self, key=lambda name: self[name].cost if self[name].cost >= 0 else sys.float_info.max)
        return dataclasses.replace(self, _standings={name: self[name] for name in order})

    def without(self, labels: Container[str]) -> Comparison:
        """The same, less these policies. Max-weight always stays."""
        kept = {name: row for name, row in self.items() if name == self.reference or name not in labels}
        return dataclasses.replace(self, _standings=kept)

    def _repr_html_(self) -> str:
        from .page import fragment

        return fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """Every figure and the whole scenario, as plain Python values."""
        optimum = self.optimum and {key: getattr(self.optimum, key) for key in ("backlog", "delay", "error", "cost")}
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
        """A row for each policy, at full precision."""
        return formats.csv_text([{"format_version": FORMAT_VERSION} | row for row in columns.records(self)])

    def to_markdown(self) -> str:
        """The table for a paper, with its heading and remarks."""
        table = formats.markdown_table(*columns.cells(self, columns.PAPER))
        texts = [formats.markdown_text(text) for text in [notes.heading(self), *notes.remarks(self, brief=True)]]
        return "\n\n".join([texts[0], table, *texts[1:]]) + "\n"

    def to_latex(self) -> str:
        """A `table` that needs no package."""
        caption = " ".join([notes.heading(self), *notes.remarks(self, brief=True)])
        # The caption names every policy that is not stable, and the table must fit the page.
        names = tuple(name for name in columns.PAPER if name != "verdict")
        return formats.latex_table(*columns.cells(self, names), caption)

    def to_html(self, command: str | None = None) -> str:
        """One self-contained page. `command` is shown as the way to reproduce it, in place of Python code."""
        from .page import page

        return page(self, command)

    def plot(self) -> Figure:
        """Each cost with its interval, between the floor and the ceiling."""
        from .figures import cost_figure

        return cost_figure(self)
