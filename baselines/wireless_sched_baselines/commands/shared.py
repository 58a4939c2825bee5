"""Arguments that this package's subcommands have in common."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from wireless_sched_env import Scenario, checks, get_family
from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.text import printable
from wireless_sched_env.scenarios.families.named import is_family

from ..rules.compiled import runs_on
from ..rules.names import is_shipped, policy_names, resolve

POLICIES_HELP = (
    "Names from `wireless-sched list`, with settings as in max-weight-alpha:alpha=2, or paths of saved agents, "
    "with a zip's set-up as in model.zip:vec_normalize=stats.pkl. "
    "`all` is every named policy but `optimal`."
)
Hindsight = Annotated[bool | None, Option(help="Estimate the hindsight bound. By default, if quick and needed.")]
Split = Annotated[str | None, Option(help="Of a family: test, which is the default, or larger.")]
Slots = Annotated[int | None, Option(help="Slots to measure. By default a million, or more if the system needs them.")]
Workers = Annotated[int | None, Option(help="Local processes. By default one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def file_option(what: str) -> Any:
    return Option(metavar="FILE", help=f"Write {what}.")


def check_outputs(paths: Iterable[Path | None], overwrite: bool) -> None:
    """Raise an error if an output path is taken or given twice. Call this before any long computation."""
    given = [check_free(path, overwrite).resolve() for path in paths if path]
    if len(set(given)) < len(given):
        raise ValueError("two outputs have the same path. Give each its own.")


def write_outputs(forms: Iterable[tuple[Path | None, Callable[[], str | bytes]]], overwrite: bool) -> None:
    for path, form in forms:
        if path:
            write_atomically(path, form(), overwrite=overwrite)
            print(f"wrote {printable(str(path))}", file=sys.stderr)


def with_split(names: list[str], split: str | None) -> list[Any]:
    """Return the scenario names, with each family's name replaced by that of its `split`, by default "test"."""
    if split is not None and not any(map(is_family, names)):
        raise ValueError(f"only a family has splits, got {checks.shown(names)}. Leave out --split.")
    return [get_family(name, split="test" if split is None else split) if is_family(name) else name for name in names]


def expanded(policies: list[str], *systems: Scenario) -> list[str]:
    """Return the policy names, with "all" replaced by every policy that runs on all of the systems."""
    found = []
    for given in policies:
        if given.lower() != "all":
            found.append(given)
            continue
        every = [name for name in policy_names() if name != "optimal"]
        found += [name for name in every if not (systems and is_shipped(name)) or _runs_on_all(name, systems)]
    return found


def _runs_on_all(name: str, systems: Iterable[Scenario]) -> bool:
    policy = resolve(name)
    return all(runs_on(policy, s) for s in systems)
