"""The function `sweep`, which runs every combination of scenario, parameters, policy and seed into one table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from wireless_sched_env import Family, checks
from wireless_sched_env.envs.settings import checked_slack
from wireless_sched_env.scenarios.named import ScenarioLike

from ...evaluation.plan import checked_slots
from ...evaluation.runs import usable_cores
from ...rules.policy import PolicyLike
from ..cell_folder import CellFolder
from ..workers import run_cells
from .cells import list_cells
from .folder import OUTPUTS, write_outputs


def sweep(
    scenarios: Sequence[ScenarioLike | Family],
    policies: Sequence[PolicyLike] | Mapping[str, PolicyLike],
    *,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    seeds: Sequence[int] = (0,),
    slots: int | None = None,
    steps: int | None = None,
    guard_slack: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Compare each policy with the reference on each system, and return a list with a dict for each job.

    A job is one policy on one system with one seed. If it fails, its dict has the cause under "error", and the other
    jobs still run.

    Args:
        policies: Anything that `evaluate` takes, or "train:ppo" and the like to train an agent in each job.
        parameters: Lists of values for load, n_links, p_on, or a scenario's keyword that has a flag, such as bands.
            A scenario ignores n_links and p_on if it does not take them.
        steps: Training steps, for "train:" policies.
        out: A folder for results.csv, plots and finished jobs. The same sweep resumes from it.
        workers: How many local processes. By default one for each core.
        scheduler: The address of a Dask scheduler, to run the jobs on its workers.
        scenarios: Scenarios, or their names, dicts or files. A family stands for its systems, as in `compare`.
        seeds: The seeds. Each policy is run on each system once for each seed.
        slots, guard_slack, progress: As in `evaluate`.
        overwrite: Replace the table of another sweep in `out`.

    Example:
        >>> rows = sweep(["TwoLink"], ["lcq"], parameters={"load": [0.5, 0.7]}, slots=16_000, workers=1)
        >>> len(rows)
        2
    """
    settings = {
        "slots": checked_slots(slots),
        "steps": None if steps is None else checks.integer("steps", steps, 1),
        "guard_slack": checked_slack(guard_slack),
    }
    workers = usable_cores() if workers is None else checks.integer("workers", workers, 1)
    cells = list_cells(scenarios, policies, parameters or {}, seeds, settings)
    folder = None if out is None else CellFolder(out, "sweep", cells, OUTPUTS, overwrite)
    rows = {key: each.row for key, each in run_cells("sweep", cells, folder, workers, scheduler, progress).items()}
    columns = dict.fromkeys(
        key for cell in sorted(cells, key=lambda c: "error" in rows[c.key]) for key in rows[cell.key]
    )
    table = [columns | rows[cell.key] | {"error": rows[cell.key].get("error")} for cell in cells]
    if folder:
        write_outputs(folder.path, cells, table)
    return table
