"""The base of every policy that runs inside the compiled loop."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats, Ints, Observations
from wireless_sched_env.engine import (
    PHASE_FEATURES,
    RUNNING_MEANS,
    STATIC_FEATURES,
    THROUGHPUT_WINDOW,
    TIE_RULES,
    Rule,
    RuleChooser,
    link_statistics,
)
from wireless_sched_env.observations import QUEUES, Blocks
from wireless_sched_env.scenarios.validity import covers

from .layout import Layout, attribute_of, layout_of
from .scoring import scores_from_picks


class CompiledPolicy(ABC):
    """A scheduling rule with Stable-Baselines3's `predict`. `evaluate` runs it without returning to Python.

    Args:
        env: The env, which may be wrapped or vectorised, or the scenario that `predict` will be used on. It may be
            left out if the system follows Neely's basic model, observations are plain `[Q, S]` and the rule needs
            nothing else. A rule that would act differently on other systems then warns. `evaluate` needs no `env`.
        ties: "random", or the "first" or "last" of the links with the highest score.
        seed: For the random choices of `predict`. `evaluate` uses its own.

    Example:
        >>> int(MaxWeight("TwoLink").predict([5, 2, 1, 3])[0])  # Q x S is 5 and 6
        1
    """

    name: str
    labels: tuple[str, ...] = ()  # what tables add to the name, where that alone would claim too much
    features: tuple[str, ...] = ()
    guard_slack: float | None = None
    throughput_window = THROUGHPUT_WINDOW
    seen_window: float | None = None
    queue_blind = False
    separable = False
    may_idle = False  # Under a power budget, a link with a score below 0 does not send.
    scores_off_links = False  # Under delayed CSI, its scores rank the links that are reported OFF too.
    proven_for: tuple[str, ...] | None = None  # the keywords that its proof of stability covers, if it has one
    without_env = ""  # how `predict` differs for want of an env, if it does

    def __init__(self, env: Any = None, *, ties: str = "random", seed: int = 0) -> None:
        self.ties = checks.choice("tie rule", ties, TIE_RULES)
        self._seed, self._calls = checks.integer("seed", seed), 0
        self.read(layout := layout_of(env))
        if layout.scenario is not None and layout.features is not None and self.reads_laws(layout.scenario):
            attribute_of(env, "scenario")  # This is how a benchmark's env learns that the rule knows the model.

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_prepared": None, "_followers": {}}

    def __repr__(self) -> str:
        return f"<policy {self.name!r}>"

    @abstractmethod
    def rule(self) -> Any:
        """Return the compiled function that scores links. `engine.Rule` describes its signature."""

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        """Return the array that the compiled scoring function receives as `parameters`, and may write to."""
        return np.zeros(0)

    def proven_stable(self, scenario: Scenario) -> bool:
        """Return whether a theorem says that the rule carries any load below 1 on these channels."""
        return self.proven_for is not None and covers(scenario, self.proven_for)

    def reads_laws(self, scenario: Scenario) -> bool:
        """Return whether the rule uses any knowledge of the distributions of arrivals, channels or errors."""
        return True

    def check_scenario(self, scenario: Scenario) -> None:  # noqa: B027 - most rules run anywhere
        """Raise a ValueError if the rule cannot run on this system."""

    def _needed(self, scenario: Scenario | None) -> Scenario:
        if scenario is None:
            raise ValueError(f"{self.name} needs to know the system. Pass the env: {type(self).__name__}(env).")
        return scenario

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        """Return the rule in the form that the engine runs on this system, under a guard with this slack.

        A rule that knows the model acts in each phase as it would on that phase's scenario alone.
        """
        if scenario is not None and scenario.schedule and self.reads_laws(scenario):
            rules = {phase: self.compiled(phase, n_links, slack) for phase in dict.fromkeys(scenario.systems)}
            return Rule.of_phases([rules[phase] for phase in scenario.systems])
        parameters = self.parameters(scenario, n_links)
        traits = self.throughput_window, self.queue_blind, self.separable
        flags: dict[str, Any] = {"may_idle": self.may_idle, "scores_off_links": self.scores_off_links}
        flags["seen_window"] = self.seen_window
        return Rule(self.name, self.rule(), parameters, self.features, self.ties, slack, *traits, **flags)

    def read(self, layout: Layout) -> None:
        """Make `predict` take observations with this layout."""
        self._layout, self._last = layout, np.zeros(0, np.int64)
        self._prepared: tuple[int, Rule, RuleChooser] | None = None
        self._followers: dict[int, CompiledPolicy] = {}  # on a family's env, a copy for each row's present system

    def for_scenario(self, scenario: Scenario, features: tuple[str, ...]) -> CompiledPolicy:
        """Return a copy whose `predict` reads observations of this scenario."""
        twin = copy.copy(self)
        twin.read(Layout(scenario, features, throughput_window=self.throughput_window, seen_window=self.seen_window))
        return twin

    def predict(
        self,
        observation: ArrayLike | Mapping[str, Any],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Any, None]:
        """Return the action for one observation, or for each of a batch: a link, or scores if the env takes those.

        `deterministic` does not change how ties are broken, and masks are not needed.
        """
        given, s = self._layout.flat(observation), self._layout.scenario
        if self._layout.max_links:
            return self._follow(given, episode_start), None
        obs, n = self._layout.checked(self.name, given)
        if self._prepared is None or self._prepared[0] != n:
            if s is None and self.without_env and not self._calls:
                advice = f"Pass the env: {type(self).__name__}(env)."
                warnings.warn(f"{self.name} was given no env, so it {self.without_env}. {advice}", stacklevel=2)
            rule = self.compiled(s, n, self.guard_slack)
            self._prepared = n, rule, RuleChooser(rule, s, n, self._seed)
        if len(self._last) != len(obs):
            self._last = np.full(len(obs), -1)
        if episode_start is not None:
            self._last[np.asarray(episode_start, bool).reshape(-1)] = -1
        actions: NDArray[Any]
        if self._layout.scored:
            actions = scores_from_picks(
                self._prepared[1], self._needed(s), obs, self._layout.features or (), self._pick
            )
        else:
            actions = self._pick(obs)
        return (actions if given.ndim == 2 else actions[0]), None

    def _follow(self, given: NDArray[Any], episode_start: ArrayLike | None) -> Any:
        """Predict on a family's env, by passing each unpadded row to a copy of the rule for that row's system."""
        layout = self._layout
        rows, systems = layout.padded_rows(self.name, given)
        starts = np.broadcast_to(False if episode_start is None else np.reshape(episode_start, -1), len(rows))
        actions = []
        for row, (obs, s) in enumerate(zip(rows, systems, strict=True)):
            twin = self._followers.get(row)
            if twin is None or twin._layout.scenario != s:
                twin = self._followers[row] = copy.copy(self)
                twin._seed += row
                twin.read(dataclasses.replace(layout, scenario=s, max_links=None, env=None))
            actions.append(layout.padded_action(twin.predict(obs[:, : s.n_links].ravel(), None, starts[row])[0], s))
        return np.array(actions) if given.ndim == 2 else actions[0]

    def _pick(self, obs: Observations) -> Ints:
        assert self._prepared is not None
        (n, rule, choose), layout, names = self._prepared, self._layout, self._layout.features or ()
        s = layout.scenario
        at_slot_start = rule.exact and s is not None and s.bands > 1 and not layout.scored
        missing = [name for name in (*rule.features, *["start_queue"] * at_slot_start) if name not in names]
        if changing := [name for name in missing if name not in constant_features(s)]:
            message = f"{self.name} needs an env made with features={changing}."
            if layout.features is None:
                message += f" {layout.advice}"
            if at_slot_start:
                message += " Or take greedy-max-weight, which needs none."
            raise ValueError(message)
        if "throughput" in rule.features and layout.throughput_window != rule.throughput_window:
            raise ValueError(f"{self.name} needs an env made with throughput_window={rule.throughput_window:g}.")
        if set(RUNNING_MEANS) & set(rule.features) and layout.seen_window != rule.seen_window:
            raise ValueError(f"{self.name} needs an env made with seen_window={rule.seen_window}.")
        blocks = Blocks(n, features=names)
        if rule.phase_starts and not np.isin(blocks.of(obs, "phase"), range(len(rule.phase_starts) - 1)).all():
            raise ValueError(f"{self.name} needs the feature 'phase' to be from 0 to {len(rule.phase_starts) - 2}.")
        if at_slot_start:
            blocks.of(obs, QUEUES)[:] = blocks.of(obs, "start_queue")
        if missing:
            statistics = link_statistics(self._needed(s)).reshape(1, -1)
            obs = np.hstack([obs[:, : blocks.size], statistics.repeat(len(obs), axis=0)])
            blocks = Blocks(n, features=(*names, *STATIC_FEATURES))
        self._calls += 1
        return choose(obs, blocks, (self._calls - 1) // (s.senders if s else 1), self._last)


def constant_features(s: Scenario | None) -> tuple[str, ...]:
    """Return the names of the features that are constant on this system, and so need not be in the observations."""
    changing = PHASE_FEATURES if s is not None and s.schedule else ()
    return tuple(name for name in STATIC_FEATURES if name not in changing)


def runs_on(policy: Any, s: Scenario) -> bool:
    try:
        getattr(policy, "check_scenario", bool)(s)
    except ValueError:
        return False
    return True
