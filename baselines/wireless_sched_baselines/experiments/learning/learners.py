"""Resolving a learner's name, file or policy to a function that takes a `Task`."""

from __future__ import annotations

import inspect
import runpy
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from wireless_sched_env import checks

from ...comparison.yardsticks import reference_of
from ...rules import names
from ...rules.compiled import CompiledPolicy, constant_features
from ...rules.policy import PolicyLike
from ..digests import OUR_PACKAGES
from .classical import best_classical_rule
from .estimate_and_plan import estimate_and_plan
from .runs import Learner
from .task import Task, UnsupportedTask

LEARNER_GROUP = "wireless_sched.learners"


def best_classical(task: Task) -> None:
    """Submit the best classical rule for the task.

    This learner knows the model, because it chooses the rule by simulating the candidates on the task's scenario.
    """
    if task.own_env:
        raise UnsupportedTask("best-classical tries its rules on our model. On a custom env, name the rules yourself.")
    task._chosen_rule = best_classical_rule(task.scenario)
    _without_learning(task._chosen_rule, task)


_OWN = {"estimate-and-plan": estimate_and_plan, "best-classical": best_classical}


def learner_names() -> list[str]:
    return [*_OWN, *names.offered(LEARNER_GROUP)]


def labelled_learners(learners: Iterable[Any] | Mapping[str, Any]) -> dict[str, Learner]:
    if isinstance(learners, Mapping):
        pairs = list(learners.items())
    elif isinstance(learners, list | tuple):
        pairs = [(_label(given), given) for given in learners]
    else:
        raise ValueError(f"learners must be a list, or a dict from labels to learners, got {checks.shown(learners)}.")
    found: dict[str, Learner] = {}
    for label, given in pairs:
        if not isinstance(label, str):
            raise ValueError(f"the labels of learners must be text, got {checks.shown(label)}.")
        found[names.unused(label, found)] = _resolved(given)
    return found


def is_shipped(learner: Any) -> bool:
    """Return whether a learner is built in, and so runs none of the user's code."""
    if getattr(learner, "func", None) is _without_learning:
        return isinstance(learner.args[0], str) and names.is_shipped(learner.args[0])
    return inspect.isfunction(learner) and (learner.__module__ or "").partition(".")[0] in OUR_PACKAGES


def reference_learner(task: Task) -> None:
    """Submit the task's reference rule: max-weight, unless the task has a power budget or too large a graph."""
    rule = reference_of(task._scenario)
    assert rule is not None
    _without_learning(rule.name, task)


def _label(given: Any) -> str:
    if isinstance(given, str):
        return given.rpartition(".py:")[2]
    return getattr(getattr(given, "func", given), "__name__", type(given).__name__)


def _resolved(given: Any) -> Learner:
    if isinstance(given, str) and (given.endswith(".py") or ".py:" in given):
        given = _from_file(given)
    elif isinstance(given, str):
        name = checks.choice("learner", given.partition(":")[0], [*learner_names(), *names.policy_names()])
        if name not in learner_names():
            names.resolve(given)
            return partial(_without_learning, given)
        if ":" in given:
            raise ValueError(f"the learner {name} takes no settings, got {checks.shown(given)}.")
        return _OWN[name] if name in _OWN else _loaded(name)
    if hasattr(given, "predict"):  # A finished policy or its class, such as an index rule.
        return partial(_without_learning, given)
    try:
        inspect.signature(given).bind("task")
    except (TypeError, ValueError):
        raise ValueError(
            f"a learner must be a name, or a function of one task that calls task.submit, got {checks.shown(given)}."
        ) from None
    return given


def _loaded(name: str) -> Learner:
    try:
        return names.offered(LEARNER_GROUP)[name].load()
    except ModuleNotFoundError as error:
        advice = """For the shipped ones, run in the project's folder: pip install ".[train]\""""
        raise ImportError(f"the learner {name} needs {error.name}, which is not installed. {advice}") from None


def _from_file(text: str) -> Any:
    """Load the learner "file.py:function". The file is run like a script, but not as `__main__`."""
    stem, _, function = text.rpartition(".py:")
    if not stem:
        raise ValueError(f"name the learner in the file too, as in {text}:my_learner.")
    path = Path(f"{stem}.py")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    found = runpy.run_path(str(path), run_name="learners_file")
    if function not in found:
        functions = [name for name, value in found.items() if inspect.isfunction(value)]
        raise ValueError(f"{path} has no {checks.shown(function)}. {checks.suggestion(function, functions)}")
    return found[function]


def _without_learning(given: PolicyLike, task: Task) -> None:
    """Submit a fixed policy in place of a learned one.

    On an online task, the policy is also run until the budget of slots is spent. On other tasks no slots are used.
    """
    policy, s = names.resolve(given), task._scenario
    task.submit(policy)
    if not task.online:
        return
    if not isinstance(policy, CompiledPolicy):
        raise ValueError("it is not a compiled rule. Write a learner that steps the task's env with it.")
    if task.own_env:
        env, policy = task.make_env(), s.reading(policy)
        if policy.reads_laws(policy._layout.scenario):
            task._meter.tell_the_laws()
    else:
        read = policy.compiled(s, s.n_links, None).features
        features = tuple(feature for feature in read if feature not in constant_features(s))
        windows: Any = {"throughput_window": policy.throughput_window, "seen_window": policy.seen_window}
        env = task.make_env(features=features, guard_slack=policy.guard_slack, **windows)
        policy = policy.for_scenario(task.scenario if policy.reads_laws(s) else s, features)
    obs, _ = env.reset()
    while True:
        obs = env.step(policy.predict(obs)[0])[0]
