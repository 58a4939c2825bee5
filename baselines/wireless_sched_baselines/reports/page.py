"""A comparison as HTML: one self-contained page."""

from __future__ import annotations

import html
import math
import pprint
from collections.abc import Iterable
from typing import Any

import wireless_sched_env

from ..rules.names import policy_names
from . import columns, html_parts
from .findings import Findings

_LONGEST_SCENARIO = 20_000


def page(findings: Findings, top: str, command: str | None) -> str:
    from . import figures  # It loads matplotlib.

    plots = {columns.cost_name(findings.scenario).title(): figures.cost_figure}
    if findings.timeline:
        plots["Cost over time"] = figures.cost_over_time
    if any(math.isfinite(row.delay) and len(row.link_delays) for row in findings.values()):
        plots |= {"Delay tails": figures.tail_figure, "Delay of each link": figures.link_figure}
    if any(row.loss_rate > 0 and len(row.link_loss_rates) for row in findings.values()):
        plots["Losses of each link"] = figures.loss_figure
    return html_parts.page(
        f"Schedulers on {findings.scenario.name}",
        top,
        {name: draw(findings) for name, draw in plots.items()},
        how_to_reproduce(command, _as_code(findings.scenario), findings, findings.arguments),
    )


def how_to_reproduce(command: str | None, scenario: str, labels: Iterable[str], arguments: dict[str, Any]) -> list[str]:
    """Return the HTML page's closing section, which shows how to reproduce the results.

    It shows the shell `command` if there is one, and otherwise Python code, in which `scenario` is the expression that
    gives the scenario.
    """
    recipe = html_parts.escaped(command) if command else html.escape(_code(scenario, labels, arguments))
    version = f"<p>With wireless-sched-env {wireless_sched_env.__version__}:</p>"
    return ["<h2>How to reproduce</h2>", version, f"<pre>{recipe}</pre>"]


def _as_code(s: Any) -> str:
    if not isinstance(s, wireless_sched_env.Scenario):
        return "...  # the function that makes your env"
    code = pprint.pformat(s.to_dict(), width=100, sort_dicts=False)
    return code if len(code) <= _LONGEST_SCENARIO else "...  # too long to show; to_dict() holds it"


def _code(scenario: str, labels: Iterable[str], given: dict[str, Any]) -> str:
    arguments = "".join(f", {key}={value!r}" for key, value in given.items())
    lines = ["from wireless_sched_baselines import compare", "", f"scenario = {scenario}", "policies = {"]
    for label in labels:
        named = label.partition(":")[0] in policy_names()
        lines.append(f"    {label!r}: {label!r}," if named else f"    {label!r}: ...,  # your policy")
    return "\n".join([*lines, "}", f"print(compare(policies, scenario{arguments}))"])
