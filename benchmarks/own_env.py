"""The time of scoring a batched policy on a user's env, beside a bare loop over the same envs."""

import numpy as np
from timing import faster, side_by_side, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_env import ReferenceEnv

ENVS, WARM_UP, MEASURED = 16, 500, 2_000


def make_env():
    return ReferenceEnv("MultiRate")


def policy(obs):
    return (obs[:, :3] * obs[:, 3:]).argmax(axis=1)


def bare_loop():
    envs = [make_env() for _ in range(ENVS)]
    obs = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for _ in range(WARM_UP + MEASURED):
        obs = [env.step(action)[0] for env, action in zip(envs, policy(np.array(obs)), strict=True)]


def scored():
    evaluate(policy, make_env, slots=ENVS * MEASURED, warm_up=WARM_UP, progress=False)


if __name__ == "__main__":
    start_table("work", "beside", "measured", "ratio", "target", "outcome")
    steps = ENVS * (WARM_UP + MEASURED)
    faster("`evaluate` on `ReferenceEnv`", "a bare loop", side_by_side(scored, bare_loop, 7), (steps, steps), 1 / 1.5)
