"""Time and peak memory of loading traces of 10^7 slots, beside `np.loadtxt` on the same files.

    python benchmarks/trace_loading.py [--slots N]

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


CASES = {
    "Mahimahi, 12 Mbit/s": ("", mahimahi, 1),
    "CSV, a row a slot": ("time_s,rate_mbps\n", rates, 1),
    "CSV, a row a second": ("time_s,rate_mbps\n", rates, 1000),
    "CSV with dates, a row in 10 slots": ("date,rate_mbps\n", dated, 10),
}


def write(path: Path, case: str, slots: int) -> None:
    header, rows, step = CASES[case]
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(header)
        for milliseconds in np.array_split(np.arange(0, slots + 1, step), 100):
            file.writelines(rows(milliseconds, rng))


def ours(path: Path) -> float:
    return Trace.from_file(path).mean


def peer(path: Path) -> float:
    with path.open() as file:
        dtype = "M8[ms],f8" if file.readline().startswith("date") else "f8"
    return len(np.loadtxt(path, dtype, delimiter=",", skiprows=1))


def measured(load: Callable[[Path], float], path: Path) -> tuple[float, float]:
    start = time.process_time()
    load(path)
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
            in_fresh_process(write, path, case, slots)
            (seconds, peak), (peer_seconds, _) = (in_fresh_process(measured, load, path) for load in (ours, peer))
            size, ratio = path.stat().st_size / 1e6, seconds / peer_seconds
            rows.append([case, f"{size:.1f}", f"{seconds:.2f}", f"{peak:.0f}", f"{peer_seconds:.3f}", f"{ratio:.1f}"])
    print(table(["file", "size (MB)", "seconds", "peak MB", "np.loadtxt (s)", "ratio"], rows))


if __name__ == "__main__":
    main()
