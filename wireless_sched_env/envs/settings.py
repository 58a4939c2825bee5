"""The env's keywords, each declared once for both envs, for their spaces and for scoring a trained model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from .. import bounds, checks, lyapunov
from ..bounds.ceilings import usual_groups
from ..checks import Observations
from ..engine import FEATURES, REPORT_FEATURES, REWARDS, THROUGHPUT_WINDOW, Simulator, SimulatorSettings, build_model
from ..lyapunov import Lyapunov
from ..observations import QUEUES, RATES, Blocks
from ..processes.process import MAX_PACKETS
from ..processes.process_list import MAX_LINKS
from ..scenarios.families.family import Family
from ..scenarios.families.named import get_family, is_family
from ..scenarios.keywords import KEYWORDS
from ..scenarios.named import NAMED, ScenarioLike, get_scenario, parameters
from ..scenarios.per_link import MAX_QUEUE, MAX_WEIGHT, largest_debt
from ..scenarios.scenario import Scenario
from .link_observations import LinkObservations, link_space
from .preset import PRESETS

RENDER_MODES = ["rgb_array", "human", "ansi"]
ACTIONS = ("link", "scores")
OBSERVATIONS = ("flat", "links")
STAMP = "wireless_sched_keywords"
"""The attribute in which a space records its env's keywords. A saved SB3 model keeps the spaces, but not the env."""
OWN_ENV = "wireless_sched_own_env"
"""The attribute of a space that names the user's subclass of our env, if it has one."""
LAW_FEATURES = ("arrival_rate", "mean_rate", "p_off", "error_rate", "expected_rate", "phase")
"""The features that reveal the distributions. A learner that reads one counts as knowing the model."""

_Space = TypeVar("_Space")
_OF_NAMED_SCENARIOS = [key for name in NAMED for key in parameters(name)]


def checked_action(action: Any) -> str:
    return checks.choice("action", action, ACTIONS)


def checked_observation(observation: Any) -> str:
    return checks.choice("observation", observation, OBSERVATIONS)


def checked_max_links(max_links: Any) -> int | None:
    return None if max_links is None else checks.integer("max_links", max_links, 1, MAX_LINKS)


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


def checked_seen_window(window: Any) -> float | None:
    return None if window is None else checks.number("seen_window", window, 1, 1e9)


def checked_reward(reward: Any) -> str | Lyapunov:
    if isinstance(reward, Lyapunov):
        return reward
    return checks.choice("reward", reward, [*REWARDS, "pooled-drift", "grouped-drift"])


def checked_render_mode(mode: Any) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)


