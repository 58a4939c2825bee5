"""Redraw the figures of the README and the docs: `make figures`."""

import shutil
import tempfile
from pathlib import Path

import gymnasium
from matplotlib.image import imsave

from wireless_sched_baselines import MaxWeight, compare, decision_map
from wireless_sched_baselines.experiments.leaderboard import SEED, SLOTS
from wireless_sched_env.cli import main

HERE = Path(__file__).parent

policies = ["max-weight", "modified-max-weight", "lcq", "pretrained"]
compare(policies, "MultiRate", slots=SLOTS, seed=SEED).plot().savefig(HERE / "backlogs.png", dpi=110)

policies = ["max-weight", "optimal", "pretrained"]
decision_map(policies, "MultiRate", links=(0, 2), rates=(1, 4), max_queue=12).savefig(HERE / "decisions.png", dpi=110)

env = gymnasium.make("WirelessSched/NearFar-v0", render_mode="rgb_array")
policy, (obs, _) = MaxWeight(), env.reset(seed=1)
for _ in range(250):
    obs = env.step(policy.predict(obs)[0])[0]
imsave(HERE / "frame.png", env.render())

with tempfile.TemporaryDirectory() as folder:
    main(["paper", "--out", folder])
    for name in ("fig1.png", "million.png"):
        shutil.copy(Path(folder, name), HERE)
