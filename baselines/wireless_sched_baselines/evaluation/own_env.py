"""Evaluation on a custom env, which is a user's own Gymnasium env given in place of a scenario."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, SupportsFloat, TypeGuard

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from wireless_sched_env import ReferenceEnv, Scenario, checks
from wireless_sched_env.engine import N_DELAY_BINS, Reading, longest_delay_in
from wireless_sched_env.envs.settings import STAMP, STAMPED

from ..rules.compiled import CompiledPolicy
from ..rules.layout import layout_of
from .copying import Template
from .env_batch import refuse_options
from .log import Log
from .plan import Plan
from .wrappers import chain_of, may_change_the_system, may_matter

EnvLike = Callable[..., gymnasium.Env[Any, Any]] | gymnasium.Env[Any, Any]

_TRIAL_STEPS = 200
_LONGEST_SLOT = 100_000  # steps
_COUNTED = "served", "dropped", "expired", "overridden", "power"


def is_own_env(given: Any) -> TypeGuard[EnvLike]:
    return isinstance(given, gymnasium.Env) or callable(given)


class OwnEnv:
    """A user's custom env, given as a factory function or as an instance to copy, with what is known about it.

    Attributes:
        scenario: The scenario of the unwrapped env if that is this project's env on one system, and otherwise None.
        keywords: The keywords of the unwrapped env, such as its features, if it is this project's env.
        remarks: Warnings about the env, which reports show beside any result on it.
    """

    cost_is_backlog = False

    def __init__(self, given: EnvLike, name: str | None = None) -> None:
        self.function: Callable[..., Any] = _copier(given) if isinstance(given, gymnasium.Env) else given
        env, other = self.make(), self.make()
        core = env.unwrapped
        if other.unwrapped is core:
            raise ValueError(
                "the function returned the same env twice, and each run needs its own. Make the env in it."
            )
        self.kinds = [type(layer) for layer in chain_of(env)]
        self.name = name or " in ".join(kind.__name__ for kind in [type(core), *filter(_is_named, self.kinds[1:])])
        self.observation_space, self.action_space = env.observation_space, env.action_space
        settings = getattr(core, "wireless_sched_settings", None)
        self.keywords = {key: getattr(settings, key) for key in STAMPED if settings}
        if "learning" in (self.keywords.get("preset"), getattr(env.observation_space, STAMP, {}).get("preset")):
            raise ValueError(
                "under preset='learning' the reward is no cost. Pass an env without the preset: a model that was "
                "trained with it is still shown scaled observations."
            )
        self.scenario: Scenario | None = settings.system if settings and not settings.family else None
        self.power_budget = self.scenario and self.scenario.power_budget
        self.cycle_slots = self.scenario and self.scenario.cycle_slots
        same_spaces = (core.observation_space, core.action_space) == (env.observation_space, env.action_space)
        self._layout = layout_of(core) if self.scenario and same_spaces else None
        self._first_observation = env.reset(seed=0)[0]
        self.remarks = _about_seeds(env, other)
        env.close()
        other.close()

    @property
    def summary(self) -> str:
        return f"{self.name} (before its changes, {self.scenario.summary})" if self.scenario else self.name

    def to_dict(self) -> dict[str, Any]:
        return {"env": self.name, "built_on": self.scenario and self.scenario.to_dict()}

    def make(self, **keywords: Any) -> gymnasium.Env[Any, Any]:
        try:
            env = self.function(**keywords)
        except Exception as error:  # The user's code can raise anything.
            given = f"the keywords {', '.join(keywords)}" if keywords else "no arguments"
            raise ValueError(
                f"the function that makes the env was called with {given}, and failed with {type(error).__name__}: "
                f"{error}"
            ) from error
        if not isinstance(env, gymnasium.Env):
            raise ValueError(f"the function must return one Gymnasium env, got {checks.shown(env)}.")
        return env

    def reading(self, rule: CompiledPolicy) -> CompiledPolicy:
        """Return a copy of a built-in rule whose `predict` takes this env's observations.

        A rule that was built for a scenario keeps that scenario.
        """
        twin, given = copy.copy(rule), rule._layout
        if self._layout and given.scenario in (None, self.scenario):
            twin.check_scenario(self.scenario)  # type: ignore[arg-type]
            given = self._layout
        elif given.scenario is None:
            raise ValueError(
                f"{rule.name} runs by its name only where the innermost env is ours and no wrapper has changed a "
                f"space. If {self.name} shows [Q, S], pass the rule with a scenario, as in MaxWeight(scenario)."
            )
        twin.read(given)
        twin.predict(self._first_observation)  # It raises an error if the env lacks a feature that the rule reads.
        return twin

    def runs(self, rule: Any) -> bool:
        try:
            self.reading(rule)
        except ValueError:
            return False
        return True


def _is_named(kind: type) -> bool:
    return may_matter(kind) or may_change_the_system(kind)


def _copier(env: gymnasium.Env[Any, Any]) -> Callable[[], Any]:
    try:
        return Template(env).copy
    except Exception as error:  # Pickling a user's object can raise anything.
        raise ValueError(f"the env cannot be copied ({error}). Pass a function that makes a new one.") from None


def _about_seeds(env: gymnasium.Env[Any, Any], other: gymnasium.Env[Any, Any]) -> tuple[str, ...]:
    space = copy.deepcopy(env.action_space)
    space.seed(0)
    actions = [space.sample() for _ in range(_TRIAL_STEPS)]
    first, again, with_another_seed = _played(env, 1, actions), _played(other, 1, actions), _played(other, 2, actions)
    if not data_equivalence(first, again):
        return (
            "Two of its envs differed with the same seed and actions, so policies do not meet the same draws and "
            "the results cannot be repeated. Draw from self.np_random, and call super().reset(seed=seed).",
        )
    if data_equivalence(first, with_another_seed):
        return (
            f"Its first {_TRIAL_STEPS} steps were the same with two seeds. If it ignores its seed, all runs are copies "
            "of one, and the intervals are too narrow.",
        )
    return ()


def _played(env: gymnasium.Env[Any, Any], seed: int, actions: list[Any]) -> tuple[Any, ...]:
    seen = [copy.deepcopy(env.reset(seed=seed)[0])]
    for action in actions:
        obs, reward, *_, terminated, truncated, _ = env.step(action)
        seen.append((copy.deepcopy(obs), checked_reward(reward)))
        if terminated or truncated:
            break
    return tuple(seen)


def checked_reward(reward: Any) -> float:
    if not math.isfinite(value := float(reward)):
        raise ValueError(f"the env gave a reward of {value}, and a cost must be finite.")
    return value


def masks_of(env: gymnasium.Env[Any, Any], info: dict[str, Any]) -> Any:
    """Return the env's action masks, or else those in its last `info`, or else a mask that allows every action."""
    if env.has_wrapper_attr("action_masks"):
        return env.get_wrapper_attr("action_masks")()
    return np.array(info.get("action_mask", np.ones(getattr(env.action_space, "n", 1))), np.bool_)


