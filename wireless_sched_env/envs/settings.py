"""The env's keywords, each declared once. Both envs, the stamp on their spaces and a model's set-up follow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from .. import bounds, checks, lyapunov
from ..bounds.ceilings import usual_groups
from ..checks import Ints
from ..engine import FEATURES, REWARDS, THROUGHPUT_WINDOW, Simulator, SimulatorSettings, build_model
from ..lyapunov import Lyapunov
from ..observations import QUEUES, RATES, Blocks
from ..processes.process import MAX_PACKETS
from ..scenarios.keywords import KEYWORDS
from ..scenarios.named import NAMED, ScenarioLike, get_scenario, parameters
from ..scenarios.per_link import MAX_QUEUE
from ..scenarios.scenario import Scenario
from .preset import PRESETS, LearningSimulator

RENDER_MODES = ["rgb_array", "human", "ansi"]
ACTIONS = ("link", "scores")
STAMP = "wireless_sched_keywords"
"""The attribute of a space that holds its env's keywords. An SB3 zip keeps the spaces, and not the env."""
LAW_FEATURES = ("arrival_rate", "mean_rate", "p_off", "error_rate")
"""The features that tell a learner something of the distributions."""

_Space = TypeVar("_Space")
_OF_NAMED_SCENARIOS = [key for name in NAMED for key in parameters(name)]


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


def checked_render_mode(mode: Any) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)


@dataclass(frozen=True)
class EnvKeyword:
    """What follows from a keyword of the env.

    Attributes:
        default: It must be how the env behaved before the keyword, as older stamps lack the key.
        check: From what the user gave to the value.
        stamped: Whether a model must be scored with the value that it was trained with.
        observed: Whether it changes what an observation holds, so that a rule's `predict` must know of it.
        attribute: The type by which a policy's attribute of this name is taken for the keyword, if it may be.
    """

    default: Any
    check: Callable[[Any], Any]
    stamped: bool = True
    observed: bool = False
    attribute: Any = None


def _keyword(default: Any, check: Callable[[Any], Any], **traits: Any) -> Any:
    return field(default=default, metadata={"keyword": EnvKeyword(default, check, **traits)})


@dataclass(frozen=True)
class Settings:
    scenario: Scenario
    features: tuple[str, ...] = _keyword((), checked_features, observed=True, attribute=list | tuple)
    guard_slack: float | None = _keyword(None, checked_slack, attribute=Real)
    action: str = _keyword("link", checked_action, observed=True)
    throughput_window: float = _keyword(THROUGHPUT_WINDOW, checked_window, observed=True, attribute=Real)
    reward: str | Lyapunov = _keyword("cost", checked_reward)  # noqa: RUF009 - it gives a field
    render_mode: str | None = _keyword(None, checked_render_mode, stamped=False)
    preset: str | None = _keyword(None, checked_preset, observed=True)

    @classmethod
    def checked(cls, scenario: ScenarioLike | None, given: Mapping[str, Any]) -> Settings:
        """`given` has keywords of the env and of the scenario."""
        if scenario is None:
            raise ValueError("the Custom env needs scenario=: a Scenario, or its name, dict or file.")
        known = dict.fromkeys([*_OF_NAMED_SCENARIOS, *KEYWORDS, *ENV_KEYWORDS])
        for key in given:
            if key not in known:  # In Python's own words, by which TorchRL learns what an env lacks.
                advice = checks.suggestion(key, [*known, "scenario"])
                raise checks.KeywordError(f"the env got an unexpected keyword argument {key!r}. {advice}")
        built = get_scenario(scenario, **{key: value for key, value in given.items() if key not in ENV_KEYWORDS})
        settings = cls(built, **{key: ENV_KEYWORDS[key].check(value) for key, value in env_keywords(given).items()})
        return replace(settings, reward=_reward_on(settings.reward, built))

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.scenario.n_links, self.scenario.bands, self.scored, self.features)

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
            QUEUES: queues,
            RATES: peaks,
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
        high = self.blocks.joined(highs)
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


ENV_KEYWORDS: dict[str, EnvKeyword] = {
    each.name: each.metadata["keyword"] for each in fields(Settings) if each.metadata
}
STAMPED = tuple(name for name, keyword in ENV_KEYWORDS.items() if keyword.stamped)


def env_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the arguments that are keywords of the env."""
    return {key: value for key, value in arguments.items() if key in ENV_KEYWORDS}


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
