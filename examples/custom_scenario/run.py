"""Load a scenario file, then run the same traffic on the part of a trace that the file holds back.

python examples/custom_scenario/run.py
"""

from pathlib import Path

import gymnasium
import numpy as np

from wireless_sched_env import Scenario, Trace, get_scenario

HERE = Path(__file__).parent
SLOTS = 10_000


def mean_backlog(scenario: Scenario) -> float:
    """One episode of max-weight from empty queues. `wireless-sched compare` gives steady-state figures."""
    env = gymnasium.make("WirelessSched/Custom-v0", scenario=scenario, max_episode_steps=SLOTS)
    obs, _ = env.reset(seed=0)
    total = 0.0
    for _ in range(SLOTS):
        queues, rates = np.split(obs, 2)
        obs, reward, *_ = env.step(int(np.argmax(queues * rates)))
        total -= float(reward)
    return total / SLOTS


train = get_scenario(HERE / "scenario.toml")
_, held_back = Trace.from_file(HERE / "traces" / "walk.csv").split(0.8)
test = Scenario(train.arrivals, [held_back, *train.channels[1:]], buffer=train.buffer, name="Campus, test part")

for scenario in (train, test):
    print(f"{scenario.summary}. Mean backlog: {mean_backlog(scenario):.1f} packets.")
