"""A stock model is scored by a copy without torch. The right value is that of a function that calls its `predict`."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from wireless_sched_agents import SB3VecEnv, as_trained
from wireless_sched_baselines import evaluate
from wireless_sched_env import get_scenario

S = get_scenario("MultiRate", buffer=8)


def model_of(kind, env=None, **policy_kwargs):
    """Large random weights stand for training, so that the picks depend on the observation."""
    model = kind("MlpPolicy", env or SB3VecEnv(S), seed=0, policy_kwargs=policy_kwargs)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, 0, 0.3)
    return model


def score(policy, **options):
    return evaluate(policy, S, slots=1_600, **options).replications


def by_predict(model, change=lambda obs: obs):
    if isinstance(model, MaskablePPO):
        return lambda obs, action_masks: model.predict(obs, deterministic=True, action_masks=action_masks)[0]
    return lambda obs: model.predict(change(obs), deterministic=True)[0]


@pytest.fixture
def torch_calls(monkeypatch):
    calls, own = [], BasePolicy.obs_to_tensor
    monkeypatch.setattr(BasePolicy, "obs_to_tensor", lambda self, obs: calls.append(1) or own(self, obs))
    return calls


@pytest.mark.parametrize(
    ("kind", "policy_kwargs"),
    [
        (PPO, {}),
        (A2C, {"net_arch": []}),
        (DQN, {}),
        (MaskablePPO, {"net_arch": {"pi": [9, 5, 7], "vf": [4]}, "activation_fn": torch.nn.ELU}),
        (PPO, {"activation_fn": torch.nn.LeakyReLU, "share_features_extractor": False}),
    ],
)
def test_stock_models_act_as_predict_does_with_few_calls_to_torch(kind, policy_kwargs, torch_calls, tmp_path):
    (model := model_of(kind, **policy_kwargs)).save(tmp_path / "model.zip")
    live, zipped = score(model), score(tmp_path / "model.zip")
    assert len(torch_calls) < 100
    assert live == zipped == score(by_predict(model))


def test_normalising_and_scores_are_copied_too(torch_calls):
    env = VecNormalize(SB3VecEnv(S, action="scores"))
    env.obs_rms.mean[:], env.obs_rms.var[:] = 2, 9
    result = score(model := model_of(PPO, env))
    assert len(torch_calls) < 50
    assert result == score(by_predict(model, env.normalize_obs), action="scores")


def test_a_frame_stack_starts_afresh_when_the_copy_is_given_up():
    model = model_of(PPO, VecFrameStack(SB3VecEnv(S), 2))
    usual = score(model)
    calls = iter(range(10**6))
    model.policy.action_net.register_forward_hook(lambda *given: -given[2] if next(calls) == 20 else given[2])
    assert score(model) == usual


@pytest.mark.parametrize("oddity", ["activation", "hook", "late hook"])
def test_a_model_that_cannot_be_copied_is_called_for_every_slot(oddity, torch_calls):
    model = model_of(PPO, activation_fn=torch.nn.GELU if oddity == "activation" else torch.nn.Tanh)
    seen = {}
    if oddity != "activation":  # The late one shows only at full queues, which the first batches do not have.
        least = 24 if oddity == "late hook" else 0
        model.policy.register_forward_pre_hook(pytest.fail)
        model.policy.pi_features_extractor.register_forward_hook(lambda _, obs, out: seen.update(obs=obs[0]))
        model.policy.action_net.register_forward_hook(
            lambda _, latent, out: torch.where(seen["obs"][:, :3].sum(1, keepdim=True) >= least - 8, -out, out)
        )
    result = score(model)
    assert len(torch_calls) > 1_000
    assert result == score(by_predict(model))


def test_a_zip_keeps_the_keywords_of_an_env_from_gymnasium_make(tmp_path):
    keywords = {"guard_slack": 9, "features": ["throughput"], "throughput_window": 5}
    model = model_of(PPO, make_vec_env("WirelessSched/Custom-v0", env_kwargs={"scenario": S, **keywords}))
    model.policy.mlp_extractor.policy_net[0].weight.data[:, 6:] *= 30  # So that the feature matters.
    model.save(tmp_path / "model.zip")
    right = score(as_trained(by_predict(model), **keywords))
    assert score(tmp_path / "model.zip") == right
    assert score(by_predict(model), guard_slack=9, features=["throughput"]) != right
    with pytest.raises(ValueError, match=r"trained with the throughput_window 5\.0, not 9"):
        as_trained(tmp_path / "model.zip", throughput_window=9)


def test_a_model_keeps_its_own_kind_of_action():
    model = model_of(PPO)
    assert score(model, action="scores") == score(model)
    with pytest.raises(ValueError, match="on 2 bands"):
        evaluate(model_of(PPO, SB3VecEnv(S, action="scores")), S.replace(bands=2))
    with pytest.raises(ValueError, match="16 rows of 3 scores"):
        score(lambda obs: np.zeros(len(obs), int), action="scores")
