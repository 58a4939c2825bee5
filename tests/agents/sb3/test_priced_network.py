import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from wireless_sched_agents import LinkPolicy, SB3VecEnv, load
from wireless_sched_agents.inference.agents import LinkAgent
from wireless_sched_agents.inference.networks import features_read
from wireless_sched_agents.inference.priced_inputs import INPUTS, encode, tables
from wireless_sched_agents.sb3.link_network import BARRED, LinkNetwork
from wireless_sched_baselines import PricedIndex, evaluate
from wireless_sched_env import Scenario, get_scenario

NAMES = ["Tiered", "Ofdma", "Grid", "Deadlines", "Lossy"]


def observations(s):
    """What 100 envs show after some random picks."""
    env, rng = SB3VecEnv(s, 100, features=features_read("priced", s)), np.random.default_rng(0)
    env.seed(0)
    env.reset()
    return [env.step(rng.integers(s.n_links, size=100))[0] for _ in range(40)][-1]


def agent_of(network, s):
    weights = {key: tensor.numpy() for key, tensor in network.scorer.state_dict().items()}
    return LinkAgent({"algo": "ppo", "network": "priced", "guard_slack": network.guard_slack}, s, weights, ties="first")


def scrambled(s, slack=None):
    network, generator = LinkNetwork(s.n_links, slack, s), torch.Generator().manual_seed(0)
    for tensor in network.parameters():
        tensor.data = 0.3 * torch.randn(tensor.shape, generator=generator)
    return network.requires_grad_(False)


@pytest.mark.parametrize("slack", [None, 4])
@pytest.mark.parametrize("name", NAMES)
def test_the_compiled_rule_picks_what_torch_picks(name, slack):
    s = get_scenario(name)
    obs, n, network = observations(s), s.n_links, scrambled(s, slack)
    scores = network.forward_actor(torch.from_numpy(obs)).numpy()
    chosen = scores[np.arange(len(obs)), agent_of(network, s).predict(obs)[0]]
    np.testing.assert_allclose(chosen, scores.max(axis=1), atol=1e-4)
    weights = obs[:, :n] * obs[:, n : 2 * n] * (s.link_weights * (1 - s.link_error_rates))
    allowed = (weights > 0) & (weights >= weights.max(axis=1, keepdims=True) - (slack or np.inf))
    np.testing.assert_equal(scores > BARRED, allowed)


@pytest.mark.parametrize("name", ["MultiRate", "Star", "Deadlines"])
def test_untrained_it_is_the_priced_index(name):
    s = get_scenario(name)
    own, index = (
        evaluate(policy, s, slots=32_000).cost_replications
        for policy in (agent_of(LinkNetwork(s.n_links, None, s), s), PricedIndex(ties="first"))
    )
    assert np.mean(own) == pytest.approx(np.mean(index), rel=0.005)


@pytest.mark.parametrize("name", ["Grid", "Deadlines"])
def test_predict_on_the_env_walks_the_evaluators_trajectory(name):
    s = get_scenario(name, buffer=6)
    agent = agent_of(scrambled(s), s)
    by_predict = evaluate(lambda obs: agent.predict(obs)[0], s, slots=320, features=agent.features)
    assert by_predict.cost_replications == evaluate(agent, s, slots=320).cost_replications


def test_a_link_sees_the_rivals_that_can_send():
    s = Scenario.on_off([0.1] * 4, 0.5, conflicts=[(0, 1), (0, 2), (0, 3)])
    batch = encode(np.array([[2, 3, 4, 0, 1, 1, 0, 1]]), tables(s), 4, None)
    hub, leaf = (dict(zip(INPUTS, row, strict=True)) for row in batch.inputs[:2])
    assert [hub["weight_over_rivals"], leaf["weight_over_rivals"]] == pytest.approx(np.log([2 / 5, 3 / 5]), abs=0.006)
    assert [hub["few_rivals"], hub["queue"]] == pytest.approx([-1, np.log(2)], abs=0.006)


def test_it_works_in_plain_sb3_and_survives_its_zip(tmp_path):
    env = gymnasium.make("WirelessSched/Deadlines-v0", features=["head_of_line", "expiring"])
    model = PPO(LinkPolicy, env, n_steps=64, n_epochs=1, seed=0, policy_kwargs={"scenario": "Deadlines"}).learn(64)
    model.save(tmp_path / "model")
    obs = observations(env.unwrapped.scenario)
    np.testing.assert_equal(*(each.predict(obs, deterministic=True)[0] for each in (model, load(tmp_path / "model"))))
    with pytest.raises(ValueError, match=r"features=\['head_of_line', 'expiring'\]"):
        PPO(
            LinkPolicy, SB3VecEnv("Deadlines", features=["expiring", "head_of_line"]), policy_kwargs=model.policy_kwargs
        )
