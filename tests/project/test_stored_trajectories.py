"""The ids beyond the first eleven keep the trajectories of their release, under both actions."""

import hashlib
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

STORED = {}
for version in 2, 3, 4:
    STORED |= json.loads((Path(__file__).with_name("stored") / f"version-{version}" / "trajectories.json").read_text())
COUNTS = ("backlog", "served", "dropped", "overridden")


def trajectory(name, action):
    """A digest of all that two episodes show, under a policy that is mostly sensible and at times wasteful."""
    env = gymnasium.make(f"WirelessSched/{name}-v0", action=action, features=["head_of_line", "throughput"])
    n, seen = env.unwrapped.max_links or env.unwrapped.n_links, hashlib.sha256()
    for seed in (7, None):
        obs, info = env.reset(seed=seed)
        for step in range(300):
            if action == "link":
                chosen = (obs[:n] * obs[n : 2 * n] * info["action_mask"][:n]).argmax() if step % 3 else step * 5 % n
            else:  # Few distinct scores, so that ties are broken too.
                size = env.action_space.shape[0]
                chosen = np.resize(np.minimum(obs[:n], 4), size) / 4 if step % 3 else (np.arange(size) + step) % 3 / 2
            obs, reward, _, _, info = env.step(chosen)
            shown = np.concatenate([obs[:-n], [reward], info["action_mask"], [info[key] for key in COUNTS]])
            # The last block is an average, whose last bits may depend on the processor.
            seen.update(np.append(shown, np.rint(obs[-n:] * 8)).astype(np.int64).tobytes())
    return seen.hexdigest()[:16]


@pytest.mark.parametrize("action", ["link", pytest.param("scores", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", STORED)
def test_an_env_id_keeps_the_trajectory_of_its_release_under_each_action(name, action):
    assert trajectory(name, action) == STORED[name][action]