@dataclass(frozen=True)
class EnvKeyword:
    """The declaration of one keyword of the env.

    Attributes:
        default: The default value. It must give the behaviour that the env had before the keyword was added, because
            older saved models do not record the keyword.
        check: A function that validates what the user gave, and returns the value to use.
        stamped: Whether a model must be scored with the value that it was trained with.
        observed: Whether it changes what an observation holds, so that a rule's `predict` must know of it.
        attribute: If a policy has an attribute with the keyword's name and of this type, that attribute is read as the
            keyword's value. With None, no attribute is read.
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
    scenario: Scenario | Family
    features: tuple[str, ...] = _keyword((), checked_features, observed=True, attribute=list | tuple)
    guard_slack: float | None = _keyword(None, checked_slack, attribute=Real)
    action: str = _keyword("link", checked_action, observed=True)
    throughput_window: float = _keyword(THROUGHPUT_WINDOW, checked_window, observed=True, attribute=Real)
    reward: str | Lyapunov = _keyword("cost", checked_reward)  # noqa: RUF009 - it gives a field
    render_mode: str | None = _keyword(None, checked_render_mode, stamped=False)
    preset: str | None = _keyword(None, checked_preset, observed=True)
    observation: str = _keyword("flat", checked_observation, observed=True)
    max_links: int | None = _keyword(None, checked_max_links, observed=True)
    seen_window: float | None = _keyword(None, checked_seen_window, observed=True, attribute=Real)
    appended: int = 0  # No keyword: how many values a subclass of ReferenceEnv adds at the end of an observation.

    @classmethod
    def checked(cls, scenario: ScenarioLike | Family | None, given: Mapping[str, Any]) -> Settings:
        """Validate the keywords in `given`, which may be the env's or the scenario's, and return the settings."""
        if scenario is None:
            raise ValueError("the Custom env needs scenario=: a Scenario, or its name, dict or file, or a Family.")
        known = dict.fromkeys([*_OF_NAMED_SCENARIOS, *KEYWORDS, "split", *ENV_KEYWORDS])
        for key in given:
            if key not in known:  # In Python's own words, by which TorchRL learns what an env lacks.
                advice = checks.suggestion(key, [*known, "scenario"])
                raise checks.KeywordError(f"the env got an unexpected keyword argument {key!r}. {advice}")
        own = {key: ENV_KEYWORDS[key].check(value) for key, value in env_keywords(given).items()}
        built = _built(scenario, own.get("max_links"), {key: given[key] for key in given if key not in ENV_KEYWORDS})
        own["max_links"] = built.max_links if isinstance(built, Family) else None
        settings = cls(built, **own)
        by_band = settings.system.bands > 1 and not settings.system.flat_bands
        for name in set(REPORT_FEATURES) & set(settings.features) if settings.scored and by_band else ():
            raise ValueError(f"{name} differs from band to band, which action='scores' cannot show. Use action='link'.")
        return replace(settings, reward=_reward_on(settings.reward, built))

    @property
    def family(self) -> Family | None:
        return self.scenario if isinstance(self.scenario, Family) else None

    @property
    def system(self) -> Scenario:
        """The scenario, or for a family its first system, which has the same senders and bands as the others."""
        return self.scenario.first if isinstance(self.scenario, Family) else self.scenario

    @property
    def blocks(self) -> Blocks:
        s = self.system
        return Blocks(self.max_links or s.n_links, s.bands, self.scored, self.features, s.may_idle)

    @property
    def scored(self) -> bool:
        return self.action == "scores"

    @property
    def slack(self) -> float | None:
        """The stability guard's slack, or None if there is no guard.

        Without `guard_slack`, a preset with discrete actions has infinite slack, so the guard replaces only the picks
        that cannot send.
        """
        if self.guard_slack is None and self.preset and not self.scored:
            return math.inf
        return self.guard_slack

    def simulator(self, n_runs: int, *, tracked: bool = False, histograms: tuple[int, ...] = (0,)) -> Simulator:
        given = "cost-after-service" if self.preset == "learning" and self.reward == "cost" else self.reward
        reward, drift = ("drift", (given.separate, given.together)) if isinstance(given, Lyapunov) else (given, (1, 0))
        settings = SimulatorSettings(
            self.features, self.slack, reward, drift, self.throughput_window, self.scored, self.seen_window, histograms
        )
        kind = PRESETS[self.preset] if self.preset else Simulator
        return kind(self.family or build_model(self.system, scored=self.scored), n_runs, settings, tracked=tracked)

    def link_observations(self, n_runs: int) -> LinkObservations | None:
        if self.observation == "flat":
            return None
        return LinkObservations(n_runs, self.blocks.n_links, graph=self.system.conflicts is not None)

    def observed(self, flat: Observations, systems: Sequence[Scenario]) -> Any:
        """Convert a simulator's batch to the env's observations. `systems` has the scenario of each row."""
        if (by_link := self.link_observations(len(flat))) is None:
            return flat
        by_link.enter(range(len(flat)), systems)
        return by_link(flat)

    def action_space(self) -> spaces.Space[Any]:
        if self.scored:
            return self._stamped(spaces.Box(-1, 1, (self.blocks.bands * self.blocks.n_links,), np.float32))
        return self._stamped(spaces.Discrete(self.blocks.n_actions))

    def observation_space(self) -> spaces.Space[Any]:
        high = self.blocks.joined(_highest(self.scenario))
        if self.preset:
            high = np.log1p(high)
        if self.observation == "links":
            return self._stamped(link_space(high, self.blocks.n_links, graph=self.system.conflicts is not None))
        return self._stamped(spaces.Box(np.zeros_like(high), high, dtype=np.float32))

    def _stamped(self, space: _Space) -> _Space:
        setattr(space, STAMP, {key: getattr(self, key) for key in STAMPED})
        return space


ENV_KEYWORDS: dict[str, EnvKeyword] = {
    each.name: each.metadata["keyword"] for each in fields(Settings) if each.metadata
}
STAMPED = tuple(name for name, keyword in ENV_KEYWORDS.items() if keyword.stamped)


def env_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that are keywords of the env."""
    return {key: value for key, value in arguments.items() if key in ENV_KEYWORDS}


