"""The structure of every report: a heading, tables and remarks. Users' text is escaped in each output format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wireless_sched_env.io import terminal

from . import formats, html_parts


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    caption: str = ""  # for a later table, which in LaTeX stands apart from the heading
    left: tuple[int, ...] = (0,)  # the columns of words, which a terminal aligns to the left

    def markdown(self) -> str:
        return formats.markdown_table(self.header, self.rows)


@dataclass(frozen=True)
class Document:
    heading: str
    tables: Sequence[Table]
    remarks: Sequence[str]

    def text(self) -> str:
        tables = [terminal.table(table.header, table.rows, left=table.left) for table in self.tables]
        return "\n\n".join(
            [terminal.paragraph(self.heading), *tables, "\n".join(map(terminal.paragraph, self.remarks))]
        )

    def markdown(self) -> str:
        tables = map(Table.markdown, self.tables)
        heading, *remarks = map(formats.markdown_text, [self.heading, *self.remarks])
        return "\n\n".join([heading, *tables, *remarks]) + "\n"

    def latex(self) -> str:
        """Return the tables as LaTeX. The heading is the first table's caption, and the remarks end the last one's."""
        captions = [self.heading, *(table.caption for table in self.tables[1:])]
        captions[-1] = " ".join([captions[-1], *self.remarks])
        pairs = zip(self.tables, captions, strict=True)
        return "\n".join(formats.latex_table(table.header, table.rows, caption) for table, caption in pairs)

    def html(self) -> str:
        """Return an HTML fragment, for a notebook or for the top of a page."""
        tables = [html_parts.table(table.header, table.rows) for table in self.tables]
        items = [f"<li>{html_parts.escaped(remark)}</li>" for remark in self.remarks]
        parts = [f"<p>{html_parts.escaped(self.heading)}</p>", *tables, "<ul>", *items, "</ul>"]
        # The classes keep a notebook from reading dollar signs as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


class Exported:
    """A mixin that gives a report its output formats. A subclass only has to build its `Document`."""

    def _document(self) -> Document:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._document().text()

    def _repr_html_(self) -> str:
        return self._document().html()

    def to_markdown(self) -> str:
        """Return the tables for a paper as Markdown, with their heading and remarks."""
        return self._document().markdown()

    def to_latex(self) -> str:
        """Return the tables for a paper as LaTeX that needs no package."""
        return self._document().latex()
