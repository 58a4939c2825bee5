"""Stable-Baselines3's own PPO and MLP, on the single env under Gymnasium's wrappers.

Usage: python stock_sb3.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeReward, TransformObservation
from stable_baselines3 import PPO

from wireless_sched_baselines import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
slack = 8  # Without the guard, an MLP that is still learning lets the queues run away.

env = gymnasium.make("wireless_sched_env:WirelessSched/MultiRate-v0", guard_slack=slack)
space = gymnasium.spaces.Box(0, np.log1p(env.observation_space.high))
env = NormalizeReward(TransformObservation(env, np.log1p, space), gamma=0.95)
model = PPO("MlpPolicy", env, gamma=0.95, seed=1).learn(steps)


def ppo(obs: np.ndarray) -> np.ndarray:
    """The evaluator gives raw observations, so the wrapper's transform is repeated here."""
    return model.predict(np.log1p(obs), deterministic=True)[0]


print(compare([ppo], "MultiRate", guard_slack=slack, slots=100_000, seed=0))
