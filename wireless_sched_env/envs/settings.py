"""The keywords that the single env and the vector env share, checked in one place."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from .. import bounds, checks, lyapunov
from ..bounds.ceilings import usual_groups
from ..checks import Ints
from ..engine import FEATURES, REWARDS, Simulator, SimulatorSettings, build_model
from ..lyapunov import Lyapunov
from ..processes.process import MAX_PACKETS
from ..scenarios.named import NAMED, ScenarioLike, get_scenario, parameters
from ..scenarios.per_link import MAX_QUEUE
from ..scenarios.scenario import TERMS, Scenario
from .preset import PRESETS, LearningSimulator

RENDER_MODES = ["rgb_array", "human", "ansi"]
ACTIONS = ("link", "scores")
STAMP = "wireless_sched_keywords"
"""The attribute of a space that holds its env's keywords. An SB3 zip keeps the spaces, and not the env."""
STAMPED = ("features", "guard_slack", "action", "throughput_window", "reward", "preset")
LAW_FEATURES = ("arrival_rate", "mean_rate", "p_off", "error_rate")
"""The features that tell a learner something of the distributions."""

_Space = TypeVar("_Space")
_SCENARIO_KEYWORDS = dict.fromkeys([*(key for name in NAMED for key in parameters(name)), *TERMS])


@dataclass(frozen=True)
class Settings:
    scenario: Scenario
    action: str
    reward: str | Lyapunov
    features: tuple[str, ...]
    guard_slack: float | None
    throughput_window: float
    render_mode: str | None
    preset: str | None = None

    @classmethod
    def checked(
        cls,
        scenario: ScenarioLike | None,
        action: str,
        reward: str | Lyapunov,
        features: Sequence[str],
        guard_slack: float | None,
        throughput_window: float,
        render_mode: str | None,
        preset: str | None,
        options: Mapping[str, Any],
    ) -> Settings:
        if scenario is None:
            raise ValueError("the Custom env needs scenario=: a Scenario, or its name, dict or file.")
        for key in options:
            if key not in _SCENARIO_KEYWORDS:  # In Python's own words, by which TorchRL learns what an env lacks.
                advice = checks.suggestion(key, [*_SCENARIO_KEYWORDS, *(field.name for field in fields(cls))])
                raise checks.KeywordError(f"the env got an unexpected keyword argument {key!r}. {advice}")
        built = get_scenario(scenario, **options)
        return cls(
            built,
            checked_action(action),
            _reward_on(checked_reward(reward), built),
            checked_features(features),
            checked_slack(guard_slack),
            checked_window(throughput_window),
            None if render_mode is None else checks.choice("render_mode", render_mode, RENDER_MODES),
            checked_preset(preset),
        )

    @property
    def scored(self) -> bool:
        return self.action == "scores"

    @property
    def slack(self) -> float | None:
        """Of the guard that holds. The preset's is infinite: it replaces only picks that are useless."""
        if self.guard_slack is None and self.preset and not self.scored:
            return math.inf
        return self.guard_slack

    def simulator(self, n_runs: int, *, tracked: bool = False) -> Simulator:
        given = "cost-after-service" if self.preset and self.reward == "cost" else self.reward
        reward, drift = ("drift", (given.separate, given.together)) if isinstance(given, Lyapunov) else (given, (1, 0))
        settings = SimulatorSettings(self.features, self.slack, reward, drift, self.throughput_window, self.scored)
        kind = LearningSimulator if self.preset else Simulator
        return kind(build_model(self.scenario, scored=self.scored), n_runs, settings, tracked=tracked)

    def action_space(self) -> spaces.Space[Any]:
        n = self.scenario.n_links
        if self.scored:
            return self._stamped(spaces.Box(-1, 1, (self.scenario.bands * n,), np.float32))
        return self._stamped(spaces.Discrete(n))

    def observation_space(self) -> spaces.Box[np.float32]:
        s = self.scenario
        # No bound is 0, as Gymnasium warns of a Box whose ends are equal.
        peaks, queues = np.clip(s.channels.peaks, 1, MAX_PACKETS), s.buffer or MAX_QUEUE
        highs: dict[str, Any] = {
            "head_of_line": MAX_QUEUE,
            "throughput": peaks * s.bands,
            "expiring": queues,
            "start_queue": queues,
            "arrival_rate": np.maximum(s.arrival_rates, 1),
            "mean_rate": peaks,
            "p_off": 1,
            "weight": np.maximum(s.link_weights, 1),
            "error_rate": 1,
            "deadline": np.maximum(s.link_deadlines, 1),
        }
        blocks = [queues, *[peaks] * (s.bands if self.scored else 1), *(highs[name] for name in self.features)]
        high = np.concatenate([np.broadcast_to(block, s.n_links) for block in blocks]).astype(np.float32)
        if self.preset:
            high = np.log1p(high)
        return self._stamped(spaces.Box(np.zeros_like(high), high, dtype=np.float32))

    def _stamped(self, space: _Space) -> _Space:
        setattr(space, STAMP, {key: getattr(self, key) for key in STAMPED})
        return space

    def initial_queues(self, options: Mapping[str, Any], n_runs: int) -> Ints | None:
        """`options["queues"]`, one list for all runs or one for each, as a row for each run."""
        given, s = options.get("queues"), self.scenario
        if given is None:
            return None
        nested = isinstance(given, list | tuple | np.ndarray) and len(given) == n_runs and np.ndim(given[0]) == 1
        rows = [checks.counts("queues", row, s.n_links, MAX_QUEUE) for row in (given if nested else [given])]
        if s.buffer is not None and (np.array(rows) > s.buffer).any():
            raise ValueError(f"queues {checks.shown(given)} do not fit the buffer, {checks.shown(s.buffer)}.")
        return np.broadcast_to(rows, (n_runs, s.n_links))


def checked_action(action: Any) -> str:
    return checks.choice("action", action, ACTIONS)


def checked_preset(preset: Any) -> str | None:
    return None if preset is None else checks.choice("preset", preset, PRESETS)


def checked_features(features: Any) -> tuple[str, ...]:
    if not isinstance(features, list | tuple):
        raise ValueError(f"features must be a list such as ['head_of_line'], got {checks.shown(features)}.")
    names = tuple(checks.choice("feature", name, FEATURES) for name in features)
    if len(set(names)) < len(names):
        raise ValueError(f"features must not repeat a name, got {list(names)}.")
    return names


def checked_slack(guard_slack: Any) -> float | None:
    return None if guard_slack is None else checks.number("guard_slack", guard_slack, 0, 1e15)


def checked_window(window: Any) -> float:
    return checks.number("the throughput window", window, 1, 1e9)


def checked_reward(reward: Any) -> str | Lyapunov:
    if isinstance(reward, Lyapunov):
        return reward
    return checks.choice("reward", reward, [*REWARDS, "pooled-drift", "grouped-drift"])


def _reward_on(name: str | Lyapunov, s: Scenario) -> str | Lyapunov:
    """A drift that takes its constant from a theorem becomes its Lyapunov function."""
    if isinstance(name, Lyapunov) or name in REWARDS:
        return name
    theorem = bounds.general(s)
    if not theorem.applies:
        raise ValueError(
            f"reward {name!r} takes its constant from a theorem that {theorem.reason}. "
            "Pass reward=lyapunov.pooled(theta) or lyapunov.grouped(n_links, k) to set it yourself."
        )
    if name == "pooled-drift":
        return lyapunov.pooled(theorem.constants["theta"])
    return lyapunov.grouped(s.n_links, usual_groups(s))
