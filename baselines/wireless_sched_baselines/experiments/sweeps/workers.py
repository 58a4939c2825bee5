"""Where cells run. Both ways yield each cell with its row as it finishes, and a failure is a row too."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from .cells import Cell, Row, run_cell

Finished = Generator[tuple[Cell, Row], None, None]

_IDLE_SECONDS = 10  # After that a worker leaves, so that none outlives a sweep that was killed.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def on_processes(cells: Sequence[Cell], workers: int) -> Finished:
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
                running[pool.submit(run_cell, cell)] = cell, pool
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


def on_dask(cells: Sequence[Cell], scheduler: str) -> Finished:
    """Dask itself gives a lost worker's cells to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError(
            """a scheduler needs Dask. In the project's folder, run: pip install ".[cluster]\""""
        ) from None

    with Client(scheduler, set_as_default=False) as client:
        futures = {client.submit(run_cell, cell, pure=False): cell for cell in cells}
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _row(futures[future], future)
            future.release()


def _row(cell: Cell, future: Any) -> Row:
    try:
        return future.result()
    except Exception as error:
        return cell.failed(error)
