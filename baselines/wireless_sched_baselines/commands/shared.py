"""Arguments that this package's subcommands have in common."""

from typing import Annotated

from typer import Option

from ..rules.names import policy_names

POLICIES_HELP = (
    "Names from `wireless-sched list`, with settings as in max-weight-alpha:alpha=2, or paths of saved agents, "
    "with a zip's set-up as in model.zip:vec_normalize=stats.pkl. "
    "`all` is every named policy but `optimal`."
)
Slots = Annotated[int | None, Option(help="Slots to measure. By default a million, or more if the system needs them.")]


def expanded(policies: list[str]) -> list[str]:
    every = [name for name in policy_names() if name != "optimal"]
    return [name for given in policies for name in (every if given.lower() == "all" else [given])]
