"""The shared network, trained on a family of stars, beside the published figures of gcn-dql.

The systems and those figures are from the repository zhongyuanzhao/gcn-dql. A figure is the mean queue of a link after
service, over episodes of 64 slots from empty.
"""

import numpy as np
import torch
from scipy.stats import norm
from stable_baselines3.common.utils import LinearSchedule
from timing import row, start_table

from wireless_sched_agents import SB3VecEnv, SharedPolicy, SlotPPO
from wireless_sched_baselines import evaluate
from wireless_sched_env import Categorical, Family, Poisson, Scenario

PUBLISHED = {10: (1.440, 1.346), 20: (1.267, 1.098), 30: (1.180, 0.958)}  # leaves: its greedy and its learned scheduler
STEPS = 2_000_000
CHANNEL = Categorical(dict(enumerate(np.diff([0, *norm.cdf(np.arange(1, 101), 50, 25), 1]))))


def star(leaves: int) -> Scenario:
    n = leaves + 1
    return Scenario([Poisson(3.5)] * n, [CHANNEL] * n, conflicts=[(0, leaf) for leaf in range(1, n)])


def queue(policy: object, leaves: int) -> float:
    result = evaluate(policy, star(leaves), episode_slots=64, slots=64 * 1_024, progress=False)
    return (result.backlog - result.throughput) / (leaves + 1)


if __name__ == "__main__":
    torch.set_num_threads(1)
    family = Family([star(leaves) for leaves in range(8, 32) if leaves not in PUBLISHED])
    features = SharedPolicy.features_for(family)
    env = SB3VecEnv(
        family, 48, features=features, observation="links", reward="cost-after-service", max_episode_steps=64
    )
    rate = LinearSchedule(0.01, 0.0001, 1.0)
    model = SlotPPO(
        SharedPolicy,
        env,
        learning_rate=rate,
        n_steps=256,
        batch_size=1_536,
        n_epochs=1,
        gamma=0.95,
        gae_lambda=0.8,
        seed=1_000,
    )
    agent = model.learn(STEPS).agent()
    print(f"It has trained on {model.slots:,} slots, of stars of other sizes.")
    start_table("leaves", "greedy", "greedy, as published", "the shared network", "gcn-dql, as published")
    for leaves, (greedy, learned) in PUBLISHED.items():
        figures = queue("greedy-max-weight", leaves), greedy, queue(agent, leaves), learned
        row(str(leaves), *(f"{figure:.3f}" for figure in figures))
