"""The base of every policy that runs inside the compiled loop."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wireless_sched_env import Scenario, checks, get_scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import ARRIVAL_RATE, FEATURES, Array, link_statistics, root_key, scheduling

_STATIC = FEATURES[ARRIVAL_RATE:]


class CompiledPolicy(ABC):
    """A scheduling rule with Stable-Baselines3's `predict`. `evaluate` runs it without returning to Python.

    Args:
        env: What `predict` will be used on: an env, however wrapped or vectorised, or a scenario. It may be
            left out if observations are plain `[Q, S]` and the rule needs nothing else. `evaluate` needs none.
        ties: "random", or the "first" or "last" of the links with the highest score.
        seed: For the random choices of `predict`. `evaluate` uses its own.
    """

    name: str
    features: tuple[str, ...] = ()
    guard_slack: float | None = None
    queue_blind = False

    def __init__(self, env: Any = None, *, ties: str = "random", seed: int = 0) -> None:
        self.ties = checks.choice("tie rule", ties, scheduling.TIE_RULES)
        self._root = np.array([root_key(seed)], np.uint64)
        self._scenario, self._observed = _layout(env)
        self._calls = 0
        self._last = np.zeros(0, np.int64)
        self._prepared: tuple[int, scheduling.Scheduler] | None = None
        self._decide: Callable[..., int] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_prepared": None, "_decide": None}

    def __repr__(self) -> str:
        return f"<policy {self.name!r}>"

    @abstractmethod
    def rule(self) -> Any:
        """The kernel that scores links, as `engine.scheduling` describes it."""

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        """What the rule gets as `parameters`. It may write to them."""
        return np.zeros(0)

    def proven_stable(self, scenario: Scenario) -> bool:
        """Whether a theorem says that the rule carries any load below 1 on these channels."""
        return False

    def _needed(self, scenario: Scenario | None) -> Scenario:
        if scenario is None:
            raise ValueError(f"{self.name} needs to know the system. Pass the env: {type(self).__name__}(env).")
        return scenario

    def for_scenario(self, scenario: Scenario, features: tuple[str, ...]) -> CompiledPolicy:
        """A copy whose `predict` reads observations of this scenario."""
        twin = copy.copy(self)
        twin._scenario, twin._observed, twin._last = scenario, features, self._last[:0]
        return twin

    def scheduler(self, scenario: Scenario | None, n_links: int, slack: float | None) -> scheduling.Scheduler:
        parameters = np.array(self.parameters(scenario, n_links), np.float64)
        return scheduling.scheduler(n_links, parameters, self.features, self.queue_blind, self.ties, slack)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Any, None]:
        """The link to serve, for one observation or for each of a batch.

        `deterministic` does not change how ties are broken, and masks are not needed.
        """
        given = np.asarray(observation)
        obs, n_links, blocks = self._completed(given)
        if self._prepared is None or self._prepared[0] != n_links:
            self._prepared = n_links, self.scheduler(self._scenario, n_links, self.guard_slack)
        if len(self._last) != len(obs):
            self._last = np.full(len(obs), -1)
        if episode_start is not None:
            self._last[np.asarray(episode_start, bool).reshape(-1)] = -1
        actions = np.empty(len(obs), np.int64)
        arguments = self._prepared[1], obs, blocks, self._root, self._calls, self._last, actions
        if self._decide is None:
            self._decide = scheduling.bound_to_rule(scheduling.decide, self.rule(), *arguments)
        if self._decide(*arguments) == scheduling.BAD_SCORE:
            raise bad_score(self.name)
        self._calls += 1
        return (actions if given.ndim == 2 else actions[0]), None

    def _completed(self, given: Array) -> tuple[Array, int, Array]:
        """A checked batch with every feature that the rule reads, its N, and the block of each feature."""
        if given.ndim not in (1, 2) or given.dtype.kind not in "fiu" or not given.shape[-1]:
            raise ValueError(f"expected an observation or a batch of them, got {checks.shown(given.tolist())}.")
        obs, s, names = np.array(given, np.float32, order="C", ndmin=2), self._scenario, list(self._observed or ())
        width = obs.shape[1]
        n = width // 2 if s is None else s.n_links
        # A scenario does not say which features its env appends, so any number of further blocks passes.
        loose = s is not None and self._observed is None and width >= 2 * n and width % n == 0
        if not loose and width != (2 + len(names)) * n:
            wanted = "[Q, S], of even length" if s is None else f"{(2 + len(names)) * n} values for {n} links"
            raise ValueError(f"{self.name} expected {wanted}, got {width}. {_PASS_THE_ENV}")
        counts = obs[:, : 2 * n]
        if not ((counts >= 0) & (counts < 2**40) & (counts == np.floor(counts))).all():
            raise ValueError(
                f"{self.name} reads whole numbers of packets, got {checks.shown(counts[0].tolist())}. "
                f"Do not normalise its observations. {_PASS_THE_ENV}"
            )
        missing = [name for name in self.features if name not in names]
        if any(name not in _STATIC for name in missing):
            raise ValueError(f"{self.name} needs an env made with features={missing}. {_PASS_THE_ENV}")
        if missing:
            statistics = link_statistics(self._needed(s)).reshape(1, -1)
            obs = np.hstack([obs[:, : (2 + len(names)) * n], statistics.repeat(len(obs), axis=0)])
            names += _STATIC
        return obs, n, np.array([2 + names.index(name) if name in names else -1 for name in FEATURES])


_PASS_THE_ENV = "If the env has features, pass it to the policy's constructor."


def bad_score(name: str) -> ValueError:
    return ValueError(f"the rule {checks.shown(name)} gave a link the score NaN. Does it divide 0 by 0?")


def _layout(env: Any) -> tuple[Scenario | None, tuple[str, ...] | None]:
    """The scenario, and the features of its observations where they are known."""
    if env is None:
        return None, None
    if isinstance(env, Scenario | str | PathLike | Mapping):
        return get_scenario(env), None
    core = getattr(env, "unwrapped", env)
    try:
        if hasattr(core, "scenario"):
            return core.scenario, core.features
        return core.get_attr("scenario")[0], core.get_attr("features")[0]
    except AttributeError:
        raise ValueError(f"expected a WirelessSched env or a scenario, got {checks.shown(env)}.") from None
