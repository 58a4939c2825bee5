import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from wireless_sched_agents import LinkDQNPolicy, LinkPolicy, MaskableLinkPolicy, SB3VecEnv, load
from wireless_sched_agents.inference import link_rule
from wireless_sched_agents.inference.agents import LinkAgent
from wireless_sched_agents.sb3.link_network import BARRED, LinkNetwork
from wireless_sched_baselines import evaluate
from wireless_sched_env import get_scenario
from wireless_sched_env.engine import records

FEATURES = LinkPolicy.features
ALGORITHMS = [(PPO, LinkPolicy), (MaskablePPO, MaskableLinkPolicy), (DQN, LinkDQNPolicy)]


def observations(name, count=200):
    """Queues with many zeros among them, beside the scenario's own channels and statistics."""
    env, rng = SB3VecEnv(name, count, features=FEATURES), np.random.default_rng(0)
    env.seed(0)
    obs, n = env.reset(), env.scenario.n_links
    obs[:, :n] = rng.geometric(0.25, (count, n)) - 1
    return obs, n


def scrambled(network):
    generator = torch.Generator().manual_seed(0)
    for tensor in network.parameters():
        tensor.data = 0.3 * torch.randn(tensor.shape, generator=generator)
    return network.requires_grad_(False)


@pytest.mark.parametrize("slack", [None, 4])
@pytest.mark.parametrize("name", ["Tiered", "NearFar", "TwoLink"])
def test_the_compiled_rule_gives_the_scores_of_torch(name, slack):
    obs, n = observations(name)
    network = scrambled(LinkNetwork(n, slack))
    expected = network.forward_actor(torch.from_numpy(obs)).numpy()
    weights = {key: tensor.numpy() for key, tensor in network.scorer.state_dict().items()}
    parameters, scores = link_rule.blank(get_scenario(name)), np.full(expected.shape, -np.inf)
    link_rule.install(parameters, weights)
    slot = np.zeros(1, records.SLOT)
    slot["guard_slack"] = records.NO_GUARD if slack is None else slack
    for row, blocks in enumerate(obs.reshape(len(obs), 5, n)):
        waiting = np.flatnonzero(blocks[0])[::-1]
        links = np.zeros(len(waiting), records.LINK)
        for field, block in zip(["queue", "rate", *FEATURES], blocks, strict=True):
            links[field] = block[waiting]
        link_rule.score_links(links, slot[0], parameters)
        scores[row, waiting] = links["score"]
    np.testing.assert_allclose(np.maximum(scores, BARRED), expected, atol=1e-4)

    weight = obs[:, :n] * obs[:, n : 2 * n]
    allowed = (weight > 0) & (weight >= weight.max(axis=1, keepdims=True) - (slack or np.inf))
    np.testing.assert_equal(expected > BARRED, allowed)

    agent = LinkAgent({"algo": "ppo", "network": "link", "guard_slack": slack}, get_scenario(name), weights)
    chosen = expected[np.arange(len(obs)), agent.predict(obs[:, : 2 * n])[0]]
    np.testing.assert_allclose(chosen, expected.max(axis=1), atol=1e-4)


def test_an_untrained_network_is_modified_max_weight():
    obs, n = observations("Tiered")
    chosen = LinkNetwork(n, None).forward_actor(torch.from_numpy(obs)).argmax(dim=1)
    weight = obs[:, :n] * np.minimum(obs[:, :n], obs[:, n : 2 * n])
    np.testing.assert_equal(weight[np.arange(len(obs)), chosen], weight.max(axis=1))


def test_neither_the_order_of_links_nor_idle_links_matter():
    obs, n = observations("Tiered")
    places = np.random.default_rng(1).permutation(n + 5)[:n]
    wider = np.zeros((len(obs), 5, n + 5), np.float32)
    wider[:, :, places] = obs.reshape(len(obs), 5, n)
    scores, values = scrambled(LinkNetwork(n, None))(torch.from_numpy(obs))
    wide_scores, wide_values = scrambled(LinkNetwork(n + 5, None))(torch.from_numpy(wider).flatten(1))
    np.testing.assert_allclose(wide_scores[:, places], scores, atol=1e-4)
    np.testing.assert_allclose(wide_values, values, atol=1e-4)


@pytest.mark.parametrize(("algorithm", "policy"), ALGORITHMS)
def test_the_policies_work_in_plain_sb3_and_survive_its_zip(algorithm, policy, tmp_path):
    env = gymnasium.make("WirelessSched/MultiRate-v0", features=policy.features, guard_slack=3)
    sizes = {"learning_starts": 8, "buffer_size": 100} if algorithm is DQN else {"n_steps": 64, "n_epochs": 1}
    model = algorithm(policy, env, policy_kwargs={"guard_slack": 3}, learning_rate=0.05, seed=0, **sizes).learn(64)
    model.save(tmp_path / "model")
    loaded, (obs, n) = load(tmp_path / "model"), observations("MultiRate")
    assert type(loaded) is algorithm
    actions = loaded.predict(obs, deterministic=True)[0]
    np.testing.assert_equal(actions, model.predict(obs, deterministic=True)[0])
    weight = obs[:, :n] * obs[:, n : 2 * n]
    assert (weight[np.arange(len(obs)), actions] >= weight.max(axis=1) - 3).all()
    with pytest.raises(ValueError, match="3 links"):
        evaluate(tmp_path / "model.zip", "TwoLink")


@pytest.mark.parametrize("features", [(), FEATURES[::-1], ("head_of_line", "mean_rate", "p_off")])
def test_an_env_with_other_features_is_refused(features):
    with pytest.raises(ValueError, match="needs an env made with features"):
        PPO(LinkPolicy, SB3VecEnv("Tiered", load=3, features=features))
