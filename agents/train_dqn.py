"""Train DQN and compare it with the baselines: `python agents/train_dqn.py MultiRate`.

Copy it and change it. It takes the options of `wireless-sched train`, and as it stands trains the same agent.
"""

import sys

from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from wireless_sched_agents import LinkDQNPolicy, TrainingRun, run_script

# All but the first are keywords of DQN. `--set KEY=VALUE` changes one for a run. Unless given here,
# `steps`, `gamma` and `polish` follow the scenario. `polish` is the slots of evolution that come after, for each step.
SETTINGS = {
    "n_envs": 256,
    "train_freq": 1,
    "gradient_steps": 1,
    "batch_size": 512,
    "buffer_size": 100_000,
    "learning_starts": 0,
    "learning_rate": 3e-3,
    "target_update_interval": 1024,
    "exploration_fraction": 0.5,
    "exploration_initial_eps": 0.1,
    "exploration_final_eps": 0.02,
    "max_grad_norm": 10.0,
}


def learn(run: TrainingRun) -> None:
    settings = dict(run.settings)
    rate = settings.pop("learning_rate")
    model = DQN(
        LinkDQNPolicy if run.network != "mlp" else "MlpPolicy",
        run.env,  # Copies of the scenario that never end, as the aim is the steady state.
        learning_rate=LinearSchedule(rate, rate / 100, 1.0),
        policy_kwargs=run.policy_kwargs,
        seed=run.seed,
        device="cpu",
        **settings,
    )
    checkpoints = run.checkpoints(model)  # With --resume, this also brings the model to where it stopped.
    model.learn(run.steps - model.num_timesteps, callback=checkpoints, reset_num_timesteps=False)


if __name__ == "__main__":
    sys.exit(run_script("dqn", learn, SETTINGS))
