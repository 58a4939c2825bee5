"""The keywords that the single env and the vector env share, checked in one place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from .. import bounds, checks, lyapunov
from ..bounds.ceilings import usual_groups
from ..checks import Ints
from ..engine import FEATURES, REWARDS, Simulator, build_model, make_view
from ..lyapunov import Lyapunov
from ..processes.basic import MAX_PACKETS
from ..scenarios.named import NAMED, ScenarioLike, get_scenario, parameters
from ..scenarios.per_link import MAX_QUEUE
from ..scenarios.scenario import Scenario

RENDER_MODES = ["rgb_array", "human", "ansi"]
_SCENARIO_KEYWORDS = dict.fromkeys(key for name in NAMED for key in parameters(name))
_KEYWORDS = (*_SCENARIO_KEYWORDS, "buffer", "scenario", "reward", "features", "guard_slack", "render_mode")


@dataclass(frozen=True)
class Settings:
    scenario: Scenario
    reward: str | Lyapunov
    features: tuple[str, ...]
    guard_slack: float | None
    render_mode: str | None

    @classmethod
    def checked(
        cls,
        scenario: ScenarioLike | None,
        reward: str | Lyapunov,
        features: Sequence[str],
        guard_slack: float | None,
        render_mode: str | None,
        options: Mapping[str, Any],
    ) -> Settings:
        if scenario is None:
            raise ValueError("the Custom env needs scenario=: a Scenario, or its name, dict or file.")
        for key in options:
            if key not in _KEYWORDS:  # In Python's own words, by which TorchRL learns what an env does not take.
                advice = checks.suggestion(key, _KEYWORDS)
                raise checks.KeywordError(f"the env got an unexpected keyword argument {key!r}. {advice}")
        built = get_scenario(scenario, **options)
        return cls(
            built,
            _checked_reward(reward, built),
            checked_features(features),
            checked_slack(guard_slack),
            None if render_mode is None else checks.choice("render_mode", render_mode, RENDER_MODES),
        )

    def simulator(self, n_runs: int) -> Simulator:
        if isinstance(self.reward, Lyapunov):
            view = make_view(self.features, self.guard_slack, "drift", (self.reward.separate, self.reward.together))
        else:
            view = make_view(self.features, self.guard_slack, self.reward)
        return Simulator(build_model(self.scenario), n_runs, view)

    def observation_space(self) -> spaces.Box[np.float32]:
        s = self.scenario
        # No bound is 0, as Gymnasium warns of a Box whose ends are equal.
        peaks = np.clip(s.channels.peaks, 1, MAX_PACKETS)
        highs: dict[str, Any] = {
            "head_of_line": MAX_QUEUE,
            "throughput": peaks,
            "arrival_rate": np.maximum(s.arrival_rates, 1),
            "mean_rate": peaks,
            "p_off": 1,
        }
        blocks = [s.buffer or MAX_QUEUE, peaks, *(highs[name] for name in self.features)]
        high = np.concatenate([np.broadcast_to(block, s.n_links) for block in blocks]).astype(np.float32)
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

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


def checked_features(features: Any) -> tuple[str, ...]:
    if not isinstance(features, list | tuple):
        raise ValueError(f"features must be a list such as ['head_of_line'], got {checks.shown(features)}.")
    names = tuple(checks.choice("feature", name, FEATURES) for name in features)
    if len(set(names)) < len(names):
        raise ValueError(f"features must not repeat a name, got {list(names)}.")
    return names


def checked_slack(guard_slack: Any) -> float | None:
    return None if guard_slack is None else checks.number("guard_slack", guard_slack, 0, 1e15)


def _checked_reward(reward: Any, s: Scenario) -> str | Lyapunov:
    if isinstance(reward, Lyapunov):
        return reward
    name = checks.choice("reward", reward, [*REWARDS, "pooled-drift", "grouped-drift"])
    if name in REWARDS:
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
