"""The learner in agents/ppo_single_file.py."""

import ast
import importlib
import re
import runpy
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from stand_in_device import DEVICE, StandInDevice
from wireless_sched_baselines import benchmark, evaluate
from wireless_sched_env import ReferenceEnv, get_family, get_scenario

ROOT = Path(__file__).parents[2]
FILE = ROOT / "agents/ppo_single_file.py"
SWITCHES = runpy.run_path(str(ROOT / "benchmarks/ablation.py"))["SWITCHES"]
ppo = SimpleNamespace(**runpy.run_path(str(FILE)))


def trained(name, slots, module=ppo, **changes):
    torch.manual_seed(100)
    settings, s = module.Settings(**changes), get_scenario(name)
    keywords = module.env_keywords(s, settings) | {"max_episode_steps": -1}
    envs = gymnasium.make_vec(f"WirelessSched/{name}-v0", module.number_of_envs(slots, settings), **keywords)
    network = module.Network(envs, s, settings)
    module.train(network, envs, slots, seed=100)
    return network, envs


def weights(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach().cpu().numpy()


def test_it_has_at_most_300_lines_and_imports_only_our_public_names():
    source = FILE.read_text("utf-8")
    assert len(source.splitlines()) <= 300
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("wireless_sched"):
            assert "." not in node.module
            assert {each.name for each in node.names} <= set(importlib.import_module(node.module).__all__)


@pytest.mark.slow
def test_it_comes_near_the_optimum_on_multirate():
    network, _ = trained("MultiRate", 20_000)
    assert evaluate(network.act, "MultiRate", slots=16_000, seed=100).cost < 1.15 * 4.292  # Max-weight has 7.6.


@pytest.mark.parametrize(
    ("per_slot", "advantages"),
    # The temporal-difference errors are 1, -4.5, 1, -9.5 for each slot, and 0, -4.5, -1, -9.5 for each pick.
    [(True, [-5.625, -6.625, -8.5, -9.5]), (False, [-1.3359375, -5.34375, -3.375, -9.5])],
)
def test_the_advantages_of_two_slots_of_two_picks_follow_the_formula(per_slot, advantages):
    ended = np.array([[False], [True], [False], [True]])
    rollout = {"slot_ended": ended, "restarting": np.zeros_like(ended)}
    rewards, values = np.array([[0.0, -4, 0, -8]]).T, np.array([[1.0, 2, 3, 4, 5]]).T
    settings = ppo.Settings(gae_lambda=0.5, discount_per_slot=per_slot)
    assert ppo.estimate_advantages(rollout, rewards, values, 0.5, settings)[:, 0].tolist() == advantages


def test_the_step_that_resets_an_env_is_no_slot_and_passes_on_no_advantage():
    envs = gymnasium.make_vec("WirelessSched/MultiRate-v0", 1, max_episode_steps=3)
    network = ppo.Network(envs, get_scenario("MultiRate"), ppo.Settings())
    (rollout,) = ppo.rollouts(network, envs, 5, seed=0)
    assert rollout["slot_ended"][:, 0].tolist() == [True, True, True, False, True, True]
    advantages = ppo.estimate_advantages(rollout, np.ones((6, 1)), np.zeros((7, 1)), 1, ppo.Settings(gae_lambda=1))
    assert advantages[:, 0].tolist() == [3, 2, 1, 0, 2, 1]


def test_rollouts_draw_allowed_picks_with_the_networks_probabilities():
    envs = gymnasium.make_vec("WirelessSched/Tiered-v0", 500, max_episode_steps=-1)
    network = ppo.Network(envs, get_scenario("Tiered"), ppo.Settings(n_envs=1_000, rollout_slots=100))
    (rollout,) = ppo.rollouts(network, envs, 20_000, seed=0)
    picked = rollout["actions"][..., None]
    assert np.take_along_axis(rollout["masks"], picked, axis=2).all()
    obs, masks = (torch.from_numpy(each).flatten(0, 1) for each in (rollout["obs"][:-1], rollout["masks"]))
    chances = network(obs, masks).softmax(dim=1).detach().numpy()
    likeliest_was_picked = picked.ravel() == chances.argmax(axis=1)
    assert likeliest_was_picked.mean() == pytest.approx(chances.max(axis=1).mean(), abs=0.01)
    assert likeliest_was_picked.mean() < 0.95


@pytest.mark.parametrize("switch", SWITCHES)
def test_each_switch_changes_what_is_learnt(switch):
    usual, changed = (weights(trained("Ofdma", 100, **{switch: on})[0]) for on in (True, False))
    assert np.isfinite(changed).all()
    assert not np.array_equal(usual, changed)


def test_it_trains_and_acts_on_another_device_as_on_the_cpu():
    on_cpu, envs = trained("Grid", 100)
    obs = envs.step(np.zeros(envs.num_envs, int))[0]
    with StandInDevice():
        network, _ = trained("Grid", 100, device=str(DEVICE))
        assert network.quadratic.device == DEVICE
        np.testing.assert_allclose(weights(network), weights(on_cpu), atol=1e-5)
        np.testing.assert_equal(network.act(obs), on_cpu.act(obs))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("how", ["trace", pytest.param("export", marks=pytest.mark.slow)])
def test_an_exported_network_gives_the_same_logits_for_other_observations(how):
    network, envs = trained("Deadlines", 500)
    rollout = next(ppo.rollouts(network, envs, 500, seed=1))
    obs, masks = (torch.from_numpy(each).flatten(0, 1) for each in (rollout["obs"][:-1], rollout["masks"]))
    if how == "trace":
        exported = torch.jit.trace(network, (obs[:2], masks[:2]))
    else:
        batch = {0: torch.export.Dim("batch")}
        exported = torch.export.export(network, (obs[:2], masks[:2]), dynamic_shapes=(batch, batch)).module()
    torch.testing.assert_close(exported(obs, masks), network(obs, masks))


def test_the_script_logs_saves_and_loads_and_overwrites_nothing(tmp_path, monkeypatch, capsys):
    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["ppo", "WirelessSched/TwoLink-v0", "--evaluation-slots=3200", *flags])
        ppo.main()
        return capsys.readouterr().out

    first = run("--slots=2000", f"--out={tmp_path}", "--no-use-masks")
    assert "ppo-single-file" in first
    assert run("--slots=0", f"--load={tmp_path / 'weights.pt'}", "--no-use-masks") == first
    assert run("--slots=0", "--no-use-masks") != first
    assert EventAccumulator(str(tmp_path)).Reload().Scalars("train/cost")[-1].step == 2_000
    with pytest.raises(SystemExit):
        run(f"--out={tmp_path}")


