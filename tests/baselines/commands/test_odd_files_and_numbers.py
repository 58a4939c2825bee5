import json
import os
import shutil
import zipfile
from pathlib import Path

import gymnasium
import pytest

import wireless_sched_env as ws
from wireless_sched_agents import load, random_system, train
from wireless_sched_agents.inference.loading import PRETRAINED
from wireless_sched_baselines import evaluate, solve_optimal, sweep
from wireless_sched_env.io.atomic import write_atomically

HUGE = 10**400
posix = pytest.mark.skipif(os.name != "posix", reason="it needs links and pipes")


@posix
def test_a_link_is_written_through(run):
    Path("real").mkdir()
    Path("real/table.csv").write_text("stale")
    Path("link.csv").symlink_to("real/table.csv")
    flags = ["compare", "TwoLink", "lcq", "--slots", 3_200, "--no-optimum", "--csv", "link.csv"]
    assert (run(*flags)[0], Path("real/table.csv").read_text()) == (2, "stale")
    assert run(*flags, "--overwrite")[0] == 0
    assert (Path("link.csv").is_symlink(), "lcq" in Path("real/table.csv").read_text()) == (True, True)
    Path("dangling").symlink_to("real/new")
    write_atomically("dangling", "text")
    assert Path("real/new").read_text() == "text"


@posix
def test_what_is_not_a_regular_file_is_never_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name in "pipe", "link", "loop":
        with pytest.raises(OSError, match="not a regular file"):
            write_atomically(tmp_path / name, "text", overwrite=True)
    assert (tmp_path / "pipe").is_fifo()
    (tmp_path / "sweep.json").symlink_to("pipe")
    with pytest.raises(OSError, match="not a regular file"):
        sweep(["TwoLink"], ["lcq"], out=tmp_path, overwrite=True)


@posix
def test_an_agent_whose_record_is_a_link_stays_whole_at_both_ends(tmp_path):
    real = shutil.copytree(PRETRAINED, tmp_path / "real")
    (tmp_path / "agent.json").symlink_to(real / "agent.json")
    load(Path(__file__).parents[2] / "project/stored/version-1/mlp").save(tmp_path, overwrite=True)
    assert [load(folder).record["network"] for folder in (tmp_path, real)] == ["mlp", "mlp"]


def test_a_picture_that_a_viewer_holds_does_not_end_training(tmp_path, monkeypatch, capsys):
    replace = Path.replace

    def as_on_windows(draft, target):
        if target.suffix == ".png":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    s = ws.get_scenario("TwoLink", load=0.3)
    train(s, "evolution", 1, out=tmp_path, settings={"pairs": 2, "slots": 50, "n_envs": 2})
    assert load(tmp_path).record["steps_done"] == 200
    assert "learning-curve.png is in use" in capsys.readouterr().err
    assert not list(tmp_path.glob(".*.tmp"))


@pytest.mark.parametrize("depth", [600, 100_000])
def test_deeply_nested_json_is_refused_or_counts_as_damaged(depth, tmp_path):
    nested, folder = "[" * depth + "]" * depth, shutil.copytree(PRETRAINED, tmp_path / "agent")
    (folder / "agent.json").write_text((folder / "agent.json").read_text().replace("{", f'{{"notes": {nested},', 1))
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", nested), archive.writestr("policy.pth", "")
    for path in folder, tmp_path / "model.zip":
        with pytest.raises(ValueError, match="nested too deeply"):
            load(path)
    (tmp_path / "sweep.json").write_text(nested)
    with pytest.raises(FileExistsError, match="another sweep"):
        sweep(["TwoLink"], ["lcq"], out=tmp_path)


FLAGS = {
    "compare Symmetric lcq": "--n-links --load --p-on --buffer --slots --seed --guard-slack",
    "bounds Symmetric": "--n-links --load --guard-slack",
    "sweep Symmetric --out s": "--n-links --load --p-on --buffer --seeds --slots --steps --guard-slack --workers",
    "train TwoLink": "--steps --seed --slots --set=gamma --set=n_envs --set=learning_rate",
    "pretrain": "--steps --seed --set=noise --set=slots",
    "paper": "--slots --seed",
}


@pytest.mark.parametrize("number", [f"{HUGE}", f"-{HUGE}", "9" * 5_000], ids=["400 digits", "negative", "5000 digits"])
def test_every_command_refuses_a_huge_number_in_one_line(number, run):
    lines = [f"{command} {flag}={number}" for command, flags in FLAGS.items() for flag in flags.split()]
    lines += [f"compare TwoLink max-weight-alpha:alpha={number}", f"sweep TwoLink --out s --seeds 0-{number}"]
    for line in lines:
        status, _, errors = run(*line.split())
        assert (status, errors.count("\n")) == (2, 1), line[:60]


@pytest.mark.parametrize("number", [HUGE, -HUGE, 10**5_000], ids=["400 digits", "negative", "5000 digits"])
@pytest.mark.parametrize(
    "call",
    [
        ws.Bernoulli,
        ws.Poisson,
        lambda x: ws.Categorical({x: 1}),
        lambda x: ws.Categorical({1: x}),
        lambda x: ws.Markov([[x]], [1]),
        lambda x: ws.Markov([[1]], [x]),
        lambda x: ws.Trace([1, x]),
        lambda x: ws.Scenario.on_off([x], [0.5]),
        lambda x: ws.Scenario.on_off([0.1], [0.5], buffer=[x]),
        lambda x: ws.get_scenario("Tiered", load=x),
        ws.lyapunov.pooled,
        lambda x: ws.lyapunov.grouped(4, x),
        lambda x: gymnasium.make("WirelessSched/TwoLink-v0").reset(seed=x),
        lambda x: gymnasium.make("WirelessSched/TwoLink-v0").reset(options={"queues": [x, 0]}),
        lambda x: gymnasium.make_vec("WirelessSched/TwoLink-v0", x),
        lambda x: evaluate(lambda obs: [x] * 16, "TwoLink"),
        lambda x: evaluate("lcq", "TwoLink", threads=x),
        lambda x: solve_optimal("TwoLink", tolerance=x),
        random_system,
    ],
)
def test_a_huge_number_gets_our_own_value_error(call, number):
    with pytest.raises(ValueError, match=r"about -?10\^\d+|expected 16 actions"):
        call(number)


def numbers_in(data, path=()):
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(min(len(data), 12)):
            yield from numbers_in(data[key], (*path, key))
    elif isinstance(data, int | float) and not isinstance(data, bool):
        yield path


def test_a_huge_number_anywhere_in_a_scenario_file_is_refused(tmp_path):
    text = (Path(__file__).parents[2] / "project/stored/version-1/every-process.json").read_text()
    for *parents, last in numbers_in(json.loads(text)):
        table = data = json.loads(text)
        for key in parents:
            table = table[key]
        table[last] = HUGE
        (tmp_path / "s.json").write_text(json.dumps(data))
        with pytest.raises(ValueError, match=r"s\.json"):
            ws.get_scenario(tmp_path / "s.json")
