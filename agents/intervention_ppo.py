"""Our implementation of intervention-assisted PPO, from Wigmore, Shrader and Modiano (2024, arXiv 2404.04106).

    wireless-sched benchmark agents/intervention_ppo.py:learn --suite online

The paper is "Intervention-Assisted Policy Gradient Methods for Online Stochastic Queuing Network Optimization".
Max-weight schedules whenever the backlog is above a threshold, and average-reward PPO learns to schedule below it.
docs/benchmark.md says where this differs from the paper, and how it was tuned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from average_reward_ppo import Agent, Lifetime, PPOSettings, train
from wireless_sched_baselines import Task


@dataclass(frozen=True)
class Settings(PPOSettings):
    rollout_slots: int = 500
    learning_rate: float = 3e-3
    gae_lambda: float = 0.8
    estimation_share: float = 0.03  # of the budget, in which max-weight alone schedules so that its drift can be seen
    wanted_drift: float = -0.1
    smoothing: int = 10  # The drift at a backlog is averaged over so many backlogs from that one upwards.
    average_step: float = 0.2
    value_constraint: float = 0.1


def estimate_threshold(queues: np.ndarray, settings: Settings) -> int:
    """Return the backlog above which the estimated mean Lyapunov drift is at most `settings.wanted_drift`.

    The Lyapunov function is the sum of squared queues. Each row of `queues` has the queue lengths at a slot's start.
    """
    backlogs, drifts = queues[:-1].sum(axis=1).astype(int), np.diff(np.square(queues).sum(axis=1))
    window = np.ones(settings.smoothing)
    totals, visits = (np.convolve(np.bincount(backlogs, each), window)[len(window) - 1 :] for each in (drifts, None))
    return int(np.flatnonzero(totals > settings.wanted_drift * visits).max(initial=0))


class AssistedPolicy:
    """A policy that uses the actor while the backlog is at most the threshold, and greedy max-weight above it."""

    def __init__(self, agent: Agent, task: Task) -> None:
        self.agent, self.n_links, self.threshold = agent, task.n_links, -1
        self.weights = np.array(1 if task.weights is None else task.weights)

    def max_weight(self, obs: np.ndarray) -> Any:
        return (self.weights * obs[..., : self.n_links] * obs[..., self.n_links :]).argmax(axis=-1)

    def intervenes(self, obs: np.ndarray) -> Any:
        return obs[..., : self.n_links].sum(axis=-1) > self.threshold

    def intervention(self, obs: np.ndarray) -> int | None:
        return int(self.max_weight(obs)) if self.intervenes(obs) else None

    def act(self, obs: np.ndarray, action_masks: Any) -> np.ndarray:
        return np.where(self.intervenes(obs), self.max_weight(obs), self.agent.act(obs, action_masks))


def learn(task: Task, **changes: Any) -> None:
    """Train on a benchmark task.

    To change a setting, pass `functools.partial(learn, learning_rate=1e-3)` to `benchmark`.
    """
    settings, lifetime = Settings(**changes), Lifetime(task)
    policy = AssistedPolicy(Agent(task, settings), task)
    task.submit(policy.act)
    queues = [lifetime.obs[: task.n_links]]
    while task.progress < settings.estimation_share:
        if lifetime.step(int(policy.max_weight(lifetime.obs)), intervened=True).slot_ended:
            queues.append(lifetime.obs[: task.n_links])
    policy.threshold = estimate_threshold(np.array(queues, float), settings)
    train(policy.agent, lifetime, lambda rollout: rollout.slot_ended / (1 + rollout.cost), policy.intervention)
