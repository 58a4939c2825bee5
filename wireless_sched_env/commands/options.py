"""Arguments that several subcommands take."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Argument, Option

from ..scenarios.named import get_scenario
from ..scenarios.scenario import Scenario

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A name from `wireless-sched list`, or a file.")]
NLinks = Annotated[int | None, Option(help="The number of links, where the scenario lets it vary.")]
Load = Annotated[float | None, Option(help="Rescale the traffic to this load.")]
POn = Annotated[float | None, Option(help="The ON probability, for Symmetric and Heterogeneous.")]
Buffer = Annotated[int | None, Option(help="The most packets that a queue holds.")]
GuardSlack = Annotated[float | None, Option(help="Allow only links whose Q x S is within this of the largest.")]
Seed = Annotated[int, Option(help="The random seed.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that exist.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that were not left out."""
    return {key: value for key, value in options.items() if value is not None}


def chosen_scenario(name: str, **options: Any) -> Scenario:
    return get_scenario(name, **given(**options))
