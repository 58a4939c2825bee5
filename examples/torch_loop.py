"""A policy gradient in plain PyTorch, on the native vector env."""

import gymnasium
import numpy as np
import torch
from torch import nn

from wireless_sched_baselines import compare

ENVS, STEPS, UPDATES, DISCOUNT = 256, 48, 60, 0.9

torch.manual_seed(0)
envs = gymnasium.make_vec(
    "wireless_sched_env:WirelessSched/MultiRate-v0", ENVS, reward="backlog-after-service", max_episode_steps=-1
)
network = nn.Sequential(nn.Linear(6, 32), nn.Tanh(), nn.Linear(32, 3))
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)


def logits(obs: np.ndarray, masks: np.ndarray) -> torch.Tensor:
    """The network corrects a rule that already keeps the queues stable."""
    inputs = torch.as_tensor(obs).log1p()
    scores = network(inputs) + 2 * inputs[:, :3]
    return scores.masked_fill(~torch.as_tensor(masks, dtype=torch.bool), -1e9)


obs, info = envs.reset(seed=1_000)
for _ in range(UPDATES):
    log_probabilities, returns = [], torch.zeros(STEPS + 1, ENVS)
    for step in range(STEPS):
        choice = torch.distributions.Categorical(logits=logits(obs, info["action_mask"]))
        actions, backlog = choice.sample(), obs[:, :3].sum(axis=1)
        obs, rewards, _, _, info = envs.step(actions.numpy())
        log_probabilities.append(choice.log_prob(actions))
        returns[step] = torch.as_tensor(rewards + backlog)  # What this slot took off the backlog.
    for step in reversed(range(STEPS)):
        returns[step] += DISCOUNT * returns[step + 1]
    advantages = returns[:STEPS] - returns[:STEPS].mean(dim=1, keepdim=True)
    optimiser.zero_grad()
    (-advantages * torch.stack(log_probabilities)).mean().backward()
    optimiser.step()


@torch.no_grad()
def learned(obs: np.ndarray, action_masks: np.ndarray) -> np.ndarray:
    return logits(obs, action_masks).argmax(dim=1).numpy()


result = compare([learned], "MultiRate", slots=100_000, seed=0)
print(result)
