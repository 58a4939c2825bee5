"""Train PPO and compare it with the baselines: `python agents/train_ppo.py MultiRate`.

Copy it and change it. It takes the options of `wireless-sched train`, and as it stands trains the same agent.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from wireless_sched_agents import LinkPolicy, TrainingRun, run_script

# All but the first are keywords of PPO. `--set KEY=VALUE` changes one for a run. Unless given here,
# `steps`, `gamma` and `polish` follow the scenario. `polish` is the slots of evolution that come after, for each step.
SETTINGS = {
    "n_envs": 256,
    "n_steps": 64,
    "batch_size": 1024,
    "n_epochs": 2,
    "learning_rate": 3e-3,
    "gae_lambda": 0.8,
    "clip_range": 0.2,
    "ent_coef": 0.0,
    "vf_coef": 0.5,
    "max_grad_norm": 0.5,
}


def learn(run: TrainingRun) -> None:
    settings = dict(run.settings)
    rate = settings.pop("learning_rate")
    model = PPO(
        LinkPolicy if run.network != "mlp" else "MlpPolicy",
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
    sys.exit(run_script("ppo", learn, SETTINGS))