@pytest.mark.slow
def test_as_a_learner_it_keeps_the_budget_and_is_told_no_distribution():
    report = benchmark([partial(ppo.learn, epochs=1)], ["Deadlines"], [100], slots=100, workers=0, references=False)
    run = next(run for run in report.runs if run.learner == "learn")
    assert (run.error, run.spent, run.told_the_laws, run.guarded) == (None, 100, False, False)


class PricedPicks(ReferenceEnv):
    """A third block shows a price that may be negative. Picking a link costs that, and waiting is free."""

    def start(self):
        self.price, self.paid = 1.0, 0.0

    def transmit(self, link, rate):
        self.paid = self.price
        return super().transmit(link, rate)

    def cost(self):
        paid, self.paid, self.price = self.paid, 0.0, self.np_random.choice([-1.0, 1.0])
        return paid

    def observe(self):
        return np.append(super().observe(), [self.price] * self.scenario.n_links)


def test_on_an_own_env_with_episodes_it_learns_to_send_only_at_a_negative_price():
    torch.manual_seed(100)
    s = get_scenario("TwoLink", buffer=1)
    envs = SyncVectorEnv([lambda: TimeLimit(PricedPicks(s, idle=True), 50)] * 4)
    network = ppo.Network(envs, s, ppo.Settings(horizon=10, n_envs=32))
    ppo.train(network, envs, 4_000, seed=100)
    cheap, dear = network.act(np.array([[1, 1, 1, 1, -1, -1], [1, 1, 1, 1, 1, 1]]))
    assert (cheap < 2, dear) == (True, 2)


@pytest.mark.parametrize("keywords", [{"action": "scores"}, {"observation": "links"}])
def test_an_env_of_another_form_is_refused(keywords):
    envs = gymnasium.make_vec("WirelessSched/MultiRate-v0", **keywords)
    with pytest.raises(ValueError, match="two or more blocks of 3 values"):
        ppo.Network(envs, get_scenario("MultiRate"), ppo.Settings())


@pytest.mark.slow
def test_the_manuals_attention_layer_trains_in_a_copy_of_the_file(tmp_path):
    (layer,) = re.findall(r"^class Attention.*?(?=^```)", (ROOT / "docs/training.md").read_text("utf-8"), re.M | re.S)
    source = FILE.read_text("utf-8").replace("class Network(", f"{layer}\n\nclass Network(")
    (tmp_path / "copy.py").write_text(source.replace("layers = SharedLayers", "layers = Attention"), "utf-8")
    network, _ = trained("MultiRate", 20_000, SimpleNamespace(**runpy.run_path(str(tmp_path / "copy.py"))))
    assert type(network.actor).__name__ == "Attention"
    assert evaluate(network.act, "MultiRate", slots=8_000, seed=100).cost < 1.25 * 4.292


def test_a_family_is_refused(monkeypatch, capsys):
    with pytest.raises(ValueError, match="Cells is a family"):
        ppo.Network(gymnasium.make_vec("WirelessSched/Cells-v0"), get_family("Cells"), ppo.Settings())
    monkeypatch.setattr(sys, "argv", ["ppo", "WirelessSched/Cells-v0"])
    with pytest.raises(SystemExit):
        ppo.main()
    assert "is a family" in capsys.readouterr().err


class ForeignSimulator(gymnasium.Env):
    """Two links that always have a packet and a rate. Picking the link marked in the third block costs 1 less."""

    observation_space, action_space = gymnasium.spaces.Box(0, 1, (6,)), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observe(), {}

    def step(self, action):
        reward = -1.0 - (action != self.marked)
        return self.observe(), reward, False, False, {}

    def observe(self):
        self.marked = self.np_random.integers(2)
        return np.array([1, 1, 1, 1, self.marked == 0, self.marked == 1], np.float32)


@pytest.mark.slow
def test_in_the_benchmark_it_finds_the_optimum_of_another_simulator_and_leaves_its_weights_and_log(tmp_path):
    tasks = {"foreign": ForeignSimulator}
    report = benchmark([ppo.learn], tasks, [100], tmp_path, 4_000, reference_costs={"foreign": 1}, workers=0)
    assert [(run.error, run.score) for run in report.runs] == [(None, 1)]
    (saved,) = tmp_path.rglob("weights.pt")
    assert EventAccumulator(str(saved.parent)).Reload().Scalars("train/cost")[-1].step > 3_800
