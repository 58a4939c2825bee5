"""A comparison as HTML: a fragment for notebooks, and one self-contained page."""

from __future__ import annotations

import base64
import html
import math
import pprint

import wireless_sched_env
from wireless_sched_env.io.text import printable

from ..rules.names import policy_names
from . import columns, notes
from .findings import Findings

_LONGEST_SCENARIO = 20_000
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: white; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #d5d9de; white-space: nowrap }
img { width: 100%; max-width: 52rem }
pre { background: #f4f5f7; padding: 1rem; white-space: pre-wrap; font-size: .85rem }
"""


def fragment(findings: Findings, tables: list[columns.Table], remarks: list[str]) -> str:
    items = [f"<li>{_text(remark)}</li>" for remark in remarks]
    parts = [f"<p>{_text(notes.heading(findings))}</p>", *(_table(*table) for table in tables), "<ul>", *items, "</ul>"]
    # The classes keep a notebook from reading dollar signs as mathematics.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def page(findings: Findings, command: str | None) -> str:
    from . import figures  # It loads matplotlib.

    plots = {columns.cost_name(findings.scenario).title(): figures.cost_figure}
    if any(math.isfinite(row.delay) for row in findings.values()):
        plots |= {"Delay tails": figures.tail_figure, "Delay of each link": figures.link_figure}
    if any(row.loss_rate for row in findings.values()):
        plots["Losses of each link"] = figures.loss_figure
    title = _text(f"Schedulers on {findings.scenario.name}")
    parts = ["<!doctype html>", '<html lang="en">', '<meta charset="utf-8">', f"<title>{title}</title>"]
    parts += ['<meta name="viewport" content="width=device-width, initial-scale=1">', f"<style>{_STYLE}</style>"]
    parts += [f"<h1>{title}</h1>", fragment(findings, columns.tables(findings), notes.remarks(findings))]
    for name, draw in plots.items():
        source = base64.b64encode(draw(findings).encoded("svg")).decode()
        parts += [f"<h2>{name}</h2>", f'<img alt="{name}, as in the tables" src="data:image/svg+xml;base64,{source}">']
    recipe = _text(command) if command else html.escape(_code(findings))
    parts += ["<h2>How to reproduce</h2>", f"<p>With wireless-sched-env {wireless_sched_env.__version__}:</p>"]
    return "\n".join([*parts, f"<pre>{recipe}</pre>", "</html>", ""])


def _code(findings: Findings) -> str:
    scenario = pprint.pformat(findings.scenario.to_dict(), width=100, sort_dicts=False)
    if len(scenario) > _LONGEST_SCENARIO:
        scenario = "...  # too long to show; to_dict() holds it"
    arguments = "".join(f", {key}={value!r}" for key, value in findings.arguments.items())
    lines = ["from wireless_sched_baselines import compare", "", f"scenario = {scenario}", "policies = {"]
    for label in findings:
        named = label.partition(":")[0] in policy_names()
        lines.append(f"    {label!r}: {label!r}," if named else f"    {label!r}: ...,  # your policy")
    return "\n".join([*lines, "}", f"print(compare(policies, scenario{arguments}))"])


def _table(header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        texts = (f'<{tag} style="text-align: {side}">{_text(x)}</{tag}>' for side, x in zip(sides, cells, strict=True))
        return f"<tr>{''.join(texts)}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return (
        f'<div style="overflow-x: auto"><table><thead>{line("th", header)}</thead>\n<tbody>{body}</tbody></table></div>'
    )


def _text(text: str) -> str:
    return html.escape(printable(text))
