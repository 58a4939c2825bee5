"""The result of `compare` on a family, and its forms: terminal, JSON, CSV, Markdown, LaTeX and HTML."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import wireless_sched_env

from . import columns, family_tables, formats, html_parts, page
from .document import Document, Exported
from .family_findings import FamilyFindings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


class FamilyComparison(Exported, FamilyFindings):
    """The result of `compare` on a family: a mapping from each policy's label to its figures over all the systems.

    `systems` holds the separate `Comparison` on each system of `family`.
    """

    def _document(self, *, by_system: bool = False) -> Document:
        tables = [family_tables.overall(self), *([family_tables.by_system(self)] if by_system else [])]
        return Document(family_tables.heading(self), tables, family_tables.remarks(self))

    def __repr__(self) -> str:
        return f"{self._document().text()}\nFor each system, use --details or .details()."

    def details(self) -> str:
        """Return the report with each policy's cost on each system, as text to print."""
        return self._document(by_system=True).text()

    def to_dict(self) -> dict[str, Any]:
        """Return all results and every system as a dict of plain Python values."""
        return {
            "format_version": FORMAT_VERSION,
            "version": wireless_sched_env.__version__,
            "family": self.family.name,
            "reference": self.reference_rule,
            "episode_slots": self.episode_slots,
            "policies": [row.to_dict() for row in self.values()],
            "systems": [each.to_dict() for each in self.systems],
        }

    def to_csv(self) -> str:
        """Return CSV text with a row for each system and policy: a comparison's columns, and the cost ratio."""
        rows = []
        for index, each in enumerate(self.systems):
            start = {"format_version": FORMAT_VERSION, "family": self.family.name, "system": index}
            rows += [start | row | {"ratio": self[row["policy"]].ratios[index]} for row in columns.records(each)]
        return formats.csv_text(rows)

    def to_html(self, command: str | None = None) -> str:
        """Return one self-contained HTML page.

        `command` is shown as the way to reproduce it, in place of Python code.
        """
        top = self._document(by_system=True).html()
        family = f"...  # the family {self.family.name!r}; to_dict() holds its systems"
        end = page.how_to_reproduce(command, family, self, self.arguments)
        picture: Any = self.plot()
        return html_parts.page(f"Schedulers on {self.family.name}", top, {"Ratios": picture}, end)

    def plot(self) -> Figure:
        """Plot each policy's cost ratio to the reference on each system, and the mean ratio."""
        from .family_figure import ratio_figure  # It loads matplotlib.

        return ratio_figure(self)
