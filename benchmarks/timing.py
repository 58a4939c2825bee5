"""Timing two things side by side, and printing the outcome."""

import multiprocessing
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(ours: Work, peer: Work, rounds: int = 15) -> tuple[float, float]:
    """The median seconds of each. They take turns, so that a change in the machine's pace touches both."""
    ours(), peer()
    pairs = [(seconds(ours), seconds(peer)) for _ in range(rounds)]
    return statistics.median(pair[0] for pair in pairs), statistics.median(pair[1] for pair in pairs)


def in_new_process(*arguments: str, env: dict[str, str] | None = None, cwd: str | None = None) -> tuple[float, float]:
    """The seconds and the peak megabytes of Python run with these arguments."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | (env or {}), cwd=cwd) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def on_single_cores(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
    """The results in order, from one process for each core. Where the system allows, each is kept to its core."""
    context = multiprocessing.get_context("spawn")
    cores, usable = context.Queue(), os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {None}
    for core in usable:
        cores.put(core)
    with ProcessPoolExecutor(len(usable), context, _keep_to_a_core, (cores,)) as pool:
        yield from pool.map(work, jobs)


def _keep_to_a_core(cores: Any) -> None:
    if (core := cores.get()) is not None:
        os.sched_setaffinity(0, {core})


def start_table(*header: str) -> None:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    print(f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}\n")
    row(*header)
    row(*["---"] * len(header))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def outcome(met: bool) -> str:
    return "met" if met else "MISSED"


def faster(work: str, peer: str, times: tuple[float, float], steps: tuple[int, int], target: float | None) -> None:
    ours, theirs = times[0] / steps[0], times[1] / steps[1]
    verdict = [f"{target:g}x", outcome(theirs / ours >= target)] if target else ["", ""]
    row(work, peer, f"{ours * 1e9:,.0f} ns, against {theirs * 1e9:,.0f}", f"{theirs / ours:.3g}x the speed", *verdict)
