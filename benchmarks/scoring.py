"""Scoring a user's own model, beside the slow way to the same figure. Run it on an idle machine."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from timing import Work, faster, side_by_side, start_table

from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines import evaluate

SLOTS, SLACK = 1_000_000, 8  # The guard keeps these untrained networks stable.


def scoring(policy: Any, slots: int = SLOTS, **options: Any) -> Work:
    return lambda: evaluate(policy, "MultiRate", slots=slots, guard_slack=SLACK, progress=False, **options)


def models() -> None:
    for label, normalised in ("", False), (", normalised", True):
        env = VecNormalize(SB3VecEnv("MultiRate"), norm_obs=normalised)
        model = PPO("MlpPolicy", env, seed=0)

        def predict(obs: Any, model: PPO = model, env: VecNormalize = env) -> Any:
            return model.predict(env.normalize_obs(obs) if env.norm_obs else obs, deterministic=True)[0]

        times = side_by_side(scoring(model, SLOTS // 2), scoring(predict, SLOTS // 2), rounds=3)
        faster(f"`evaluate` of an SB3 MLP{label}", "calling its `predict`", times, (SLOTS // 2,) * 2, 20)


def functions() -> None:
    layers = [torch.nn.Linear(6, 64), torch.nn.Tanh(), torch.nn.Linear(64, 64), torch.nn.Tanh(), torch.nn.Linear(64, 3)]
    network = torch.nn.Sequential(*layers).requires_grad_(False)

    def policy(obs: Any) -> Any:
        return network(torch.as_tensor(obs)).argmax(dim=1)

    times = side_by_side(scoring(policy, batch=256), scoring(policy), rounds=3)
    faster("`evaluate` of a torch function, `batch=256`", "16 at a time", times, (SLOTS, SLOTS), 5)


if __name__ == "__main__":
    start_table("work", "beside", "measured", "ratio", "target", "")
    models()
    functions()
