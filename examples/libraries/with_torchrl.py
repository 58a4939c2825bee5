"""TorchRL's PPO, on the native vector env, with masked actions."""

import gymnasium
import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare

SLACK = 8  # The guard keeps queues from running away while the network is still poor.

torch.manual_seed(0)
keywords = {"guard_slack": SLACK, "reward": "cost-after-service", "max_episode_steps": -1, "autoreset_mode": "SameStep"}
env = GymWrapper(gymnasium.make_vec("WirelessSched/MultiRate-v0", 64, **keywords), categorical_action_encoding=True)
env.set_seed(1_000)


class Perceptron(MLP):
    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return super().forward(obs.log1p())


class Scores(Perceptron):
    def forward(self, obs: torch.Tensor, masks: torch.Tensor) -> torch.Tensor:
        return super().forward(obs).masked_fill(masks == 0, -1e9)


scores = Scores(6, 3, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(scores, ["observation", "action_mask"], ["logits"]),
    ["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(Perceptron(6, 1, num_cells=[64, 64]))
advantages = GAE(gamma=0.95, lmbda=0.8, value_network=critic)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), lr=2e-3)

state = env.reset()
for _ in range(80):
    with torch.no_grad():
        batch = env.rollout(32, actor, tensordict=state, auto_reset=False)
        state = env.step_mdp(batch[:, -1])
        batch["next", "reward"] = (batch["next", "reward"] + 5) / 30
        batch = advantages(batch).reshape(-1)
    for rows in torch.cat([torch.randperm(len(batch)) for _ in range(2)]).split(512):
        parts = loss(batch[rows])
        optimiser.zero_grad()
        (parts["loss_objective"] + parts["loss_critic"]).backward()
        nn.utils.clip_grad_norm_(loss.parameters(), 0.5)
        optimiser.step()


@torch.no_grad()
def learned(obs: np.ndarray, action_masks: np.ndarray) -> torch.Tensor:
    return scores(torch.as_tensor(obs), torch.as_tensor(action_masks)).argmax(dim=1)


print(compare([as_trained(learned, guard_slack=SLACK)], "MultiRate", batch=256))
