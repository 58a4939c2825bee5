import json
import pickle
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from wireless_sched_agents import Pretrained2, load, train
from wireless_sched_agents.inference import storage
from wireless_sched_baselines import evaluate
from wireless_sched_env import get_scenario

SETTINGS = {"n_envs": 8, "n_steps": 8, "batch_size": 32}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    root, agents = tmp_path_factory.mktemp("saved"), {}
    for network in "link", "mlp":
        agent = train("MultiRate", steps=128, seed=3, network=network, guard_slack=6, settings=SETTINGS, progress=False)
        agent.save(root / network)
        agents[network] = agent, root / network
    return agents


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved["link"][1], tmp_path / "copy")


@pytest.mark.parametrize("network", ["link", "mlp"])
def test_a_loaded_agent_is_the_saved_one_and_keeps_its_guard(saved, network):
    agent, folder = saved[network]
    loaded, obs = load(folder), np.random.default_rng(0).integers(5, size=(300, 6))
    actions = pickle.loads(pickle.dumps(loaded)).predict(obs)[0]
    np.testing.assert_equal(actions, agent.predict(obs)[0])
    weight = obs[:, :3] * obs[:, 3:]
    assert (weight[np.arange(len(obs)), actions] >= weight.max(axis=1) - 6).all()
    assert (loaded.scenario, loaded.record["seed"], loaded.guard_slack) == (get_scenario("MultiRate"), 3, 6)
    assert {"torch", "stable-baselines3", "wireless-sched-env"} <= set(loaded.record["versions"])


def test_an_agent_that_does_not_fit_says_so(saved):
    with pytest.raises(ValueError, match="3 links of MultiRate, but TwoLink has 2"):
        evaluate(saved["mlp"][1], "TwoLink")
    for agent, _ in saved.values():
        with pytest.raises(ValueError, match="3 links"):
            agent.predict(np.ones(12))


def test_errors_name_the_features_and_keywords_that_an_agent_takes():
    env = gymnasium.make("WirelessSched/Deadlines-v0", features=["head_of_line", "expiring"])
    with pytest.raises(ValueError, match=r"got 16\. It reads an env made with features=\['head_of_line', 'expiring'\]"):
        Pretrained2(env).predict(np.zeros(16))
    with pytest.raises(TypeError, match="load takes no 'env'"):
        load("anywhere", env=env)


def test_a_link_agent_moves_to_another_env(saved):
    env = gymnasium.make("WirelessSched/Tiered-v0", features=["head_of_line"])
    obs, info = env.reset(seed=0, options={"queues": list(range(12))})
    assert info["action_mask"][saved["link"][0].for_env(env).predict(obs)[0]]


def test_a_failed_save_leaves_the_last_agent_whole(saved, copy, monkeypatch):
    write = storage.write_atomically

    def full_disk(path, content, **keywords):
        if path.name == storage.RECORD:
            raise OSError("no space left")
        write(path, content, **keywords)

    monkeypatch.setattr(storage, "write_atomically", full_disk)
    with pytest.raises(OSError, match="no space"):
        saved["mlp"][0].save(copy, overwrite=True)
    assert load(copy).record["network"] == "link"
    monkeypatch.undo()
    with pytest.raises(FileExistsError):
        saved["mlp"][0].save(copy)
    saved["mlp"][0].save(copy, overwrite=True)
    assert load(copy).record["network"] == "mlp"
    assert len(list(copy.iterdir())) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format_version 3, got 4"),
        ({"weights": "../other.safetensors"}, "weights must name"),
        ({"features": ["p_off"]}, "reads the features"),
        ({"network": "mlp", "features": []}, "must have the shape"),
        ({"algo": "sac"}, "unknown algo"),
        ({"guard_slack": -1}, "guard_slack"),
    ],
)
def test_a_wrong_record_is_refused(copy, change, message):
    path = copy / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load(copy)


def test_damaged_and_missing_files_are_named(copy):
    (weights,) = copy.glob("*.safetensors")
    with pytest.raises(ValueError, match="neither an agent's folder nor"):
        load(weights)
    weights.write_bytes(weights.read_bytes()[:-4] + b"oops")
    with pytest.raises(ValueError, match="damaged"):
        load(copy)
    (copy / "agent.json").write_text('{"format_')
    with pytest.raises(ValueError, match=r"agent\.json"):
        load(copy)
    with pytest.raises(FileNotFoundError, match="not a saved agent"):
        load(copy.parent)


WITHOUT_THE_EXTRA = """
import sys
import wireless_sched_agents as agents
assert not {"torch", "matplotlib"} & set(sys.modules)
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "tensorboard"]))
from wireless_sched_env.cli import main
for policy in agents.Pretrained("MultiRate"), *map(agents.load, sys.argv[1:]):
    print(policy.predict([0, 0, 3, 1, 1, 2])[0])
sys.exit(main(["train", "MultiRate"]))
"""


def test_without_torch_agents_run_and_training_says_what_to_install(saved, tmp_path):
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA, *(folder for _, folder in saved.values())]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout.split()) == (2, ["2"] * 3), done.stderr
    assert 'pip install ".[train]"' in done.stderr
    assert not list(tmp_path.iterdir())
