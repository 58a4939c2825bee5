"""The command `wireless-sched compile`, which fills Numba's cache ahead of time."""

import logging
from concurrent.futures import as_completed
from itertools import product
from typing import Annotated, Any

import gymnasium
from typer import Argument, Option

from wireless_sched_env import Family, Scenario, checks, get_family, get_scenario
from wireless_sched_env.engine import can_cache
from wireless_sched_env.io.text import printable
from wireless_sched_env.scenarios.families.named import FAMILIES, is_family
from wireless_sched_env.scenarios.named import NAMED

from ..comparison.compare import compare
from ..comparison.yardsticks import usual_policies
from ..evaluation.runs import usable_cores

_ID = "WirelessSched/Custom-v0"
_SLOTS = 3_200


def command(
    scenarios: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="Names or files. By default all the named ones.")
    ] = None,
    workers: Annotated[int | None, Option(help="How many processes compile. By default one for each core.")] = None,
) -> None:
    """Compile what envs, vector envs and `compare` need on these scenarios, so that later runs start at once."""
    from loky import ProcessPoolExecutor

    chosen = {
        name: get_family(name) if is_family(name) else get_scenario(name) for name in scenarios or [*NAMED, *FAMILIES]
    }
    workers = usable_cores() if workers is None else checks.integer("--workers", workers, 1)
    if not can_cache():
        raise OSError("no cache folder is writable, so nothing would be kept. Set NUMBA_CACHE_DIR to one that is.")
    parts = {"compare": _run_a_comparison, "envs": _step_envs}
    with ProcessPoolExecutor(min(workers, len(chosen) * len(parts)), initializer=_hide_notice) as pool:
        jobs = {pool.submit(parts[part], chosen[name]): f"{name}: {part}" for name, part in product(chosen, parts)}
        try:
            for job in as_completed(jobs):
                job.result()
                print(f"compiled {printable(jobs[job])}", flush=True)
        finally:
            for job in jobs:
                job.cancel()


def _hide_notice() -> None:
    """Hide the notice that code is being compiled, which is this command's purpose. Warnings about the cache stay."""
    logging.getLogger("wireless_sched_env").addFilter(lambda record: "compiling the" not in record.getMessage())


def _step_envs(s: Scenario | Family) -> None:
    """Step each kind of env once, so that its code is compiled.

    The guard and all observation features share the same compiled code, so an env with one feature covers them all.
    """
    for action, features in product(("link", "scores"), ((), ("head_of_line",))):
        options: dict[str, Any] = {"scenario": s, "action": action, "features": features}
        for env in gymnasium.make(_ID, **options), gymnasium.make_vec(_ID, 2, **options):
            env.reset(seed=0)
            env.step(env.action_space.sample())


def _run_a_comparison(given: Scenario | Family) -> None:
    s = given.first if isinstance(given, Family) else given
    compare(usual_policies(s), s, slots=_SLOTS, threads=1, progress=False)
