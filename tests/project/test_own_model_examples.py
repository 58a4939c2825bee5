"""The examples of changed models, against figures that were computed apart from the project."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

FOLDER = Path(__file__).parents[2] / "examples" / "own_model"
EXAMPLES = ["switching_delay", "age_of_information", "harq", "energy_harvesting"]


def load(example):
    """Return a function that makes the example's env, and the example's names."""
    names = runpy.run_path(str(FOLDER / f"{example}.py"))
    return lambda: names[example.title().replace("_", "")](names["SCENARIO"]), names


def costs(make_env, policy, slots, n_envs=8):
    """Return each slot's cost, averaged over the envs."""
    envs, history = [make_env() for _ in range(n_envs)], []
    obs = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for _ in range(slots // n_envs):
        steps = [env.step(action) for env, action in zip(envs, policy(np.array(obs)).tolist(), strict=True)]
        obs = [step[0] for step in steps]
        history.append(-sum(step[1] for step in steps) / n_envs)
    return np.array(history)


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_checkers_of_gymnasium_and_sb3_pass(example):
    from stable_baselines3.common import env_checker

    for check in (check_env, env_checker.check_env):
        check(load(example)[0]())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "policy", "cost", "slots"),
    [
        ("switching_delay", "stay_while_useful", 17.7, 2_000_000),
        ("age_of_information", "largest_weighted_age", 140.4, 80_000),
        ("age_of_information", "whittle_index", 130.0, 80_000),
        ("harq", "largest_queue_times_rate", 3.147, 600_000),
        ("energy_harvesting", "blind_to_the_battery", 4.374, 600_000),
    ],
)
def test_a_policy_has_its_known_cost(example, policy, cost, slots):
    make_env, names = load(example)
    measured = costs(make_env, names[policy], slots)[2_000:].mean()
    print(f"{example}, {policy}: {measured:.4g}")
    assert measured == pytest.approx(cost, rel=0.03)


@pytest.mark.slow
def test_under_a_switching_delay_max_weights_backlog_grows_without_bound():
    history = costs(load("switching_delay")[0], lambda obs: (obs[:, :2] * obs[:, 2:4]).argmax(axis=1), 10**5, 1)
    first_half, second_half = history.reshape(2, -1).mean(axis=1)
    assert second_half > 2.5 * first_half  # Linear growth gives 3.
