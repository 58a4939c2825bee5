"""PPO in one file of plain PyTorch, in the manner of CleanRL, with masked actions."""

import gymnasium
import numpy as np
import torch
from torch import nn

from wireless_sched_baselines import compare

ENVS, STEPS, UPDATES, GAMMA, LAMBDA = 128, 32, 60, 0.95, 0.8

torch.manual_seed(0)
envs = gymnasium.make_vec("WirelessSched/MultiRate-v0", ENVS, reward="cost-after-service", max_episode_steps=-1)
actor, critic = (nn.Sequential(nn.Linear(6, 64), nn.Tanh(), nn.Linear(64, outputs)) for outputs in (3, 1))
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=5e-3)


def choice(obs: torch.Tensor, masks: torch.Tensor) -> torch.distributions.Categorical:
    """The network corrects a rule that prefers long queues, so that none runs away at first."""
    logits = actor(obs.log1p()) + 2 * obs[..., :3].log1p()
    return torch.distributions.Categorical(logits=logits.masked_fill(masks == 0, -1e9))


obs, info = envs.reset(seed=1_000)
for _ in range(UPDATES):
    seen, masks = torch.zeros(STEPS + 1, ENVS, 6), torch.zeros(STEPS, ENVS, 3)
    actions, rewards, advantages = torch.zeros(STEPS, ENVS, dtype=torch.long), *torch.zeros(2, STEPS + 1, ENVS)
    with torch.no_grad():
        for step in range(STEPS):
            seen[step], masks[step] = torch.as_tensor(obs), torch.as_tensor(info["action_mask"])
            actions[step] = choice(seen[step], masks[step]).sample()
            obs, reward, _, _, info = envs.step(actions[step].numpy())
            rewards[step] = torch.as_tensor(reward + 4) / 30
        seen[STEPS] = torch.as_tensor(obs)
        values, before = critic(seen.log1p())[..., 0], choice(seen[:-1], masks).log_prob(actions)
        for step in reversed(range(STEPS)):
            td_error = rewards[step] + GAMMA * values[step + 1] - values[step]
            advantages[step] = td_error + GAMMA * LAMBDA * advantages[step + 1]
    for rows in torch.cat([torch.randperm(STEPS) for _ in range(2)]).split(8):
        gain = (advantages[rows] - advantages[rows].mean()) / advantages[rows].std()
        ratio = (choice(seen[rows], masks[rows]).log_prob(actions[rows]) - before[rows]).exp()
        misfit = critic(seen[rows].log1p())[..., 0] - values[rows] - advantages[rows]
        optimiser.zero_grad()
        (misfit.square().mean() - torch.min(ratio * gain, ratio.clamp(0.8, 1.2) * gain).mean()).backward()
        optimiser.step()


@torch.no_grad()
def learned(obs: np.ndarray, action_masks: np.ndarray) -> torch.Tensor:
    return choice(torch.as_tensor(obs), torch.as_tensor(action_masks)).mode


print(compare([learned], "MultiRate", batch=256))
