"""Arguments that this package's subcommands have in common."""

from typing import Annotated

from typer import Option

from wireless_sched_env import Scenario

from ..rules.compiled import runs_on
from ..rules.names import is_shipped, policy_names, resolve

POLICIES_HELP = (
    "Names from `wireless-sched list`, with settings as in max-weight-alpha:alpha=2, or paths of saved agents, "
    "with a zip's set-up as in model.zip:vec_normalize=stats.pkl. "
    "`all` is every named policy but `optimal`."
)
Hindsight = Annotated[bool | None, Option(help="Estimate the hindsight floor. By default, if it is quick and needed.")]
Slots = Annotated[int | None, Option(help="Slots to measure. By default a million, or more if the system needs them.")]


def expanded(policies: list[str], s: Scenario | None = None) -> list[str]:
    """`all` leaves out the policies that refuse the scenario."""
    found = []
    for given in policies:
        if given.lower() != "all":
            found.append(given)
            continue
        every = [name for name in policy_names() if name != "optimal"]
        found += [name for name in every if s is None or not is_shipped(name) or runs_on(resolve(name), s)]
    return found
