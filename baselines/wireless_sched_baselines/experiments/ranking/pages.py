"""The files that a run of the leaderboard leaves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from wireless_sched_env import __version__

from ...reports import columns
from ...reports.comparison import Comparison
from ...reports.formats import csv_text, markdown_table
from ..learning import tables
from . import overview
from .protocols import PROTOCOLS
from .stored_learners import FULL_SLOTS, reports

PICTURES = ("overview.png", "learners.png")
FILES = ("results.csv", "README.md", *PICTURES)
COLUMNS = ("told the laws", *columns.PAPER)
SECOND_PART = "## Policies by scenario"

_OPENING = f"""\
[Learners](#learners-by-suite) are ranked by what they reach within a budget of slots, and
[policies](#policies-by-scenario) by their cost alone.

![The room that is left on each scenario, for any policy and for learners](overview.png)

No scheduler gets under a floor. A scenario is solved once an optimal policy is known, or one within 1% of a floor.
An open gap may be the floor's fault as much as the policy's. The best known cost is the least of those ranked here.
"Best learner" is how far from that the least median cost of a stored learner lies, after {FULL_SLOTS:,} slots in which
it was told no law. That cost is good to about 1%, or 4% on Lossy. Under a power budget (†) drift-plus-penalty stands in
max-weight's place."""
_LEARNERS = """\
## Learners by suite

A score is the task's reference cost over the learner's cost, and 0 if its policy did not settle. A starred reference
is the optimum. Any other was the best known cost when the suite was fixed, so a score may pass 1. IQM is the
interquartile mean, and brackets and bands hold 95% intervals. A learner with no label was told no law and had no guard.
A curve's last point is measured over more slots than the others, so a small step there may be noise.

![The learning curves of each suite](learners.png)"""
_POLICIES = """\
Written by `wireless-sched leaderboard`, version {version}. Every figure is in [results.csv](results.csv).

"Told the laws" says whether a policy reads the distributions of arrivals, channels or errors, or was computed from
them. A policy's cost is measured, so an optimal policy's lies above or below the exact optimum by chance."""
_TUNED = "The protocol's own rules with a setting in their names were tuned on the scenario, with another seed."
_PPO = """\
"ppo (told laws, polished)" is the agent of `wireless-sched train` with its defaults. It starts from the best of some
rules and `pretrained-2`, and evolution polishes it on tens of millions of slots. It is a good scheduler, and no
evidence about PPO."""
_ONLINE = " The cost is the mean that was paid while learning. Queues start empty, so on Lossy a score may pass 1."

Rows = Sequence[Mapping[str, Any]]


def stamp(protocol: int) -> dict[str, int]:
    return {"format_version": 1, "protocol": protocol}


def records(results: Mapping[str, Comparison]) -> list[dict[str, Any]]:
    return [
        columns.rounded(record) | {"told_the_laws": row.told_the_laws}
        for result in results.values()
        for record, row in zip(columns.records(result), result.values(), strict=True)
    ]


def shown(result: Comparison, protocol: int) -> Comparison:
    """The ranking for readers, in which a rule that was tuned does not also stand with its default setting."""
    return result.without(PROTOCOLS[protocol].tuned)


def contents(results: Mapping[str, Comparison], protocol: int) -> list[str | bytes]:
    """That of each of `FILES`."""
    rows: Rows = [stamp(protocol) | row for row in records(results)]
    parts = [SECOND_PART, _POLICIES.format(version=__version__)]
    if PROTOCOLS[protocol].tuned:
        parts.append(_TUNED)
    if any("polished" in row.get("labels", "") for row in rows):
        parts.append(_PPO)
    for name, result in results.items():
        kept = shown(result, protocol)
        parts += [f"### {name}", kept._document(COLUMNS).markdown().rstrip()]
    return [csv_text(rows), first_part(rows) + "\n\n".join(parts) + "\n", *pictures(rows)]


def first_part(rows: Rows) -> str:
    """The page down to its policies. It needs only the rows of results.csv, and the suites' stored results."""
    parts = [f"# Leaderboard, protocol {rows[0]['protocol']}", _OPENING]
    parts += [markdown_table(*overview.cells(overview.frontiers(rows))), _LEARNERS]
    for suite, report in reports().items():
        heading = f"Version {report.suite_version}, with {report.slots:,} slots for each task."
        parts += [f"### {suite}", heading + _ONLINE * report.online]
        parts += [tables.overall(report).markdown(), tables.by_task(report).markdown()]
    return "\n\n".join([*parts, ""])


def pictures(rows: Rows) -> list[bytes]:
    """That of each of `PICTURES`."""
    from .figures import learners_figure, overview_figure

    return [overview_figure(overview.frontiers(rows)).encoded(), learners_figure().encoded()]
