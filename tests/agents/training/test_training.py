import json
import random
import re

import gymnasium
import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from wireless_sched_agents import SB3VecEnv, load, train
from wireless_sched_agents.inference import storage
from wireless_sched_agents.inference.agents import MlpAgent
from wireless_sched_agents.sb3 import models
from wireless_sched_agents.sb3.training_env import TrainingEnv
from wireless_sched_agents.training.learning_curve import curve_figure, write_curve
from wireless_sched_agents.training.recipe import Recipe
from wireless_sched_agents.training.validation import Validator
from wireless_sched_baselines import evaluate
from wireless_sched_env import Bernoulli, Poisson, Scenario, Trace, get_scenario
from wireless_sched_env.cli import main

SMALL = {"n_envs": 8, "n_steps": 8, "batch_size": 32}
TINY = {"steps": 192, "settings": SMALL, "progress": False}
TINY_FLAGS = ["--steps", "64", "--slots", "32000", *(f"--set={key}={value}" for key, value in SMALL.items())]
EVOLUTION = ["pretrain", "--steps", "1200", "--set=n_envs=3", "--set=pairs=2", "--set=slots=100"]


def tensors_file(folder):
    (path,) = folder.glob("*.safetensors")
    return path.read_bytes()


@pytest.fixture
def interrupt(monkeypatch):
    """Make the next run stop as at Ctrl-C, just before it saves for the third time."""
    write, calls = storage.write, []

    def interrupted(*arguments, **keywords):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        write(*arguments, **keywords)

    monkeypatch.setattr(storage, "write", interrupted)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return train("TwoLink", seed=4, out=folder, **TINY), folder


@pytest.mark.slow
def test_ppo_learns_on_multi_rate():
    # Exact backlogs: 7.742 for max-weight, 5.975 for the untrained network and 4.292 at best.
    agent = train("MultiRate", steps=200_000, network="link", progress=False)
    assert evaluate(agent, "MultiRate", slots=400_000).backlog < 4.7


@pytest.mark.slow
@pytest.mark.parametrize(("network", "most"), [("link", 4.6), ("priced", 4.2)])
def test_evolution_learns_on_two_link(network, most):
    # Exact backlogs: 4.841 for the untrained link network and 4.112 at best. The priced index has 4.5.
    settings = {"pairs": 16, "slots": 500}
    agent = train("TwoLink", "evolution", 2_000_000, network=network, settings=settings, progress=False)
    assert evaluate(agent, "TwoLink").backlog < most


def test_the_polish_drops_an_agent_that_sb3_has_spoiled():
    ruinous = SMALL | {"learning_rate": 30, "max_grad_norm": 1e6}
    agents = [train("Tiered", **TINY | {"settings": ruinous | {"polish": polish}}) for polish in (0, 1_000)]
    spoiled, saved = (evaluate(agent, "Tiered", slots=100_000).run_backlog for agent in agents)
    assert agents[1].record["polished"] == "the best rule"
    assert saved < 1.02 * 16.0 < spoiled  # 16.0 is the priced index's.


@pytest.mark.slow
def test_training_starts_from_the_rule_that_suits_the_scenario():
    """On Star the priced index has 35.1, and greedy max-weight 32.7."""
    agent = train(
        "Star", "evolution", 400_000, settings={"learning_rate": 0, "pairs": 1, "slots": 200_000}, progress=False
    )
    assert evaluate(agent, "Star", slots=160_000).backlog < 33.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("MultiRate", 1.015 * 4.292),  # the optimum
        ("FourLink", 1.04 * 11.59),  # the optimum
        ("Ofdma", 0.99 * 30.1),  # the priced index
    ],
)
def test_the_default_training_nears_the_optimum_or_beats_the_best_rule(name, most):
    result = evaluate(train(name, seed=1, progress=False), name, slots=4_000_000, seed=1)
    assert result.cost < most


