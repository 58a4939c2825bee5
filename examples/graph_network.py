"""A graph network of your own, trained on one family's systems and scored on others of any size.

It shows how the parts fit. Its plain policy gradient ends about level with the greedy rule, which is yours to beat.

Usage: python graph_network.py [UPDATES]
"""

import sys

import gymnasium
import numpy as np
import torch
from torch import nn

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare
from wireless_sched_env import Family, get_family

UPDATES = int(sys.argv[1]) if len(sys.argv) > 1 else 150
ENVS, STEPS, DISCOUNT, NOISE, WIDTH = 128, 16, 0.8, 0.5, 16
KEYWORDS = {"observation": "links", "action": "scores"}  # A step is a whole slot, with a score for each link.


class GraphNetwork(nn.Module):
    """Two rounds of messages between links that conflict. They shift greedy max-weight's log score by up to 1."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleList([nn.Linear(2 * 4, WIDTH), nn.Linear(2 * WIDTH, WIDTH)])
        self.last = nn.Linear(WIDTH, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, obs: dict[str, np.ndarray]) -> torch.Tensor:
        conflicts, (queues, rates) = torch.as_tensor(obs["conflicts"]), torch.as_tensor(obs["links"]).unbind(dim=-1)
        degrees = conflicts.sum(dim=-1)
        hidden = torch.stack([queues, rates, queues.minimum(rates), degrees], dim=-1).log1p()
        for layer in self.layers:
            messages = conflicts @ hidden / degrees.clamp(min=1)[..., None]
            hidden = layer(torch.cat([hidden, messages], dim=-1)).relu()
        return queues.log1p() + rates.log1p() + self.last(hidden)[..., 0].tanh()


torch.manual_seed(0)
network = GraphNetwork()
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
envs = gymnasium.make_vec("wireless_sched_env:WirelessSched/Graphs-v0", ENVS, autoreset_mode="SameStep", **KEYWORDS)

obs, _ = envs.reset(seed=1_000)
for _ in range(UPDATES):
    log_chances, returns = [], torch.zeros(STEPS + 1, *obs["present"].shape)
    for step in range(STEPS):
        choice = torch.distributions.Normal(network(obs), NOISE)
        scores, before = choice.sample(), obs
        obs, _, _, truncated, _ = envs.step(scores.numpy())
        log_chances.append(choice.log_prob(scores) * torch.as_tensor(before["present"]))
        # A link is paid for the fall of its own queue and its rivals', in units of the system's mean queue.
        queues, after = before["links"][..., :1], obs["links"][..., :1]
        fall = (queues - after) * ~truncated[:, None, None] / (1 + queues.mean(axis=1, keepdims=True))
        returns[step] = torch.as_tensor(fall + before["conflicts"] @ fall)[..., 0]
    for step in reversed(range(STEPS)):
        returns[step] += DISCOUNT * returns[step + 1]
    optimiser.zero_grad()
    (-returns[:STEPS] * torch.stack(log_chances)).mean().backward()
    optimiser.step()


@torch.no_grad()
def learned(obs: dict[str, np.ndarray]) -> np.ndarray:
    return network(obs).numpy()


unseen = Family(get_family("Graphs", split="test").systems[:6] + get_family("Graphs", split="larger").systems[:2])
policies = {"graph-network": as_trained(learned, **KEYWORDS), "greedy-max-weight": "greedy-max-weight"}
result = compare(policies, unseen)
print(result)