def _built(given: Any, max_links: int | None, options: dict[str, Any]) -> Scenario | Family:
    """Return the scenario or family that `given` names. A scenario padded to `max_links` becomes a family of one."""
    if is_family(given):
        family = get_family(given, **options)
        return family if max_links is None else family.padded(max_links)
    s = get_scenario(given, **options)
    return s if max_links is None else Family([s], name=s.name).padded(max_links)


def _highest(source: Scenario | Family) -> dict[str, Any]:
    """Return the upper limit of each block of an observation.

    All are positive, as Gymnasium warns of an empty range.
    """
    own: tuple[Any, ...]
    if isinstance(source, Family):
        s, own = source.first, (MAX_QUEUE, MAX_PACKETS, MAX_PACKETS, MAX_WEIGHT, MAX_QUEUE, source.max_links)
    else:
        s = source
        best_rates = np.max([phase.channels.peaks for phase in s.systems], axis=0)
        most_traffic = np.max([phase.arrival_rates for phase in s.systems], axis=0)
        own = s.buffer or MAX_QUEUE, best_rates, most_traffic, s.link_weights, s.link_deadlines, s.n_links
    queues, peaks, arrival_rates, weights, deadlines, n_links = (np.maximum(bound, 1) for bound in own)
    peaks = np.minimum(peaks, MAX_PACKETS)
    return {
        QUEUES: queues,
        RATES: peaks,
        "head_of_line": MAX_QUEUE,
        "throughput": peaks * s.bands,
        "expiring": queues,
        "start_queue": queues,
        "picks_left": max(n_links, s.bands),
        "seen_arrival_rate": MAX_PACKETS,
        "seen_mean_rate": peaks,
        "report_age": MAX_QUEUE,
        "expected_rate": peaks,
        "debt": largest_debt(s.link_powers),
        "phase": max(len(s.schedule) - 1, 1),
        "arrival_rate": arrival_rates,
        "mean_rate": peaks,
        "p_off": 1,
        "weight": weights,
        "error_rate": 1,
        "deadline": deadlines,
    }


def _reward_on(name: str | Lyapunov, s: Scenario | Family) -> str | Lyapunov:
    """Return the reward to simulate, as a name or a Lyapunov function.

    The names "pooled-drift" and "grouped-drift" are replaced by the Lyapunov functions of Neely's Theorems 2 and 3,
    with the constants that those theorems give for this scenario. Other rewards are returned unchanged.
    """
    if isinstance(name, Lyapunov) or name in REWARDS:
        return name
    if isinstance(s, Family):
        raise ValueError(
            f"reward {name!r} takes its constant from one system. On a family, pass lyapunov.pooled(theta)."
        )
    theorem = bounds.general(s)
    if not theorem.applies:
        raise ValueError(
            f"reward {name!r} takes its constant from a theorem that {theorem.reason}. "
            "Pass reward=lyapunov.pooled(theta) or lyapunov.grouped(n_links, k) to set it yourself."
        )
    if name == "pooled-drift":
        return lyapunov.pooled(theorem.constants["theta"])
    return lyapunov.grouped(s.n_links, usual_groups(s))
