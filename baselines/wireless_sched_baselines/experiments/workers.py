"""Running cells: here, in local processes or on Dask. A failure is a row too."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from pickle import PicklingError
from typing import Any

import wireless_sched_env
from wireless_sched_env.io.terminal import progress_bar

from .cell_folder import Cell, CellFolder, Row

Finished = Generator[tuple[Cell, Row], None, None]

_IDLE_SECONDS = 10  # After that a worker leaves, so that none outlives a run that was killed.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def run_cells(
    title: str, cells: Sequence[Cell], folder: CellFolder | None, workers: int, scheduler: str | None, progress: bool
) -> dict[str, Row]:
    """Each cell's row by its key. Those in the folder are not run again, and others go there as they finish."""
    rows = {cell.key: row for cell in cells if folder and (row := folder.stored(cell))}
    pending = [cell for cell in cells if cell.key not in rows]
    if not pending:
        return rows
    if scheduler is not None:
        finished = _on_dask(pending, scheduler)
    elif workers:
        finished = _on_processes(pending, workers)
    else:
        finished = ((cell, cell.run()) for cell in pending)
    with closing(finished), progress_bar(title, len(cells), progress) as report:
        report(len(rows))
        for cell, row in finished:
            rows[cell.key] = row
            if folder:
                folder.keep(cell, row)
            report(len(rows))
    return rows


def _run(cell: Cell, version: str) -> Row:
    if version != wireless_sched_env.__version__:
        raise RuntimeError(f"the worker has version {wireless_sched_env.__version__}, and the caller {version}.")
    return cell.run()


def _on_processes(cells: Sequence[Cell], workers: int) -> Finished:
    """Each worker is a pool of its own, as a process that dies takes all of its pool's cells with it."""
    from loky import ProcessPoolExecutor

    waiting = list(reversed(cells))
    idle: list[Any] = []
    running: dict[Future[Row], tuple[Cell, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
                cell = waiting.pop()
                running[pool.submit(_run, cell, wireless_sched_env.__version__)] = cell, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, pool = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    pool.shutdown(kill_workers=True)
                else:
                    idle.append(pool)
                yield cell, _row(cell, future)
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(kill_workers=True)


def _on_dask(cells: Sequence[Cell], scheduler: str) -> Finished:
    """Dask itself gives a lost worker's cells to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError(
            """a scheduler needs Dask. In the project's folder, run: pip install ".[cluster]\""""
        ) from None

    with Client(scheduler, set_as_default=False) as client:
        futures = {}
        for cell in cells:
            try:
                futures[client.submit(_run, cell, wireless_sched_env.__version__, pure=False)] = cell
            except (TypeError, PicklingError) as error:  # Dask pickles at once.
                yield cell, cell.failed(error)
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _row(futures[future], future)
            future.release()


def _row(cell: Cell, future: Any) -> Row:
    try:
        return future.result()
    except Exception as error:
        return cell.failed(error)
