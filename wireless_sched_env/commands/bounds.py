"""The subcommand `wireless-sched bounds`, which prints a scenario's load and its bounds."""

import dataclasses
import math
from typing import Annotated, Any

from typer import Option

from ..bounds import Bound, Estimate, least_power
from ..bounds.best import floors, highest
from ..bounds.ceilings import ceilings
from ..bounds.floors import METHODS
from ..bounds.power import power_needed, underpowered
from ..checks import TooLargeError, shown
from ..io.terminal import as_json, paragraph, table
from ..io.text import figure
from ..scenarios.named import get_scenario
from ..scenarios.scenario import Scenario, known_load
from ..scenarios.validity import NotValidError
from . import options

Hindsight = Annotated[
    bool | None, Option(help="Give the hindsight bound about half a minute. By default it gets a few seconds at most.")
]


@options.scenario_flags()
def command(
    scenario: options.ScenarioName,
    *,
    changes: dict[str, Any],
    guard_slack: options.GuardSlack = None,
    hindsight: Hindsight = None,
    json: options.AsJson = False,
) -> None:
    """Show a scenario's load, the lower bounds for every policy and the upper bounds on max-weight.

    With --guard-slack the upper bounds are those of any policy under that guard.
    """
    s = get_scenario(scenario, **changes)
    above = ceilings(s, guard_slack)
    below = floors(s, hindsight, progress=True)
    best, rate = highest(s, below), float(s.arrival_rates.sum())
    if json:
        facts = {"format_version": 1, "scenario": s.name, "n_links": s.n_links, "load": known_load(s)}
        facts |= {"arrival_rate": rate, "guard_slack": guard_slack, "best_floor": best and dataclasses.asdict(best)}
        if s.power_budget is not None:
            facts |= {"least_power": _least_power(s), "budget_too_low": underpowered(s) is not None}
        print(as_json(facts | {"bounds": [dataclasses.asdict(b) for b in (*below, *above)]}))
        return
    print(paragraph(f"{s.summary}, {figure(rate)} packets a slot.{_bottleneck(s)}{_power(s)}"), "\n")
    header = ["bound", "backlog (packets)" if s.cost_is_backlog else "cost", "delay (slots)", ""]
    print(table(header, [row for bound in (*below, *above) for row in _rows(bound)], left=(0, 3)))
    subject = "max-weight" if guard_slack is None else f"any policy under a guard of slack {guard_slack:g}"
    verdict = f"The best lower bound is {figure(best.cost, 6)} ({best.kind})." if best else "No lower bound is known."
    which = "`lower` and `hindsight` hold" if len(below) > 1 else "`lower` holds"
    whom = "every policy" if s.power_budget is None else "every policy that keeps the budget"
    print(f"\n{verdict}\n{which} for {whom}. The others are upper bounds on {subject}.")
    if s.report_delay is not None:
        print("With delayed CSI, neither a load below 1 nor a finite lower bound shows that any policy is stable.")


def _bottleneck(s: Scenario) -> str:
    if known_load(s) is None:
        return ""
    links = s.capacity_region.bottleneck()
    tight = "all links" if len(links) == s.n_links else f"links {shown(links)}"
    return f" Bottleneck: {tight if links else 'none'}."


def _least_power(s: Scenario) -> float | None:
    try:
        return least_power(s)
    except (NotValidError, TooLargeError):
        return None


def _power(s: Scenario) -> str:
    if s.power_budget is None:
        return ""
    needed, exact = power_needed(s)
    if needed == math.inf:
        return " No power carries this traffic."
    if not (needed or exact):
        return ""
    under = " The budget is under it." if underpowered(s) else ""
    return f" The least power that carries the traffic is {figure(needed, 6)}{'' if exact else ' or more'}.{under}"


def _rows(bound: Bound) -> list[list[str]]:
    """Return the table's rows for a bound: its own row, and then one for each method if it is the best of several."""
    named = {key: value for key, value in bound.constants.items() if key not in ("rho", *METHODS)}
    notes = [value if isinstance(value, str) else f"{key} = {figure(value)}" for key, value in named.items()]
    if isinstance(bound, Estimate) and bound.interval:
        notes = ["95% interval {} to {}".format(*(figure(end, 6) for end in bound.interval))]
    parts = [
        [f"  {METHODS[key]}", figure(value, 6), "", ""] for key, value in bound.constants.items() if key in METHODS
    ]
    return [[bound.name, figure(bound.cost, 6), figure(bound.delay, 6), bound.reason or ", ".join(notes)], *parts]
