"""`wireless-sched leaderboard`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wireless_sched_env import __version__
from wireless_sched_env.commands import options
from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.terminal import as_json, paragraph, table

from ..experiments.leaderboard import PROTOCOL, leaderboard
from ..reports import columns, notes
from ..reports.comparison import Comparison
from ..reports.formats import csv_text
from . import shared

_STORED = Path("baselines", "leaderboard")
_POLICY_HELP = "Names, or your saved agents, with a zip's set-up as in model.zip:vec_normalize=stats.pkl."
_OUT_HELP = f"Where results.csv and README.md go. For the whole protocol with no POLICY, by default {_STORED}."


def command(
    policies: Annotated[list[str] | None, Argument(metavar="[POLICY]...", help=_POLICY_HELP)] = None,
    scenario: Annotated[list[str] | None, Option(help="Only this scenario. It may be repeated.")] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help=_OUT_HELP)] = None,
    hindsight: shared.Hindsight = None,
    json: options.AsJson = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank every baseline, and your own policies, under the fixed protocol. It takes some minutes in all."""
    if out is None and not (policies or scenario):
        out = _STORED
    paths = [check_free(out / name, overwrite) for name in ("results.csv", "README.md")] if out else []
    results = leaderboard(policies or (), scenarios=scenario, hindsight=hindsight)
    stamp = {"format_version": 1, "protocol": PROTOCOL}
    rows = [columns.rounded(row) for result in results.values() for row in columns.records(result)]
    for path, content in zip(paths, (csv_text([stamp | row for row in rows]), _markdown(results)), strict=False):
        write_atomically(path, content, overwrite=overwrite)
    if json:
        print(as_json(stamp | {"results": rows}))
        return
    for result in results.values():
        remarks = "\n".join(map(paragraph, notes.best_possible(result)))
        parts = paragraph(notes.heading(result)), table(*columns.cells(result, columns.PAPER)), remarks
        print(*parts, sep="\n\n", end="\n\n")
    print(paragraph(f"Protocol {PROTOCOL}." + (f" The results are in {out}." if out else "")))


def _markdown(results: dict[str, Comparison]) -> str:
    head = f"# Leaderboard, protocol {PROTOCOL}\n\nWritten by `wireless-sched leaderboard`, version {__version__}.\n"
    return "\n".join([head, *(f"## {name}\n\n{result.to_markdown()}" for name, result in results.items())])
