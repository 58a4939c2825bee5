"""The function `benchmark`, which runs every learner on every task with every seed, and returns one report."""

from __future__ import annotations

import os
import pickle
import re
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from wireless_sched_env import checks
from wireless_sched_env.io.atomic import write_atomically
from wireless_sched_env.io.terminal import as_json

from ...comparison.yardsticks import reference_of
from ...evaluation.copying import copied
from ...evaluation.own_env import OwnEnv
from ...evaluation.runs import usable_cores
from ...rules.names import unused
from ..cell_folder import CellFolder, Row
from ..digests import digest, digest_of_object, shipped_files
from ..workers import run_cells
from .learners import is_shipped, labelled_learners, reference_learner
from .report import Report
from .results import Run
from .runs import Learner, run_learner
from .suites import Problem, Suite, Tasks, get_suite, reference_file

MAX_SEEDS = 1_000
_OUTPUTS = "results.json", "results.csv", "curves.png", "report.html"


def benchmark(
    learners: Iterable[Any] | Mapping[str, Any],
    suite: Tasks,
    seeds: int | Sequence[int] = 5,
    out: str | os.PathLike[str] | None = None,
    slots: int | None = None,
    *,
    references: bool = True,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    reuse: bool = True,
    reference_costs: Mapping[str, float] | None = None,
    only: Sequence[str] | None = None,
    online: bool = False,
) -> Report:
    """Run each learner on each task with each seed, within a budget of slots, and score what it submits.

    A run that fails scores 0 and has the cause in its attribute `error`. The other runs continue.

    Args:
        learners: A dict from labels to learners, or a list. A learner is a function of a `Task`, a shipped one's
            name, a policy's name, or "file.py:function".
        suite: "frugal", "frontier", "core", "online", "unseen-systems", "hidden" or "budget", or your own tasks: a
            list, or a dict by name, of scenarios and of functions that return a Gymnasium env.
        seeds: A list of seeds, or a number n for the seeds 0 to n - 1.
        out: A folder for the report and for finished runs. The same benchmark resumes from it.
        slots: The budget on each task. A list of scenarios needs it, and a suite has its own.
        references: Show max-weight too, or drift-plus-penalty under a power budget, and the suite's stored results.
        overwrite: Replace the report of another benchmark in `out`.
        workers: How many local processes, by default one for each core. 0 runs all in this process, for debugging.
        scheduler: The address of a Dask scheduler, to run on its workers.
        progress: Draw a bar, if stderr is a terminal.
        reuse: If False, every run is repeated, and replaces its cached result in `out`.
        reference_costs: The cost that scores 1 on some of your own tasks, by name. By default it is the optimum, or
            else the least cost of a shipped policy.
        only: The tasks of the suite to run. The suite's stored results are then averaged over only those tasks.
        online: Run your own tasks as the suite "online" does, with one env that is never emptied.

    Example:
        >>> report = benchmark(["estimate-and-plan"], ["TwoLink"], seeds=2, slots=2_000, workers=0)
        >>> report.scores()["estimate-and-plan"].shape
        (2, 1)
    """
    chosen, numbers = labelled_learners(learners), _checked_seeds(seeds)
    workers = usable_cores() if workers is None else checks.integer("workers", workers)
    tasks = get_suite(suite, slots, only, online, reference_costs)
    stored = _stored_runs(tasks, chosen) if references else []
    rules = {reference_of(problem.systems[0]) for problem in tasks.problems}
    rule = "" if None in rules else " or ".join(sorted(each.name for each in rules if each))
    if references and rule and not stored and not chosen.keys() & {rule, rule.replace("max", "greedy-max")}:
        chosen[rule] = reference_learner
    added = rule if chosen.get(rule) is reference_learner else None
    cells, shipped = [], shipped_files()
    systems = [_digest_of(problem) for problem in tasks.problems]
    for label, learner in chosen.items():
        code = digest_of_object(learner)
        who = digest([label, code, tasks.slots, tasks.online, shipped])
        for problem, system in zip(tasks.problems, systems, strict=True):
            own = replace(tasks, problems=(problem,))
            for seed in numbers:
                key = digest([who, problem.scenario.name, system, seed])
                own_folder = out and str(Path(out, "runs", _folder_name(label, problem, seed, key)).absolute())
                cells.append(_Cell(label, learner, own, problem, seed, key, bool(code and system), own_folder or None))
    folder = None if out is None else CellFolder(out, "benchmark", cells, _OUTPUTS, overwrite)
    finished = run_cells("benchmark", cells, folder, workers, scheduler, progress, reuse)
    reused = sorted(each.time for each in finished.values() if each.reused)
    report = Report.of(
        tasks,
        [Run.from_dict(finished[cell.key].row) for cell in cells],
        stored,
        reused=tuple(reused),
        reference_rule=added,
    )
    if folder:
        forms: Any = as_json(report.to_dict()), report.to_csv(), report.plot().encoded(), report.to_html()
        for name, content in zip(_OUTPUTS, forms, strict=True):
            write_atomically(folder.path / name, content, overwrite=True)
    return report


