import json
import runpy
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from wireless_sched_agents import SB3VecEnv, SharedPolicy, SlotPPO, load, train
from wireless_sched_agents.inference import storage
from wireless_sched_agents.sb3 import learners
from wireless_sched_agents.sb3.compiled_actor import CompiledActor
from wireless_sched_agents.sb3.rollout_averages import RolloutAverages
from wireless_sched_agents.training.validation import Validator
from wireless_sched_baselines import benchmark, evaluate
from wireless_sched_baselines.experiments.learning.runs import run_learner
from wireless_sched_baselines.experiments.learning.suites import Problem, Suite
from wireless_sched_env import Bernoulli, Poisson, get_scenario
from wireless_sched_env.engine import RuleRun, Simulator

ROOT = Path(__file__).parents[3]
SMALL = {"n_envs": 4, "n_steps": 16, "batch_size": 32}


def model_on(name, copies=4, **keywords):
    s = get_scenario(name)
    env = SB3VecEnv(s, copies, features=SharedPolicy.features_for(s), max_episode_steps=-1)
    return SlotPPO(SharedPolicy, env, **{"n_steps": 16, "batch_size": 32, "n_epochs": 1, "seed": 0} | keywords)


def scramble(module):
    for parameter in module.parameters():
        parameter.data += 0.2 * torch.randn(parameter.shape, generator=torch.Generator().manual_seed(1))


@pytest.mark.parametrize("name", ["MultiRate", "Deadlines", "Grid", "Ofdma", "Late", "Battery"])
def test_the_compiled_agent_picks_as_the_torch_network_does(name):
    model = model_on(name, copies=32)
    scramble(model.policy.mlp_extractor.scorer)
    agent, obs = model.agent().for_env(model.env), model.env.reset()
    for _ in range(40):
        picks = model.predict(obs, deterministic=True)[0]
        useful = model.env.action_masks()[np.arange(32), picks]
        assert useful.all()
        np.testing.assert_equal(agent.predict(obs)[0], picks)
        obs = model.env.step(picks)[0]


def test_rollouts_draw_their_picks_with_the_chances_that_ppo_is_given():
    model = model_on("MultiRate")
    scramble(model.policy.mlp_extractor.scorer)
    obs = np.array([[3, 3, 1, 1, 1, 4]], np.float32)
    actor = CompiledActor.of(model.policy)
    picks = (actor.scores(obs) + actor.noise(20_000)).argmax(axis=1)
    chances = model.policy.get_distribution(torch.from_numpy(obs)).distribution.probs[0].detach().numpy()
    assert 0.05 < chances.max() < 0.9
    np.testing.assert_allclose(np.bincount(picks) / 20_000, chances, atol=0.012)


def test_it_acts_alike_on_systems_that_differ_only_in_their_laws():
    model, s = model_on("Deadlines"), get_scenario("Deadlines")
    scramble(model.policy.mlp_extractor.scorer)
    other = s.replace(arrivals=[Poisson(0.01)] * 8, channels=[Bernoulli(0.5)] * 8, error_rate=0.3)
    np.testing.assert_equal(model.agent().parameters(s, 8), model.agent().parameters(other, 8))


def test_the_discount_and_lambda_count_slots_and_not_picks():
    model = model_on("Ofdma", n_steps=36, gamma=0.5, gae_lambda=0.6, learning_rate=0).learn(1)
    # The critic is 0, so an advantage is the discounted sum of the standardised rewards of the slots to come.
    paid = model.rollout_buffer.rewards[5::6]
    scaled = (paid - paid.mean()) / (10 * paid.std())
    right = [sum(0.3 ** (later - slot) * scaled[later] for later in range(slot, 6)) for slot in range(6)]
    np.testing.assert_allclose(model.rollout_buffer.advantages.reshape(4, 36).T, np.repeat(right, 6, 0), atol=1e-6)
    assert model.slots == 4 * 6


def test_the_control_variate_has_mean_0_whichever_link_is_picked():
    rng, shape = np.random.default_rng(0), (20_000, 4, 2)
    picks = rng.integers(2, size=(*shape[:2], 1))
    sent = 1.0 * (picks == np.arange(2))
    arrived, delivered = rng.random(shape) < [0.2, 0.1], rng.random(shape) < [0.3, 0.8]
    found = RolloutAverages(2).innovations(arrived - sent * delivered, sent, np.ones(shape[:2], bool))
    np.testing.assert_allclose(found, arrived - [0.2, 0.1] - sent * (delivered - [0.3, 0.8]), atol=0.012)


def test_it_learns_multi_rate_from_nothing_and_is_told_no_law():
    learner, max_weight = benchmark(["shared"], ["MultiRate"], seeds=1, slots=20_000, workers=0).runs
    assert learner.curve[0] < 0.8 < 0.9 < learner.score
    assert (learner.told_the_laws, learner.guarded, max_weight.score < 0.6) == (False, False, True)


@pytest.mark.parametrize("name", ["maskable_ppo", "ppo", "dqn"])
def test_a_stock_learner_keeps_its_budget_and_is_labelled(name):
    problem = Problem(get_scenario("TwoLink"), 4.112, True, 3_200)
    run = run_learner(name, getattr(learners, name), Suite("test", (problem,), 640), problem, 0)
    assert (run.spent, run.told_the_laws, run.guarded) == (640, False, name != "maskable_ppo")


