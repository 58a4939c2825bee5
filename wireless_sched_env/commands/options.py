"""Arguments that several subcommands take."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from ..scenarios.keywords import KEYWORDS, with_flags

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A name from `wireless-sched list`, or a file.")]
GuardSlack = Annotated[float | None, Option(help="Allow only links whose Q x S is within this of the largest.")]
Seed = Annotated[int, Option(help="The random seed.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that exist.")]

Command = Callable[..., None]
_OF_NAMED_SCENARIOS: dict[str, tuple[type | None, str]] = {
    "n_links": (int, "The number of links, where the scenario lets it vary."),
    "load": (float, "Rescale the traffic to this load."),
    "p_on": (float, "The ON probability, for Symmetric and Heterogeneous."),
}


def given(**options: Any) -> dict[str, Any]:
    """Return the options whose value is not None."""
    return {key: value for key, value in options.items() if value is not None}


def scenario_flags(*, lists: bool = False) -> Callable[[Command], Command]:
    """Return a decorator that replaces a command's parameter `changes` with the flags that change a scenario.

    The parameter receives the flags that were given, as keywords for `get_scenario`. With `lists`, their values stay
    text.
    """
    declared = _OF_NAMED_SCENARIOS | {name: (KEYWORDS[name].flag, KEYWORDS[name].help) for name in with_flags()}
    flags = [_flag(name, kind, words, lists) for name, (kind, words) in declared.items()]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            changes = given(**{name: arguments.pop(name, None) for name in declared})
            command(**arguments, changes=changes)

        parameters = []
        for own in inspect.signature(command, eval_str=True).parameters.values():
            parameters += flags if own.name == "changes" else [own.replace(kind=own.KEYWORD_ONLY)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def as_flags(values: dict[str, Any]) -> list[str]:
    """Return the command-line arguments that would give these values."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", str(value)]
    return words


def _flag(name: str, kind: Any, words: str, lists: bool) -> inspect.Parameter:
    annotation: Any = Annotated[kind | None, Option(help=words)]
    if lists:
        annotation = Annotated[str | None, Option(metavar="LIST", help=f"{words} Values with commas between.")]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
