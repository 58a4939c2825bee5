"""skrl's PPO, on the native vector env."""

import gymnasium
import numpy as np
import torch
from skrl.agents.torch.ppo import PPO, PPO_CFG
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare

SLACK = 8  # The guard keeps queues from running away while the network is still poor.

set_seed(1_000)
keywords = {"guard_slack": SLACK, "reward": "cost-after-service", "max_episode_steps": -1}
env = wrap_env(gymnasium.make_vec("WirelessSched/MultiRate-v0", 64, **keywords))
spaces = {"observation_space": env.observation_space, "action_space": env.action_space, "device": env.device}


class Perceptron(Model):
    def __init__(self, outputs: int) -> None:
        Model.__init__(self, **spaces)
        self.layers = nn.Sequential(nn.Linear(6, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))

    def compute(self, inputs: dict, role: str = "") -> tuple[torch.Tensor, dict]:
        return self.layers(inputs["observations"].log1p()), {}


class Actor(CategoricalMixin, Perceptron):
    def __init__(self) -> None:
        Perceptron.__init__(self, 3)
        CategoricalMixin.__init__(self)


class Critic(DeterministicMixin, Perceptron):
    def __init__(self) -> None:
        Perceptron.__init__(self, 1)
        DeterministicMixin.__init__(self)


actor = Actor()
settings = PPO_CFG(rollouts=32, learning_epochs=4, mini_batches=8, discount_factor=0.95, gae_lambda=0.8)
settings.learning_rate, settings.rewards_shaper = 2e-3, lambda rewards, *_: (rewards + 5) / 30
settings.experiment.write_interval = settings.experiment.checkpoint_interval = 0
memory = RandomMemory(memory_size=32, num_envs=env.num_envs, device=env.device)
agent = PPO(models={"policy": actor, "value": Critic()}, memory=memory, cfg=settings, **spaces)
SequentialTrainer(
    env=env, agents=agent, cfg={"timesteps": 3_000, "headless": True, "disable_progressbar": True}
).train()


@torch.no_grad()
def learned(obs: np.ndarray) -> torch.Tensor:
    return actor.compute({"observations": torch.as_tensor(obs, device=env.device)})[0].argmax(dim=1)


print(compare([as_trained(learned, guard_slack=SLACK)], "MultiRate", batch=256))
