"""The building blocks of HTML reports, with users' text escaped."""

from __future__ import annotations

import base64
import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from wireless_sched_env.io.text import printable

if TYPE_CHECKING:
    from wireless_sched_env.io.pictures import Picture

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: white; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #d5d9de; white-space: nowrap }
tr > :first-child { position: sticky; left: 0; background: white }
@media (max-width: 40rem) {
  th, td { font-size: .8rem; padding: .3rem .4rem }
  tr > :first-child { white-space: normal; min-width: 7rem }
}
img { width: 100%; max-width: 52rem }
pre { background: #f4f5f7; padding: 1rem; white-space: pre-wrap; font-size: .85rem }
"""


def page(title: str, top: str, pictures: Mapping[str, Picture], end: Sequence[str] = ()) -> str:
    """Return one self-contained HTML page. `top` and `end` must already be HTML."""
    parts = ["<!doctype html>", '<html lang="en">', '<meta charset="utf-8">', f"<title>{escaped(title)}</title>"]
    parts += ['<meta name="viewport" content="width=device-width, initial-scale=1">', f"<style>{_STYLE}</style>"]
    parts += [f"<h1>{escaped(title)}</h1>", top]
    for name, picture in pictures.items():
        source = base64.b64encode(picture.encoded("svg")).decode()
        parts += [f"<h2>{name}</h2>", f'<img alt="{name}, as in the tables" src="data:image/svg+xml;base64,{source}">']
    return "\n".join([*parts, *end, "</html>", ""])


def table(header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        texts = (
            f'<{tag} style="text-align: {side}">{escaped(x)}</{tag}>' for side, x in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(texts)}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return (
        f'<div style="overflow-x: auto"><table><thead>{line("th", header)}</thead>\n<tbody>{body}</tbody></table></div>'
    )


def escaped(text: str) -> str:
    return html.escape(printable(text))
