"""Train MaskablePPO and compare it with the baselines: `python agents/train_maskable_ppo.py MultiRate`.

It takes the options of `wireless-sched train`, and its settings are in `wireless_sched_agents/defaults.toml`.
To change the training itself, copy `plain_sb3.py`.
"""

import sys

from wireless_sched_env.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", "--algo", "maskable-ppo", *sys.argv[1:]]))
