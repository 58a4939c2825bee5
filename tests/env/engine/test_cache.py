"""Whatever befalls the files of the cache, a kernel runs its own code."""

import errno
import os
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from wireless_sched_env.engine import kernel\n\n@kernel\ndef halved(x):\n    return x // 2 + (x - x)\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "kernels.py"), run_name="sys")["halved"]


def entry(kernel, kind):
    """As the engine calls a kernel: with no check of the arguments' types."""
    return kernel.compile((kind,))


def test_code_that_another_signature_saved_under_the_same_number_is_not_run(fresh, tmp_path):
    entry(fresh(), numba.int64), entry(fresh(), numba.float64)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    codes = first.read_bytes(), second.read_bytes()
    first.write_bytes(codes[1]), second.write_bytes(codes[0])
    assert [repr(entry(fresh(), kind)(7)) for kind in (numba.int64, numba.float64)] == ["3", "3.0"]
    healed = fresh()
    assert (entry(healed, numba.int64)(7), sum(healed.stats.cache_hits.values())) == (3, 1)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_file_that_was_cut_short_is_compiled_again(fresh, tmp_path, suffix):
    fresh()(7)
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert fresh()(7) == 3
    healed = fresh()
    assert (healed(7), sum(healed.stats.cache_hits.values())) == (3, 1)


def test_a_full_disk_only_costs_time(fresh, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    entry(fresh(), numba.float64)
    next(tmp_path.rglob("*.nbi")).unlink()  # As when the source is installed anew, the next save reuses the number.
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert repr(entry(fresh(), numba.int64)(7)) == "3"
    assert repr(entry(fresh(), numba.int64)(7)) == "3"


KINDS = [
    "'MultiRate'",
    "'MultiRate', senders=2",
    "'MultiRate', bands=2",
    "'MultiRate', deadline=4",
    "'Star'",
    "'Clarke'",
    "'Bursty'",
    "'Symmetric'",
]


@pytest.mark.slow
def test_eight_processes_on_one_empty_cache_agree_with_a_serial_run(tmp_path):
    def start(kind, **env):
        code = "from wireless_sched_env import get_scenario; from wireless_sched_baselines import evaluate\n"
        code += f"print(evaluate('max-weight', get_scenario({kind}), slots=32_000, threads=1).replications)"
        return subprocess.Popen([sys.executable, "-c", code], env=os.environ | env, stdout=subprocess.PIPE, text=True)

    serial = [start(kind).communicate()[0] for kind in KINDS]
    assert all(serial)
    for _ in range(2):  # The second round reads what the first left.
        together = [start(kind, NUMBA_CACHE_DIR=str(tmp_path)) for kind in KINDS]
        assert [process.communicate()[0] for process in together] == serial
