"""Our implementation of STOP, from Pavse, Zurek, Chen, Xie and Hanna (ICML 2024, arXiv 2306.01896).

    wireless-sched benchmark agents/stop.py:learn --suite online

The paper is "Learning to Stabilize Online Reinforcement Learning in Unbounded State Spaces". STOP is average-reward PPO
with a compressed state, and with the drift of a Lyapunov function added to the cost. That drift blames an action at
once for making the queues grow. docs/benchmark.md says where this differs from the paper, and how it was tuned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from average_reward_ppo import Agent, Lifetime, PPOSettings, Step, train
from wireless_sched_baselines import Task


@dataclass(frozen=True)
class Settings(PPOSettings):
    rollout_slots: int = 500
    learning_rate: float = 3e-3
    gae_lambda: float = 0.5
    entropy_bonus: float = 0.01
    lyapunov_power: float = 2.5  # The Lyapunov function is the sum of the queues to this power. 0 turns it off.
    adam_beta2: float = 0.9


def shaped_reward(rollout: Step, n_links: int, power: float) -> np.ndarray:
    """Return each step's reward: 1 / (1 + cost) if the step ends a slot, minus the Lyapunov drift.

    The Lyapunov function is the sum of the queue lengths, each raised to `power`.
    """
    before, after = ((obs[:, :n_links].astype(float) ** power).sum(axis=1) for obs in (rollout.obs, rollout.next_obs))
    return rollout.slot_ended / (1 + rollout.cost) - (after - before)


def learn(task: Task, **changes: Any) -> None:
    """Train on a benchmark task.

    To change a setting, pass `functools.partial(learn, lyapunov_power=2)` to `benchmark`.
    """
    settings, lifetime = Settings(**changes), Lifetime(task)
    agent = Agent(task, settings)
    task.submit(agent.act)
    train(agent, lifetime, lambda rollout: shaped_reward(rollout, task.n_links, settings.lyapunov_power))
