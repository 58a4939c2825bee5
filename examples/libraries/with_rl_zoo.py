"""RL Baselines3 Zoo's own command, with the settings in rl_zoo.yml. It writes its run under logs/."""

import subprocess
import sys
from pathlib import Path

from wireless_sched_agents import load
from wireless_sched_baselines import compare

settings = Path(__file__).with_name("rl_zoo.yml")
command = "-m rl_zoo3.train --algo ppo --env WirelessSched/MultiRate-v0 --gym-packages wireless_sched_env"
options = ["--conf-file", str(settings), "--seed", "1000", "--eval-freq", "-1", "--verbose", "0"]
subprocess.run([sys.executable, *command.split(), *options], check=True)

run = max(Path("logs/ppo").iterdir(), key=lambda folder: folder.stat().st_mtime)
# The zip knows its guard. The statistics of `normalize: true` are in a file of their own.
model = load(next(run.glob("*.zip")), vec_normalize=next(run.glob("*/vecnormalize.pkl")))
print(compare({"learned": model}, "MultiRate"))