def test_scoring_an_sb3_model_at_the_marks_leaves_its_weights_and_statistics_as_they_would_be():
    def learner(task, submits, kept):
        env = VecNormalize(SB3VecEnv(task, 4))
        kept += [PPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1, seed=task.seed), env]
        task.submit(kept[0] if submits else "lcq")
        kept[0].learn(10**9)

    problem, both = Problem(get_scenario("TwoLink"), 4.112, True, 3_200), ([], [])
    for submits, kept in zip((True, False), both, strict=True):
        run_learner("it", partial(learner, submits=submits, kept=kept), Suite("test", (problem,), 640), problem, 0)
    (scored, statistics), (alone, others) = both
    np.testing.assert_equal(scored.policy.parameters_to_vector(), alone.policy.parameters_to_vector())
    np.testing.assert_equal(statistics.obs_rms.mean, others.obs_rms.mean)


@pytest.fixture
def no_curve(monkeypatch):
    monkeypatch.setattr(Validator, "__init__", lambda self, recipe: setattr(self, "references", {}))
    monkeypatch.setattr(Validator, "measure", lambda self, agent: {"backlog": 1.0, "interval": None})
    monkeypatch.setattr("wireless_sched_agents.training.checkpoints.write_curve", lambda *arguments: None)


def test_it_is_saved_resumed_and_scored_like_any_agent(tmp_path, monkeypatch, no_curve):
    arguments = {"network": "shared", "steps": 384, "settings": SMALL, "progress": False}
    whole, write = train("Deadlines", out=tmp_path / "whole", **arguments), storage.write

    def interrupted(folder, record, *others, **keywords):
        write(folder, record, *others, **keywords)
        if record["steps_done"] == 192:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(storage, "write", interrupted)
        train("Deadlines", out=tmp_path / "broken", **arguments)
    train("Deadlines", out=tmp_path / "broken", resume=True, **arguments)
    records = [json.loads((tmp_path / name / "agent.json").read_text()) for name in ("whole", "broken")]
    assert records[0] == records[1]  # The record holds the digest of the weights.
    assert (records[0]["slots_used"], records[0]["format_version"]) == (384, 3)
    first, second = (evaluate(x, "Deadlines", slots=3_200) for x in (whole, load(tmp_path / "whole")))
    assert (first.replications, first.policy, first.labels) == (second.replications, "ppo (shared)", ())
    with pytest.raises(ValueError, match="each of 8 links, but MultiRate has 3"):
        evaluate(whole, "MultiRate")


def test_the_default_agents_record_counts_every_slot_that_was_simulated_and_its_row_says_what_it_is(monkeypatch):
    counted, step, advance = [], Simulator.step, RuleRun.advance

    def counting(method):
        def wrapper(simulator, *arguments):
            before = simulator.slots.sum()
            outcome = method(simulator, *arguments)
            counted.append(simulator.slots.sum() - before)
            return outcome

        return wrapper

    with monkeypatch.context() as patch:
        patch.setattr(Simulator, "step", counting(step))
        patch.setattr(RuleRun, "advance", counting(advance))
        agent = train("TwoLink", steps=64, settings=SMALL | {"polish": 3_000}, progress=False)
    assert agent.record["slots_used"] == sum(counted) > agent.record["polish_steps"] + 64
    assert "ppo (told laws, polished)" in repr(evaluate(agent, "TwoLink", slots=3_200))


def test_a_zip_of_it_is_scored_as_its_agent_is(tmp_path):
    model = model_on("Star").learn(64)
    scramble(model.policy.mlp_extractor.scorer)
    model.save(tmp_path / "model.zip")
    first, second = (evaluate(x, "Star", slots=32) for x in (f"{tmp_path / 'model.zip'}:wrapper=none", model.agent()))
    assert first.replications == second.replications


def test_what_it_cannot_train_on_is_refused():
    for keywords, words in [({"preset": "learning"}, "no preset"), ({"action": "scores"}, "the action 'link'")]:
        with pytest.raises(ValueError, match=words):
            SlotPPO(SharedPolicy, SB3VecEnv("MultiRate", **keywords))
    with pytest.raises(ValueError, match="with the algo 'ppo'"):
        train("MultiRate", "dqn", network="shared")


@pytest.mark.slow
def test_the_plain_script_nears_the_optimum(capsys):
    runpy.run_path(str(ROOT / "agents" / "train_shared.py"))["main"]("MultiRate")
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("ppo (shared)"))
    assert float(row.split()[3]) < 1.02 * 4.292


@pytest.mark.slow
@pytest.mark.parametrize(("name", "max_weight"), [("MultiRate", 7.742), ("Tiered", 42.0)])
@pytest.mark.parametrize("seed", range(3))
def test_ppo_with_all_of_its_defaults_beats_max_weight_under_the_preset(name, max_weight, seed):
    env = gymnasium.make(f"WirelessSched/{name}-v0", preset="learning")
    result = evaluate(PPO("MlpPolicy", env, seed=seed).learn(100_000), name, seed=2**40)
    print(result)
    assert result.cost_interval[1] < max_weight
