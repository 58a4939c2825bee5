"""A stored run stands only for the learner that made it, and a learner scores the same wherever it runs."""

import importlib
import sys
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pytest
import torch

from wireless_sched_baselines import Report, benchmark
from wireless_sched_baselines.experiments.digests import digest_of_object


def quick(learners, **options):
    return benchmark(learners, ["TwoLink"], **{"seeds": 1, "slots": 100, "workers": 0, "progress": False} | options)


def test_a_learner_that_belongs_to_no_module_is_run_and_reused(tmp_path):
    names = {}
    exec("def learner(task): return 'lcq'", names)
    first, again = (quick([names["learner"]], out=tmp_path) for _ in range(2))
    assert first.summaries["learner"].mean == quick(["lcq"]).summaries["lcq"].mean
    assert len(again.reused) == 2


def test_finished_runs_are_reused_until_the_learner_changes(tmp_path):
    def learner(task, rule):
        with (tmp_path / "calls").open("a") as file:
            file.write("x")
        return rule

    first, again = (quick({"mine": partial(learner, rule="lcq")}, out=tmp_path / "out") for _ in range(2))
    assert (len(first.reused), len(again.reused)) == (0, 2)
    assert f"It reuses 2 runs from {again.reused[0][:10]}" in repr(again)
    assert first == again == Report.load(tmp_path / "out")
    with pytest.raises(FileExistsError, match="holds another benchmark"):
        quick({"mine": partial(learner, rule="random")}, out=tmp_path / "out")
    other = quick({"mine": partial(learner, rule="random")}, out=tmp_path / "out", overwrite=True)
    assert ((tmp_path / "calls").read_text(), other.runs[1]) == ("xx", first.runs[1])
    assert other.runs[0].cost != first.runs[0].cost


def test_a_notebooks_learner_changes_with_the_constants_functions_and_classes_that_it_names():
    def defined(rate=1, body="x", method="1"):
        names = {"__name__": "__main__"}
        source = f"RATE = {rate}\ndef helper(x): return {body}\nclass Net:\n    def f(self): return {method}\n"
        exec(source + "def learner(task): return helper(RATE), Net()", names)
        return digest_of_object(names["learner"])

    assert defined() == defined()
    assert len({defined(), defined(rate=2), defined(body="-x"), defined(method="2")}) == 4


@dataclass(slots=True)
class Config:
    rate: float


@pytest.mark.parametrize(
    "make",
    [
        lambda other: Config(other),
        lambda other: np.sqrt if other else np.log1p,
        lambda other: torch.relu if other else torch.tanh,
        lambda other: torch.float32 if other else torch.float64,
        lambda other: torch.tensor(float(other)),
        lambda other: torch.nn.Sequential(torch.nn.ReLU() if other else torch.nn.Tanh()),
        lambda other: cache((lambda: 1) if other else lambda: 2),
    ],
)
def test_a_learner_changes_with_any_argument_that_is_bound_to_it(make):
    first, again, other = (digest_of_object(partial(print, make(flag))) for flag in (False, False, True))
    assert first == again != other


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the user's package `my_lab`, whose learner submits the rule that a lazily imported module names."""

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "my_lab"]:
            del sys.modules[name]

    def write(rule):
        forget()
        (tmp_path / "my_lab").mkdir(exist_ok=True)
        (tmp_path / "my_lab/config.py").write_text(f"import os\nRULE = {rule}")
        (tmp_path / "my_lab/learn.py").write_text("def f(task):\n    from .config import RULE\n    return RULE")
        importlib.invalidate_caches()
        return {"mine": importlib.import_module("my_lab.learn").f}

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    forget()


@pytest.mark.slow
@pytest.mark.parametrize("change", ["source", "setting", "environment"])
def test_a_changed_learner_never_gets_its_old_score(change, write, tmp_path, monkeypatch):
    variable = "my_rule".upper()  # Only the learner's module may name it.

    def learner(rule):
        monkeypatch.setenv(variable, rule)
        found = write({"source": repr(rule), "setting": "None", "environment": f"os.environ[{variable!r}]"}[change])
        if change == "setting":
            importlib.import_module("my_lab.config").RULE = rule
        return found

    run = partial(quick, out=tmp_path / "out", references=False)
    assert [len(run(learner("lcq")).reused) for _ in range(2)] == [0, 1]
    with pytest.raises(FileExistsError, match=r"from before .*config.* changed"):
        run(learner("random"))
    assert run(learner("random"), overwrite=True).runs[0].cost == quick(["random"], references=False).runs[0].cost


@pytest.mark.slow
def test_a_damaged_run_is_made_again_and_so_is_any_on_request(tmp_path):
    first = quick(["lcq"], out=tmp_path, references=False)
    (cell,) = tmp_path.glob("cells/*")
    for good, bad in ('"score": 0.', '"score": 1.'), ('"curve"', '"curvd"'):
        cell.write_text(cell.read_text().replace(good, bad))
        again = quick(["lcq"], out=tmp_path, references=False)
        assert (again, again.reused) == (first, ())
    assert quick(["lcq"], out=tmp_path, references=False, reuse=False).reused == ()


def test_a_worker_has_the_callers_settings_and_what_it_prints_is_kept(write, capfd, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    learners = write("'random'") | {"prints": lambda task: print("my log line") or "lcq"}
    importlib.import_module("my_lab.config").RULE = "lcq"
    mine, lcq = quick(learners, workers=1, references=False).runs
    assert (mine.error, mine.cost) == (None, lcq.cost)
    assert "my log line" in capfd.readouterr().out


@pytest.mark.slow
def test_each_task_has_its_own_reference_rule():
    tasks = ["TwoLink", "Energy"]
    found = benchmark(["max-weight", "drift-plus-penalty"], tasks, 1, slots=100, workers=0, progress=False).scores()
    right = [found["max-weight"][0, 0], found["drift-plus-penalty"][0, 1]]
    assert found["drift-plus-penalty or max-weight"][0].tolist() == right


@pytest.mark.slow
def test_on_dask_a_learner_scores_as_it_does_here_also_after_an_edit(write):
    from distributed import LocalCluster

    def noisy(task):
        env = task.make_env()
        env.reset(seed=0)
        tilt = [(env.step(0), np.random.rand())[1] for _ in range(task.slots)][-1]  # noqa: NPY002
        return lambda obs: (obs[:, :2] * obs[:, 2:] * [1, 1 + tilt]).argmax(axis=1)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        for rule in "lcq", "max-weight":
            learners = write(repr(rule)) | {"noisy": noisy}
            here = quick(learners, seeds=2, slots=10_000)
            assert here == quick(learners, seeds=2, slots=10_000, scheduler=cluster.scheduler_address)
            assert here == quick(learners, seeds=2, slots=10_000, workers=1)
            assert not any(run.error for run in here.runs)
