"""Time and peak memory of loading traces of 10^7 slots, beside `np.loadtxt` on the same files.

    python benchmarks/trace_loading.py [--slots N]

A log of 8 users has as many slots in all. "Tenfold" is the time over that of a file a tenth as long.
Each figure comes from a fresh process. Ours includes the cut into whole packets and the mean, which loadtxt does
not do. Seconds are CPU time without imports, and memory is the whole process's. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import wireless_sched_env.traces.reading  # noqa: F401 - or its import would be timed
from wireless_sched_env import Trace
from wireless_sched_env.io.terminal import table


def mahimahi(milliseconds: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    return (f"{ms}\n" for ms in np.repeat(milliseconds, rng.poisson(1, len(milliseconds))).tolist())


def rates(milliseconds: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    rows = zip(milliseconds.tolist(), rng.uniform(0, 50, len(milliseconds)).tolist(), strict=True)
    return (f"{ms / 1000:.3f},{rate:.2f}\n" for ms, rate in rows)


def dated(milliseconds: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    stamps = np.datetime_as_string(np.datetime64("2024-01-01") + milliseconds.astype("m8[ms]")).tolist()
    return (f"{stamp},{rate:.2f}\n" for stamp, rate in zip(stamps, rng.uniform(0, 50, len(stamps)), strict=True))


def user_rows(counter: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    rows = zip(counter.tolist(), rng.integers(16, size=len(counter)).tolist(), strict=True)
    return (f"{row // 8},{row % 8},{cqi}\n" for row, cqi in rows)


def user_columns(counter: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    rows = zip(counter.tolist(), rng.integers(16, size=(len(counter), 8)).astype(str).tolist(), strict=True)
    return (f"{row // 8},{','.join(cqis)}\n" for row, cqis in rows)


def packets(milliseconds: np.ndarray, rng: np.random.Generator) -> Iterator[str]:
    return (f"{ms / 1000:.6f},1500\n" for ms in (milliseconds + rng.random(len(milliseconds))).tolist())


CASES: dict[str, tuple[str, Callable[..., Iterator[str]], int, dict[str, Any] | None]] = {
    "Mahimahi, 12 Mbit/s": ("", mahimahi, 1, None),
    "CSV, a row a slot": ("time_s,rate_mbps\n", rates, 1, None),
    "CSV, a row a second": ("time_s,rate_mbps\n", rates, 1000, None),
    "CSV with dates, a row in 10 slots": ("date,rate_mbps\n", dated, 10, None),
    "A packet in each slot": ("time_s,length\n", packets, 1, None),
    "8 users, a row each": ("time_ms,ue,cqi\n", user_rows, 1, {"by": "ue"}),
    "8 users, a column each": (f"time_ms{''.join(f',cqi_{user}' for user in range(8))}\n", user_columns, 8, {}),
}
"""Each has its header, its rows, the slots to a row, and the options of `all_from_file` if it has several users."""


def write(path: Path, case: str, slots: int) -> None:
    header, rows, step, _ = CASES[case]
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(header)
        for milliseconds in np.array_split(np.arange(0, slots + 1, step), 100):
            file.writelines(rows(milliseconds, rng))


def ours(path: Path, case: str) -> float:
    options = CASES[case][-1]
    traces = [Trace.from_file(path)] if options is None else Trace.all_from_file(path, **options).values()
    return sum(trace.mean for trace in traces)


def peer(path: Path, case: str) -> float:
    dtype = "M8[ms],f8" if CASES[case][1] is dated else "f8"
    return len(np.loadtxt(path, dtype, delimiter=",", skiprows=1))


def measured(load: Callable[[Path, str], float], path: Path, case: str) -> tuple[float, float]:
    start = time.process_time()
    load(path, case)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--slots", type=int, default=10**7)
    slots, rows = parser.parse_args().slots, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for case in CASES:
            in_fresh_process(write, path, case, slots // 10)
            short, _ = in_fresh_process(measured, ours, path, case)
            in_fresh_process(write, path, case, slots)
            (seconds, peak), (parsing, _) = (in_fresh_process(measured, load, path, case) for load in (ours, peer))
            size, tenfold = path.stat().st_size / 1e6, seconds / short
            rows.append([case, f"{size:.1f}", f"{seconds:.2f}", f"{tenfold:.1f}", f"{peak:.0f}", f"{parsing:.3f}"])
    print(table(["file", "size (MB)", "seconds", "tenfold", "peak MB", "np.loadtxt (s)"], rows))


if __name__ == "__main__":
    main()
