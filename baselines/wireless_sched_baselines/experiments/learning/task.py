"""What a learner is given: envs that count its slots, the system's structure, and a place to submit a policy."""

from __future__ import annotations

import inspect
import math
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TimeLimit

from wireless_sched_env import Family, Scenario, checks
from wireless_sched_env.envs.fixed_settings import FixedSettings
from wireless_sched_env.envs.ids import EPISODE_SLOTS
from wireless_sched_env.envs.settings import ENV_KEYWORDS, LAW_FEATURES, STAMPED
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.envs.vector import SchedulingVectorEnv
from wireless_sched_env.scenarios.keywords import STRUCTURE

from ...evaluation.copying import Shared
from ...evaluation.own_env import OwnEnv
from ...rules import names
from ...rules.policy import PolicyLike
from .meter import ONE_PROCESS, LifelongSimulator, Meter, MeteredSimulator
from .own_task_envs import MeteredEnv, OwnPreset, OwnVectorEnv

_STRUCTURE = ("n_links", *STRUCTURE)
SHOWING = [key for key in STAMPED if key not in ("reward", "preset")]
"""The keywords that a custom env is made with for scoring too, as they fix what a policy is shown."""
_REWARDS_FROM_LAWS = ("pooled-drift", "grouped-drift")


class UnsupportedTask(ValueError):
    """A learner raises this, with the reason, on a task that it cannot take.

    The run scores 0, and the report shows it as not supported, which is not a failure.
    """


