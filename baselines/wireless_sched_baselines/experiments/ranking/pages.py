"""The files that a run of the leaderboard leaves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from wireless_sched_env import __version__

from ...reports import columns
from ...reports.comparison import Comparison
from ...reports.formats import csv_text, markdown_table
from . import overview
from .protocols import PROTOCOLS

FILES = ("results.csv", "README.md", "overview.png")
_INTRODUCTION = """\
Written by `wireless-sched leaderboard`, version {version}. Every figure is in [results.csv](results.csv).

![The floor, the best known cost and max-weight's on each scenario](overview.png)

No scheduler gets under a floor. A scenario is solved once the optimum is known, or a policy is within 1% of a floor.
An open gap may be the floor's fault as much as the policy's. A policy's cost is measured, so an optimal policy's lies
above or below the exact optimum by chance. The tables below have the intervals.

"ppo (told laws, polished)" is the agent of `wireless-sched train` with its defaults. It starts from the best shipped
policy, and evolution polishes it on tens of millions of slots. It is a good scheduler, and no evidence about PPO.
"""


def stamp(protocol: int) -> dict[str, int]:
    return {"format_version": 1, "protocol": protocol}


def records(results: Mapping[str, Comparison]) -> list[dict[str, Any]]:
    return [columns.rounded(row) for result in results.values() for row in columns.records(result)]


def shown(result: Comparison, protocol: int) -> Comparison:
    """The ranking for readers, in which a rule that was tuned does not also stand with its default setting."""
    return result.without(PROTOCOLS[protocol].tuned)


def contents(results: Mapping[str, Comparison], protocol: int) -> list[str | bytes]:
    """That of each of `FILES`."""
    rows = records(results)
    lines = overview.frontiers(rows)
    parts = [f"# Leaderboard, protocol {protocol}\n", _INTRODUCTION.format(version=__version__)]
    parts += [markdown_table(*overview.cells(lines)) + "\n"]
    parts += [f"## {name}\n\n{shown(result, protocol).to_markdown()}" for name, result in results.items()]
    return [csv_text([stamp(protocol) | row for row in rows]), "\n".join(parts), overview.picture(lines).encoded()]
