"""An env's keywords as attributes, which can be read and not changed."""

from __future__ import annotations

from typing import Any

from ..lyapunov import Lyapunov
from ..scenarios.families.family import Family
from ..scenarios.keywords import KEYWORDS
from ..scenarios.scenario import Scenario
from .episodes import Episodes
from .settings import ENV_KEYWORDS, Settings

OF_THE_SYSTEM = ("scenario", "load", "n_links", *KEYWORDS)


class FixedSettings:
    """A mixin that exposes an env's keywords as read-only attributes, since the simulator is built from them once.

    For a family, `scenario` and its keywords are those of the present system. A vector env gives one for each env.
    """

    _settings: Settings
    _episodes: Episodes
    _is_vector = False

    scenario: Scenario
    family: Family | None
    action: str
    reward: str | Lyapunov
    features: tuple[str, ...]
    guard_slack: float | None
    throughput_window: float
    preset: str | None
    observation: str
    max_links: int | None
    seen_window: float | None

    @property
    def wireless_sched_settings(self) -> Settings:
        """All of the env's settings. The name is long because Gymnasium's wrappers shadow `action` and `reward`."""
        return self._settings

    @property
    def wireless_sched_systems(self) -> list[Scenario]:
        """The present scenario of each env, which rules read when they run on a family."""
        return self._episodes.systems

    def _on_read(self, keyword: str) -> None:
        """A hook that is called when a keyword is read. The benchmark uses it to record what a learner looked at."""


class _Keyword:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: FixedSettings | None, owner: type | None = None) -> Any:
        if env is None:
            return self
        env._on_read(self._name)
        if self._name not in OF_THE_SYSTEM:
            return getattr(env._settings, self._name)
        if env._is_vector and env._settings.family:
            return tuple(map(self._of, env._episodes.systems))
        return self._of(env._episodes.systems[0])

    def _of(self, s: Scenario) -> Any:
        return s if self._name == "scenario" else getattr(s, self._name)

    def __set__(self, env: FixedSettings, value: Any) -> None:
        if value is not self.__get__(env):
            raise AttributeError(
                f"cannot set {self._name!r}: an env keeps the settings that it was made with. "
                f"Make a new env with {self._name}=..."
            )


for _name in ("family", *ENV_KEYWORDS, *OF_THE_SYSTEM):
    setattr(FixedSettings, _name, _Keyword(_name))
