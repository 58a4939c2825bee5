"""Stable-Baselines3's own PPO and MLP, on the single env under Gymnasium's wrappers.

Usage: python stock_sb3.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeReward, TransformObservation
from stable_baselines3 import PPO

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
slack = 8  # Without the guard, an MLP that is still learning lets the queues run away.


def wrapped(env: gymnasium.Env) -> gymnasium.Env:
    space = gymnasium.spaces.Box(0, np.log1p(env.observation_space.high))
    return NormalizeReward(TransformObservation(env, np.log1p, space), gamma=0.95)


env = gymnasium.make("wireless_sched_env:WirelessSched/MultiRate-v0", guard_slack=slack)
model = PPO("MlpPolicy", wrapped(env), gamma=0.95, seed=1).learn(steps)

# The guard is read from the model's env. The evaluator passes its own observations through the same wrappers.
print(compare({"ppo": as_trained(model, wrapper=wrapped)}, "MultiRate", slots=100_000, seed=0))
