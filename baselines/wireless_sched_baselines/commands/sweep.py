"""The command `wireless-sched sweep`, which runs a grid of comparisons."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from wireless_sched_env import checks, get_scenario
from wireless_sched_env.commands import options
from wireless_sched_env.io.terminal import as_json, paragraph, table
from wireless_sched_env.io.text import counted, figure, printable

from ..comparison.yardsticks import reference_rule
from ..evaluation.systems import systems_in
from ..experiments.sweeps.cells import MAX_CELLS, column_of
from ..experiments.sweeps.grid import sweep
from ..rules.compiled import runs_on
from ..rules.names import parsed, resolve
from ..rules.paper import GreedyMaxWeight
from . import shared

_SHOWN = 40
_SWITCHES = {"true": True, "false": False}
_POLICY_HELP = f"{shared.POLICIES_HELP} train:ppo and the like train for each row. It may be repeated."


@options.scenario_flags(lists=True)
def command(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...", help="Scenarios, families or files.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="For the table, the plots and the finished rows.")],
    policy: Annotated[list[str] | None, Option(help=_POLICY_HELP)] = None,
    *,
    changes: dict[str, str],
    seeds: Annotated[str, Option(metavar="LIST", help="Seeds, as 0,1,2 or 0-9.")] = "0",
    slots: shared.Slots = None,
    steps: Annotated[int | None, Option(help="Steps for each agent that is trained.")] = None,
    guard_slack: options.GuardSlack = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    json: options.AsJson = False,
    overwrite: options.Overwrite = False,
    split: shared.Split = None,
) -> None:
    """Run scenarios x parameters x policies x seeds into one CSV, with plots. The same command resumes it."""
    parameters = {key: _values(text) for key, text in changes.items()}
    systems = shared.with_split(scenarios, split)
    rows = sweep(
        systems,
        shared.expanded(policy or _usual_policies(systems, parameters)),
        parameters=parameters,
        seeds=_values(seeds),
        slots=slots,
        steps=steps,
        guard_slack=guard_slack,
        out=out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
    )
    if json:
        print(as_json({"format_version": 1, "results": rows}))
    else:
        keys = list(
            dict.fromkeys(["scenario", "n_links", "load", *map(column_of, changes), "policy", "seed", "verdict"])
        )
        keys += ["cost"] * any(row.get("cost") != row.get("backlog") for row in rows) + ["backlog", "delay"]
        if any(row.get("power_budget") is not None for row in rows):
            keys += ["power", "within_budget"]
            keys += ["budget_too_small"] * any(row.get("budget_too_small") for row in rows)
        if any(row.get("loss_rate") for row in rows):
            keys.append(
                "drop_rate" if all(row.get("loss_rate") == row.get("drop_rate") for row in rows) else "loss_rate"
            )
        print(table(keys, [[_cell(row.get(key)) for key in keys] for row in rows[:_SHOWN]]), end="\n\n")
        print(paragraph(f"The whole table, {counted(len(rows), 'row')}, is in {out / 'results.csv'}."))
    if failed := [row for row in rows if row["error"]]:
        first = " ".join(f"{failed[0]['policy']} on {failed[0]['scenario']}: {failed[0]['error']}".split())
        print(f"error: {len(failed)} of {len(rows)} rows failed. The first was {printable(first)}", file=sys.stderr)
        raise Exit(1)


def _usual_policies(scenarios: list[Any], parameters: dict[str, list[Any]]) -> list[str]:
    systems = [get_scenario(given) for given in systems_in(scenarios)]
    if "power_budget" in parameters or all(s.power_budget is not None for s in systems):
        return ["drift-plus-penalty"]
    if any(reference_rule(s) is GreedyMaxWeight for s in systems):
        return ["greedy-max-weight"]
    late = "report_delay" in parameters or all(s.report_delay is not None for s in systems)
    if late and all(runs_on(resolve("expected-max-weight"), s.replace(report_delay=1)) for s in systems):
        return ["max-weight", "expected-max-weight"]
    return ["max-weight"]


def _values(text: str) -> list[Any]:
    values: list[Any] = []
    for word in text.split(","):
        first, _, last = word.strip().partition("-")
        if first.isdecimal() and last.isdecimal():
            values += range(
                int(first), 1 + checks.integer(f"the end of {word}", int(last), int(first), int(first) + MAX_CELLS)
            )
        else:
            values.append(_SWITCHES.get(word.strip().lower(), parsed(word.strip())))
    return values


def _cell(value: Any) -> str:
    return figure(value) if value is None or isinstance(value, float) else str(value)