@pytest.mark.slow
@pytest.mark.parametrize("stop", [3, 6], ids=["at the handover", "in the polish"])
def test_a_run_resumed_around_its_polish_ends_as_an_unbroken_one(stop, tmp_path, monkeypatch):
    monkeypatch.setattr(Validator, "measure", lambda self, agent: {"backlog": 1.0, "cost": 1.0, "interval": None})
    monkeypatch.setattr("wireless_sched_agents.training.checkpoints.write_curve", lambda *arguments: None)
    arguments, write = {"steps": 64, "settings": SMALL | {"polish": 3_000}, "progress": False}, storage.write
    whole = train("TwoLink", out=tmp_path / "whole", **arguments)
    assert [axes.get_xlabel() for axes in curve_figure(whole.record).axes] == ["steps of ppo", "steps of evolution"]

    def interrupted(folder, record, *others, **keywords):
        if len(record["curve"]) == stop:
            monkeypatch.setattr(storage, "write", write)
            raise KeyboardInterrupt
        write(folder, record, *others, **keywords)

    monkeypatch.setattr(storage, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train("TwoLink", out=tmp_path / "broken", **arguments)
    monkeypatch.setattr("wireless_sched_agents.training.trials.usable_cores", lambda: 1)
    assert train("TwoLink", out=tmp_path / "broken", resume=True, **arguments).record == whole.record
    assert tensors_file(tmp_path / "broken") == tensors_file(tmp_path / "whole")


@pytest.mark.slow
def test_the_command_says_plainly_when_the_agent_is_behind(run):
    status, out, errors = run("train", "MultiRate", "--network", "link", *TINY_FLAGS)
    assert (status, "priced-index" in out) == (0, True)
    words = " ".join(errors.split())  # Its lines are as wide as the terminal.
    assert re.search(r"% above \S+, the lowest of the other policies. Result: .*max-weight's.* the optimum", words)


def test_only_a_slots_last_pick_is_paid():
    env = TrainingEnv(get_scenario("MultiRate", bands=2), 1, (), None, horizon=5)
    env.warm_up(0)
    assert [env.step(np.array([0]))[1][0] != 0 for _ in range(4)] == [False, True, False, True]


def test_only_a_runaway_env_is_emptied():
    env = TrainingEnv(get_scenario("TwoLink"), 2, (), None, horizon=10)
    before = env.begin_stage(0, np.array([[2, 1], [40, 1]]))
    after = env.without_runaways(before, limit=30)
    assert (after[0].tolist(), after[1, :2].tolist()) == (before[0].tolist(), [0, 0])


def test_the_seed_alone_decides_the_agent(finished, tmp_path):
    for seed in 4, 5:
        train("TwoLink", seed=seed, **TINY).save(tmp_path / str(seed))
    assert tensors_file(tmp_path / "4") == tensors_file(finished[1])
    assert tensors_file(tmp_path / "5") != tensors_file(finished[1])


def test_training_without_a_folder_leaves_no_trace(tmp_path, monkeypatch):
    def globals_now():
        return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy(), torch.get_num_threads()  # noqa: NPY002

    monkeypatch.chdir(tmp_path)
    before = globals_now()
    train("TwoLink", **TINY)
    np.testing.assert_equal(globals_now(), before)
    assert not list(tmp_path.iterdir())


def test_a_resumed_run_ends_as_an_unbroken_one(finished, tmp_path, interrupt):
    with pytest.raises(KeyboardInterrupt):
        train("TwoLink", seed=4, out=tmp_path, **TINY)
    assert load(tmp_path).record["steps_done"] == 64
    with pytest.raises(ValueError, match="began with seed 4, not 5"):
        train("TwoLink", seed=5, out=tmp_path, resume=True, **TINY)
    with pytest.raises(ValueError, match="another scenario"):
        train("MultiRate", seed=4, out=tmp_path, resume=True, **TINY)
    assert train("TwoLink", seed=4, out=tmp_path, resume=True, **TINY).record == finished[0].record
    assert tensors_file(tmp_path) == tensors_file(finished[1])
    assert train("TwoLink", seed=4, out=tmp_path, resume=True, **TINY).record["steps_done"] == 192


def test_a_run_resumes_with_its_own_network_when_none_is_named(tmp_path, interrupt):
    with pytest.raises(KeyboardInterrupt):
        train("TwoLink", network="link", out=tmp_path, **TINY)
    record = train("TwoLink", out=tmp_path, resume=True, **TINY).record
    assert (record["network"], record["steps_done"]) == ("link", 192)


def test_dqn_resumes(tmp_path, interrupt):
    arguments = {"steps": 24, "settings": {"n_envs": 8, "buffer_size": 64}, "out": tmp_path, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        train("TwoLink", "dqn", **arguments)
    curve = train("TwoLink", "dqn", resume=True, **arguments).record["curve"]
    assert [point["steps"] for point in curve] == [0, 8, 16, 24]


@pytest.mark.slow
def test_resumed_pretraining_ends_as_an_unbroken_one(tmp_path, monkeypatch, interrupt, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wireless_sched_agents.training.validation.N_SYSTEMS", 2)
    assert main(EVOLUTION) == 130
    assert "--resume" in capsys.readouterr().err
    assert main([*EVOLUTION, "--resume"]) == main(EVOLUTION) == 0
    first, second = sorted((tmp_path / "runs").iterdir())
    assert tensors_file(first) == tensors_file(second)
    assert load(first).for_env("TwoLink").predict([0, 2, 1, 1])[0] == 1


def test_a_run_is_logged_and_drawn_beside_max_weight_and_the_optimum(finished):
    agent, folder = finished
    assert agent.record["references"]["optimum"] == pytest.approx(4.112, rel=0.003)
    assert agent.record["references"]["max-weight"] == pytest.approx(4.958, rel=0.05)
    logged = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("backlog/agent")
    curve = [(point["steps"], point["backlog"]) for point in agent.record["curve"]]
    np.testing.assert_allclose([(event.step, event.value) for event in logged], curve, rtol=1e-6)
    own, *references = curve_figure(agent.record).axes[0].lines
    np.testing.assert_equal(own.get_xydata(), curve)
    assert [line.get_ydata()[0] for line in references] == list(agent.record["references"].values())
    assert (folder / "learning-curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_is_not_read_as_mathtext_and_unsettled_points_are_drawn(finished, tmp_path):
    curve = [{"steps": 0, "backlog": None, "interval": None}]
    record = finished[0].record | {"scenario": {"name": r"$\nonsense{$"}, "curve": curve, "references": {}}
    write_curve(tmp_path / "curve.png", record)
    assert "no steady state" in [line.get_label() for line in curve_figure(record).axes[0].lines]


def test_an_agent_is_not_overwritten_unasked(finished):
    with pytest.raises(FileExistsError, match="--resume or --overwrite"):
        train("TwoLink", out=finished[1], **TINY)


@pytest.mark.parametrize(
    "scenario",
    [
        get_scenario("Bursty", n_links=3),
        Scenario([Poisson(2), Poisson(1)], [Trace([0, 9, 30, 2]), Trace([4, 4, 0])]),
        get_scenario("TwoLink", load=1.3),
        Scenario([Bernoulli(0), Bernoulli(0.2)], [Bernoulli(0), Bernoulli(1)]),
        Scenario([Bernoulli(0)], [Bernoulli(1)]),
        get_scenario("MultiRate", senders=2, weights=[0, 1, 3], error_rate=0.3, buffer=4),
        get_scenario("MultiRate", conflicts=[]),
    ],
    ids=["markov", "traces", "overload", "dead link", "no traffic", "senders", "no conflicts"],
)
def test_agents_of_odd_scenarios_predict_on_the_plain_env_and_waste_no_slot(scenario):
    agent, env = train(scenario, "maskable-ppo", **TINY), gymnasium.make("WirelessSched/Custom-v0", scenario=scenario)
    obs, info = env.reset(seed=0)
    for _ in range(100):
        action, _ = agent.predict(obs)
        assert info["action_mask"][action]
        obs, *_, info = env.step(action)


def test_a_dropped_packet_costs_as_much_as_one_that_stays_for_ever():
    always = Scenario([Bernoulli(1)] * 2, [Bernoulli(1)] * 2, buffer=2)
    env = TrainingEnv(always, 2, (), None, horizon=10)
    env.begin_stage(0, np.array([[2, 1], [2, 1]]))
    # Both leave two packets after service. Only the second leaves a full queue for the next arrival.
    assert env.step(np.array([0, 1]))[1] == pytest.approx([-2, -2 - 10])


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
def test_the_mlp_agent_acts_as_its_sb3_model(algo):
    recipe = Recipe.checked(get_scenario("MultiRate"), algo, "mlp", None, 0, None, {"n_envs": 256})
    model = models.make_model(recipe, SB3VecEnv("MultiRate", 256), 0)
    agent = MlpAgent(recipe.to_dict(), recipe.scenario, models.scorer_tensors(model.policy))
    obs = np.random.default_rng(0).geometric(0.3, (300, 6)).astype(np.float32) - 1
    useful = obs[:, :3] * obs[:, 3:] > 0
    masks = {"action_masks": useful | ~useful.any(axis=1, keepdims=True)} if algo == "maskable-ppo" else {}
    expected = model.predict(obs, deterministic=True, **masks)[0]
    assert len(set(expected)) > 1
    np.testing.assert_equal(agent.predict(obs)[0], expected)


def test_the_command_trains_compares_and_can_be_run_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "TwoLink", *TINY_FLAGS]) == 0
    table = capsys.readouterr().out
    assert all(word in table for word in ("lcq", "modified-max-weight", "ppo", "multi_rate"))
    assert main(["train", "TwoLink", "--guard-slack", "5", "--json", *TINY_FLAGS]) == 0
    assert load(json.loads(capsys.readouterr().out)["agent_folder"]).guard_slack == 5
    assert load("runs/TwoLink-ppo-1").guard_slack is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algo", "sac"], "unknown algo 'sac'"),
        (["--network", "cnn"], "unknown network 'cnn'"),
        (["--network", "mlp", "--algo", "evolution"], "only the link network"),
        (["--steps", "0"], "steps must be at least 1"),
        (["--seed", "-1"], "seed must be at least 0"),
        (["--set", "gama=0.9"], "Did you mean 'gamma'"),
        (["--set", "gamma=1"], "gamma must be in"),
        (["--set", "gamma"], "KEY=VALUE"),
        (["--slots", "3"], "slots must be"),
        (["--resume"], "no run"),
        (["--resume", "--overwrite", "--out", "x"], "not both"),
        (["--n-links", "100000"], "GiB"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "Symmetric", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
