"""Tianshou's PPO as a learner in `benchmark`, under the preset."""

import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from wireless_sched_baselines import Task, benchmark


def tianshou_ppo(task: Task) -> None:
    torch.manual_seed(task.seed)
    envs = DummyVectorEnv([lambda: task.make_env(preset="learning")] * 16)
    bodies = [Net(state_shape=2 * task.n_links, hidden_sizes=[64, 64]) for _ in range(2)]
    actor = DiscreteActor(preprocess_net=bodies[0], action_shape=task.n_links, softmax_output=False)
    ppo = PPO(
        policy=DiscreteActorPolicy(actor=actor, action_space=envs.action_space[0]),
        critic=DiscreteCritic(preprocess_net=bodies[1]),
        optim=AdamOptimizerFactory(lr=2e-3),
        gamma=0.9,
        gae_lambda=0.6,
        ent_coef=0,
    )
    task.submit(lambda obs: actor(obs)[0].argmax(dim=1))  # It is shown what the task's envs show.
    training = OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(1_024, len(envs))),
        max_epochs=1,
        epoch_num_steps=10**9,  # The task stops it.
        collection_step_num_env_steps=1_024,
        batch_size=128,
        update_step_num_repetitions=4,
        show_progress=False,
        verbose=False,
    )
    ppo.run_training(training)


if __name__ == "__main__":
    print(benchmark([tianshou_ppo], ["MultiRate"], seeds=2, slots=40_000))