@dataclass(frozen=True)
class _Cell:
    label: str
    learner: Learner
    suite: Suite
    problem: Problem
    seed: int
    key: str
    kept: bool
    folder: str | None

    @property
    def runs_user_code(self) -> bool:
        return isinstance(self.problem.scenario, OwnEnv) or not is_shipped(self.learner)

    def run(self) -> Row:
        try:
            learner, remarks = copied(self.learner), list[str]()  # So that no run begins with what another has learned.
        except Exception as error:  # Pickling a user's object can raise anything.
            learner, remarks = self.learner, [f"It cannot be copied ({error}), so it is assumed to keep no state."]
        try:
            run = run_learner(self.label, learner, self.suite, self.problem, self.seed, self.folder)
            return asdict(replace(run, remarks=(*remarks, *run.remarks)))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
            place = f" (in {own[0].name}, line {own[0].lineno})" if own else ""
            return self._row(f"{type(error).__name__}: {error}{place}")

    def failed(self, error: BaseException) -> Row:
        """Return the result row for a failure outside the learner's own code, such as a worker that died."""
        if isinstance(error, pickle.PicklingError):
            return self._row(f"the learner cannot be sent to a worker ({error}). Make that in it, or use workers=0.")
        return self._row(f"its worker failed, with {type(error).__name__}: {' '.join(str(error).split())}")

    def _row(self, error: str) -> Row:
        return asdict(Run(self.label, self.problem.scenario.name, self.seed, error=error))


def _folder_name(label: str, problem: Problem, seed: int, key: str) -> str:
    """Return the name of a run's folder.

    The name includes the start of the run's hash `key`, so that an edited learner does not overwrite earlier files.
    """
    return re.sub(r"[^\w-]+", "-", f"{label[:40]}-{problem.scenario.name[:40]}-{seed}-{key[:8]}", flags=re.ASCII)


def _digest_of(problem: Problem) -> str | None:
    if isinstance(problem.scenario, OwnEnv):
        return digest_of_object([problem.scenario.function, problem.scenario.to_dict(), problem.reference])
    return digest([*(s.to_dict() for s in problem.systems), problem.reference])


def _checked_seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, list | tuple | range):
        return list(range(checks.integer("seeds", seeds, 1, MAX_SEEDS)))
    checks.integer("the number of seeds", len(seeds), 1, MAX_SEEDS)
    numbers = [checks.integer("a seed", seed) for seed in seeds]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"seeds must not repeat, got {checks.shown(numbers)}.")
    return numbers


def _stored_runs(suite: Suite, taken: Mapping[str, Any]) -> list[Run]:
    if suite.version is None:
        return []
    tasks = {problem.scenario.name for problem in suite.problems}
    runs = [run for run in Report.load(reference_file(suite.name)).runs if run.task in tasks]
    return [
        replace(run, learner=unused(f"{run.learner} (stored)", taken)) if run.learner in taken else run for run in runs
    ]