class Gauge(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Measures one run of a custom env, by adding up its rewards and the statistics in its `info`.

    Its `reset` only returns the current observation, so that an outer wrapper cannot restart the run.
    """

    wasted = waiting_batches = 0
    most_stalls = 10_000

    def __init__(self, own: OwnEnv, plan: Plan, seed: int, run: int) -> None:
        super().__init__(own.make())
        self.log, self.delays = Log(plan), np.zeros(N_DELAY_BINS, np.int64)
        self.steps = self.slot = self._slot_began = 0
        self._plan, self._name = plan, own.name
        self._cost = self._slot_cost = self._squares = self._area = 0.0
        self._totals = dict.fromkeys(_COUNTED, 0.0)
        self._delays_before: Counter[int] = Counter()
        # A wrapper that steps or resets a ReferenceEnv in its own way would put that one's totals out of step.
        own_steps = any(may_matter(kind) and may_change_the_system(kind) for kind in own.kinds[1:])
        self._by_link = isinstance(self.unwrapped, ReferenceEnv) and not own_steps
        self._obs, self._info = self.env.reset(seed=int(np.random.SeedSequence([seed, run]).generate_state(1)[0]))
        self._backlog = self._info.get("backlog", 0)
        if self.log.next_stop == 0:
            self._read()

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        return self._obs, self._info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._obs, reward, *_, terminated, truncated, info = self.env.step(action)
        self._info = info
        self.steps += 1
        self._slot_cost -= checked_reward(reward)
        if not self._by_link:
            for key in info.keys() & self._totals.keys():
                self._totals[key] += info[key]
        if info.get("slot_ended", True):
            self._finish_slot(info)
        elif self.steps - self._slot_began > _LONGEST_SLOT:
            raise ValueError(f"{self._name} took {_LONGEST_SLOT:,} steps in which info['slot_ended'] was never True.")
        if (terminated or truncated) and self.log.next_stop is not None:
            raise ValueError(
                f"{self._name} ended after {self.slot:,} slots, and a run here has {self._plan.marks[-1]:,}. For the "
                "steady state, make it endless, as with max_episode_steps=-1. To score episodes, pass episode_slots= "
                "with a length that it always reaches."
            )
        return self._obs, reward, False, False, info

    def action_masks(self) -> Any:
        return masks_of(self.env, self._info)

    def _finish_slot(self, info: dict[str, Any]) -> None:
        self.slot, self._slot_began = self.slot + 1, self.steps
        self._cost += self._slot_cost
        self._squares += self._slot_cost**2
        self._slot_cost = 0.0
        if not self._by_link:
            self._area += self._backlog
            self._backlog = info.get("backlog", 0)
        if self.slot == self.log.next_stop:
            self._read()

    def _read(self) -> None:
        reading = self._of_each_link() if self._by_link else self._of_the_info()
        self.log.take(self._cost, reading, squares=self._squares)

    def _of_each_link(self) -> Reading:
        totals = self.unwrapped.link_totals()  # type: ignore[attr-defined]
        if self.slot == self._plan.marks[0]:
            self._delays_before = totals.delay_counts
        if self.slot == self._plan.marks[-1]:
            counts = totals.delay_counts - self._delays_before
            bins = np.searchsorted(longest_delay_in(np.arange(N_DELAY_BINS)), list(counts))
            np.add.at(self.delays, bins, np.array(list(counts.values()), np.int64))
        by_link = totals.backlog, totals.served, totals.delay, totals.expired, totals.dropped
        return Reading(*by_link, int(totals.arrived.sum()), 0, 0.0, 0.0, np.zeros_like(totals.queues))

    def _of_the_info(self) -> Reading:
        """Return the queue statistics from the env's `info`.

        The statistics are totals over all links, and the delay is derived from the backlog by Little's law.
        """
        served, dropped, expired, overridden, power = self._totals.values()
        left = served + dropped + expired
        self.log.links = "pooled" if {"backlog", "served"} <= self._info.keys() else "unknown"
        as_one: Any = np.array([[self._area, served, self._area * served / (left or 1), expired, dropped, 0]]).T
        return Reading(*as_one[:5], left + self._backlog, overridden, power, 0.0, as_one[5])  # type: ignore[call-arg]


class SignedLogarithm(gymnasium.ObservationWrapper[Any, Any, Any]):
    """A wrapper that maps each observed value x to sign(x) log(1 + |x|), for any Box space."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        super().__init__(env)
        space = env.observation_space
        if not isinstance(space, gymnasium.spaces.Box):
            raise ValueError(f"a preset scales the observations of a Box, and this env's are in {space}.")
        self.observation_space = gymnasium.spaces.Box(self.observation(space.low), self.observation(space.high))

    def observation(self, observation: Any) -> Any:
        return np.copysign(np.log1p(np.abs(observation, dtype=np.float64)), observation).astype(np.float32)