class Task(Shared):
    """What `benchmark` hands to a learner: a system, family or custom env, and a budget of slots.

    Attributes:
        name: The name of the scenario, family or custom env.
        seed: The seed for the learner's own randomness and for its envs. It differs widely from run to run.
        online: Whether the task is online: there is one env whose queues are never emptied, and the cost of every slot
            of training counts in the score.
        n_links, senders, bands, conflicts, weights, deadline, buffer, report_delay, flat_bands, power_budget, power:
            The system's structure, as on a `Scenario`. On a family, `n_links` is the largest number of links, and
            `conflicts` may be "varies".
        max_links: The family's `max_links`, or None for a single system. On a family the policy is also scored on
            larger systems, so a policy with a fixed input size must be trained on envs with `max_links=128`.
        own_env: Whether the task is a custom env. If that env is built on this project's env, the attributes above give
            the inner env's structure. Otherwise `n_links` is None.

    Example:
        >>> def learner(task):
        ...     env = task.make_env()
        ...     task.submit(MaxWeight(env))
        >>> report = benchmark({"mine": learner}, ["TwoLink"], seeds=1, slots=1_000, workers=1, progress=False)
    """

    n_links: int
    senders: int
    bands: int
    conflicts: Any
    weights: float | tuple[float, ...] | None
    deadline: int | tuple[int | None, ...] | None
    buffer: int | tuple[int, ...] | None
    report_delay: int | str | None
    flat_bands: bool | None
    power_budget: float | None
    power: float | tuple[float, ...] | None
    max_links: int | None = None
    _folder: Path

    def __init__(
        self, scenario: Scenario | Family | OwnEnv, meter: Meter, seed: int, online_seed: int | None = None
    ) -> None:
        self.name, self.seed, self.online = scenario.name, seed, online_seed is not None
        self.own_env = isinstance(scenario, OwnEnv)
        if isinstance(scenario, Family):
            vars(self).update(scenario.structure)
        else:
            s = scenario.scenario if isinstance(scenario, OwnEnv) else scenario
            vars(self).update({key: getattr(s, key, 1 if key in ("senders", "bands") else None) for key in _STRUCTURE})
        cycle = getattr(scenario, "cycle_slots", None) or 1
        self._episode_slots = None if self.online else math.ceil(EPISODE_SLOTS / cycle) * cycle
        self._scenario: Any = scenario
        self._meter, self._online_seed = meter, online_seed
        self._seeds = np.random.SeedSequence(seed)
        self._submitted: Any = None
        self._chosen_rule: str | None = None
        self._made: list[dict[str, Any]] = []  # the keywords of each env
        self._lifelong: Any = None  # the simulator or the custom env of an online task

    def __deepcopy__(self, memo: dict[int, Any]) -> Task:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the task as plain data that cannot make envs.

        Saving a model may pickle its task, for example if the learning-rate schedule reads `task.progress`.
        """
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        figures = {key: getattr(self, key) for key in ("slots", "steps", "spent", "progress")}
        return SimpleNamespace, (), public | figures | dict.fromkeys(["make_env", "make_vec", "submit"], refuse)

    def __repr__(self) -> str:
        return f"<task {self.name!r}: {self.spent:,} of {self.slots:,} slots spent>"

    @property
    def slots(self) -> int:
        """The budget of slots, over all of the task's envs together."""
        return self._meter.slots

    @property
    def steps(self) -> int:
        """The budget in env steps, which SB3's `learn` counts, for the env that was made last.

        A slot takes one step for each link that is picked, or a single step with `action="scores"`. On a conflict graph
        the number of picks varies, so the result is an estimate.
        """
        if self._made and self._made[-1].get("action") == "scores":
            return self.slots
        return round(self.slots * picks_in_a_slot(self))

    @property
    def spent(self) -> int:
        """The number of slots that the task's envs have used so far."""
        return self._meter.spent

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, as for a schedule of the learning rate."""
        return self.spent / self.slots

    @property
    def folder(self) -> Path:
        """This run's folder for models and logs. It is inside the benchmark's `out`, or else it is temporary."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder

    @property
    def scenario(self) -> Any:
        """The full scenario, or the family to train on. A learner that reads it is labelled "knows the model"."""
        self._meter.tell_the_laws()
        return self._scenario.scenario if self.own_env else self._scenario

    def make_env(self, *, max_episode_steps: int | None = None, **keywords: Any) -> gymnasium.Env[Any, Any]:
        """Return an env of the task's system. It takes the env's keywords, such as `preset`, and not the scenario's.

        Unless the task is online, an episode has 1,000 slots, rounded up to whole cycles if the scenario has phases.
        With `max_episode_steps=-1` there is no time limit. On a custom env, all keywords except `preset` are passed to
        the function that makes the env.
        """
        limit = self._episode_slots if max_episode_steps is None else None
        if max_episode_steps not in (None, -1):
            limit = checks.integer("max_episode_steps", max_episode_steps, 1)
        if self.own_env:
            return self._own_env(limit, **keywords)
        env = self._made_with(_SingleEnv, keywords)
        return env if limit is None else TimeLimit(env, limit)

    def make_vec(self, n: int, **keywords: Any) -> Any:
        """Return a native vector env of `n` copies. It takes the keywords of `make_env`, and `autoreset_mode`.

        On a custom env it is Gymnasium's `SyncVectorEnv`, with `action_masks`.
        """
        limit = keywords.setdefault("max_episode_steps", self._episode_slots)
        if self.online and (n != 1 or limit not in (None, -1)):
            raise ValueError("an online task has one env, which runs on. Use make_vec(1), or make_env().")
        if not self.own_env:
            return self._made_with(_VectorEnv, keywords, num_envs=n)
        mode = keywords.pop("autoreset_mode", AutoresetMode.NEXT_STEP)
        make = partial(self.make_env, **keywords | {"max_episode_steps": -1 if limit is None else limit})
        return OwnVectorEnv([make] * checks.integer("n", n, 1), autoreset_mode=mode)

    def submit(self, policy: PolicyLike) -> None:
        """Register the policy to score. At each evaluation checkpoint from now on, it is scored in its current state.

        The policy is anything that `evaluate` takes. One that does not record its env's keywords, such as a function,
        gets the observations of the task's envs. If you have wrapped those envs, say so with `as_trained`.
        """
        names.resolve(policy)
        self._submitted = policy

    def _check_may_make(self) -> None:
        self._meter.check_process()
        if self._lifelong is not None:
            raise ValueError("an online task has one env, and it has been made.")

    def _own_env(self, limit: int | None, preset: str | None = None, **keywords: Any) -> gymnasium.Env[Any, Any]:
        self._check_may_make()
        if self.online and keywords.keys() - SHOWING:
            raise ValueError(
                f"an online task is scored on its env, which so takes only {', '.join(SHOWING)} and preset."
            )
        seed = self._online_seed or int(self._seeds.spawn(1)[0].generate_state(1)[0])
        env = MeteredEnv(self._scenario.make(**keywords), self._meter, seed % 2**32, limit, self.online)
        self._lifelong = env if self.online else None
        self._made.append(keywords | {"preset": (preset := ENV_KEYWORDS["preset"].check(preset))})
        if set(keywords.get("features", ())) & set(LAW_FEATURES):
            self._meter.tell_the_laws()
        return OwnPreset(env, preset) if preset else env

    def _made_with(self, kind: Any, keywords: dict[str, Any], **own: Any) -> Any:
        self._check_may_make()
        parameters = inspect.signature(kind).parameters.values()
        of_kind = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
        checks.keywords("a task's env", keywords, dict.fromkeys([*ENV_KEYWORDS, *of_kind]))
        env = kind(scenario=self._scenario, **own, **keywords)
        settings = env.wireless_sched_settings
        env._meter, env._np_random = self._meter, np.random.default_rng(self._seeds.spawn(1)[0])
        if self._online_seed is None:
            env._simulator = MeteredSimulator(env._simulator, self._meter)
        else:
            simulator = settings.simulator(1, tracked=True)
            env._simulator = self._lifelong = LifelongSimulator(simulator, self._meter, self._online_seed)
        self._made.append({key: getattr(settings, key) for key in STAMPED})
        self._meter.guarded |= settings.slack is not None
        reward = keywords.get("reward")
        if set(settings.features) & set(LAW_FEATURES) or str(reward).lower() in _REWARDS_FROM_LAWS:
            self._meter.tell_the_laws()
        return env


def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    """Raise an error which says that a pickled task cannot be used. It replaces that task's methods."""
    raise RuntimeError(ONE_PROCESS)


def picks_in_a_slot(s: Any) -> float:
    """Return the approximate number of picks in one slot of a task or a scenario."""
    if s.conflicts is None:
        return s.senders * s.bands
    if getattr(s, "max_links", None):
        return max(1, s.n_links / 5)
    return max(1, s.n_links / (1 + len(s.conflicts) / s.n_links))


class TaskEnv(Shared, FixedSettings):
    """A mixin for a task's envs, which records what the learner reads from the env and how the env is wrapped."""

    _meter: Meter

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if (options or {}).get("scenario") is not None:
            raise ValueError("a task's env draws its own systems, so its reset takes no option 'scenario'.")
        self._meter.note_wrappers()
        return super().reset(seed=seed, options=options)  # type: ignore[misc]

    def action_masks(self) -> Any:
        self._meter.check_not_scoring()
        return super().action_masks()  # type: ignore[misc]

    def _on_read(self, keyword: str) -> None:
        about_the_env = keyword not in ("scenario", "family") and hasattr(self._settings, keyword)
        if not about_the_env and keyword not in _STRUCTURE:
            self._meter.tell_the_laws()


class _SingleEnv(TaskEnv, SchedulingEnv):
    pass


class _VectorEnv(TaskEnv, SchedulingVectorEnv):
    pass
