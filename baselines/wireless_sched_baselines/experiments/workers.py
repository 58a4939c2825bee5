"""Running the jobs of a sweep or benchmark in this process, in local processes or on Dask.

A job, called a cell in the code, is one policy or learner on one system with one seed. A job that fails gives a row of
results with its error.
"""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

import cloudpickle

import wireless_sched_env
from wireless_sched_env.io.terminal import progress_bar

from .cell_folder import Cell, CellFolder, Finished
from .user_code import UserCode

Outcomes = Generator[tuple[Cell, Finished], None, None]

_IDLE_SECONDS = 10  # After that a worker leaves, so that none outlives a run that was killed.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_ONE_AT_A_TIME = threading.Lock()  # The threads of a Dask worker share the global random generators.


def run_cells(
    title: str,
    cells: Sequence[Cell],
    folder: CellFolder | None,
    workers: int,
    scheduler: str | None,
    progress: bool,
    reuse: bool = True,
) -> dict[str, Finished]:
    """Run the jobs in `cells`, and return a dict from each job's hash `key` to its result.

    If there is a `folder`, new results are cached in it, and cached results are reused unless `reuse` is False.
    """
    needed = any(cell.runs_user_code for cell in cells) and (folder or workers or scheduler)
    code = UserCode.as_loaded() if needed else UserCode({})
    found = {cell.key: stored for cell in cells if folder and reuse and (stored := folder.stored(cell, code))}
    pending = [cell for cell in cells if cell.key not in found]
    if not pending:
        return found
    if scheduler is not None:
        outcomes = _on_dask(pending, code, scheduler)
    elif workers:
        outcomes = _on_processes(pending, code, workers)
    else:
        outcomes = ((cell, _run(cell, code)) for cell in pending)
    with closing(outcomes), progress_bar(title, len(cells), progress) as report:
        report(len(found))
        training = scoring = 0.0
        for cell, finished in outcomes:
            found[cell.key] = finished
            if folder:
                folder.keep(cell, finished)
            training += finished.row.get("seconds") or 0
            scoring += finished.row.get("scoring_seconds") or 0
            report(len(found), f": {training:,.0f} s of training, {scoring:,.0f} s of scoring" if scoring else "")
    return found


def _run(cell: Cell, code: UserCode) -> Finished:
    row = cell.run()
    return Finished(row, f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", code.inputs() if cell.runs_user_code else {})


def _run_in_worker(packed_cell: bytes, code: UserCode, version: str) -> Finished:
    """Unpickle a job in a worker process, run it, and return its result.

    The job is unpickled only here, after the user's modules have been installed and where errors can be caught.
    """
    if version != wireless_sched_env.__version__:
        raise RuntimeError(f"the worker has version {wireless_sched_env.__version__}, and the caller {version}.")
    with _ONE_AT_A_TIME:
        try:
            code.install()
            return _run(pickle.loads(packed_cell), code)
        finally:
            sys.stdout.flush()


def _submitted(pool: Any, cell: Cell, code: UserCode, **options: Any) -> Any:
    """Submit a job to the pool and return its future, or return a failed result if the job cannot be pickled."""
    try:
        packed = cloudpickle.dumps(cell)
    except Exception as error:  # Pickling a user's object can raise anything.
        return Finished(cell.failed(pickle.PicklingError(f"{type(error).__name__}: {error}")), "", {})
    return pool.submit(_run_in_worker, packed, code, wireless_sched_env.__version__, **options)


def _on_processes(cells: Sequence[Cell], code: UserCode, workers: int) -> Outcomes:
    """Run jobs in local processes, and yield each job with its result.

    Each process has a pool of its own, because a process that dies makes all the jobs in its pool fail.
    """
    from loky import ProcessPoolExecutor

    waiting = list(reversed(cells))
    idle: list[Any] = []
    running: dict[Future[Finished], tuple[Cell, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                idle = idle or [ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ONE_THREAD)]
                future = _submitted(idle[-1], cell := waiting.pop(), code)
                if isinstance(future, Finished):
                    yield cell, future
                else:
                    running[future] = cell, idle.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, pool = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    pool.shutdown()
                else:
                    idle.append(pool)
                yield cell, _outcome(cell, future)
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(kill_workers=True)


def _on_dask(cells: Sequence[Cell], code: UserCode, scheduler: str) -> Outcomes:
    """Run jobs on a Dask cluster, which itself reassigns the jobs of a worker that is lost."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError(
            """a scheduler needs Dask. In the project's folder, run: pip install ".[cluster]\""""
        ) from None

    with Client(scheduler, set_as_default=False) as client:
        futures = {}
        for cell in cells:
            if isinstance(future := _submitted(client, cell, code, pure=False), Finished):
                yield cell, future
            else:
                futures[future] = cell
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(futures[future], future)
            future.release()


def _outcome(cell: Cell, future: Any) -> Finished:
    try:
        return future.result()
    except Exception as error:
        return Finished(cell.failed(error), "", {})
