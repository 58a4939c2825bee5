"""Tianshou's PPO, on copies of the single env."""

import gymnasium
import numpy as np
import torch
from gymnasium.wrappers import TransformObservation, TransformReward
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from wireless_sched_agents import as_trained
from wireless_sched_baselines import compare

SLACK = 8  # The guard keeps queues from running away while the network is still poor.


def make() -> gymnasium.Env:
    env = gymnasium.make("WirelessSched/MultiRate-v0", guard_slack=SLACK, reward="cost-after-service")
    return TransformReward(TransformObservation(env, np.log1p, None), lambda reward: (reward + 5) / 30)


torch.manual_seed(0)
envs = DummyVectorEnv([make] * 32)
envs.seed(1_000)
bodies = [Net(state_shape=6, hidden_sizes=[64, 64]) for _ in range(2)]
actor = DiscreteActor(preprocess_net=bodies[0], action_shape=3, softmax_output=False)
ppo = PPO(
    policy=DiscreteActorPolicy(actor=actor, action_space=make().action_space),
    critic=DiscreteCritic(preprocess_net=bodies[1]),
    optim=AdamOptimizerFactory(lr=2e-3),
    gamma=0.95,
    gae_lambda=0.8,
    ent_coef=0,
)
training = OnPolicyTrainerParams(
    training_collector=Collector(ppo, envs, VectorReplayBuffer(2_048, len(envs))),
    max_epochs=1,
    epoch_num_steps=100_000,
    batch_size=256,
    update_step_num_repetitions=4,
    show_progress=False,
)
ppo.run_training(training)


@torch.no_grad()
def learned(obs: np.ndarray) -> torch.Tensor:
    return actor(np.log1p(obs))[0].argmax(dim=1)


print(compare([as_trained(learned, guard_slack=SLACK)], "MultiRate", batch=256))
