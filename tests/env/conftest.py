import gymnasium
import numpy as np
import pytest

from wireless_sched_env import Bernoulli, Scenario, Trace


@pytest.fixture
def play():
    """What the engine draws from a process, as a table of slots x runs."""

    def run(process, side, slots, runs, seed=0):
        scenario = Scenario(**{"arrivals": [Bernoulli(0)], "channels": [Bernoulli(0)], side: [process]})
        envs = gymnasium.make_vec("WirelessSched/Custom-v0", runs, scenario=scenario)
        seen = [envs.reset(seed=seed)[0], *(envs.step(np.zeros(runs, int))[0] for _ in range(slots))]
        queues, rates = np.array(seen, dtype=np.int64).transpose(2, 0, 1)
        return np.diff(queues, axis=0) if side == "arrivals" else rates[:-1]

    return run


@pytest.fixture
def read(tmp_path):
    """`Trace.from_file` on a file with the given text or bytes."""

    def run(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Trace.from_file(path, **options)

    return run
