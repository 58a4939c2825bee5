"""An env's keywords as attributes, which can be read and not changed."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..lyapunov import Lyapunov
from ..scenarios.keywords import KEYWORDS
from ..scenarios.scenario import Scenario
from .settings import Settings


class FixedSettings:
    """The simulator is built from the keywords once, so a new value would read back as changed and do nothing."""

    _settings: Settings

    scenario: Scenario
    action: str
    reward: str | Lyapunov
    features: tuple[str, ...]
    guard_slack: float | None
    throughput_window: float
    preset: str | None

    @property
    def wireless_sched_settings(self) -> Settings:
        """All of them, under a name that no wrapper has. Gymnasium's wrappers have methods `action` and `reward`."""
        return self._settings

    def _on_read(self, keyword: str) -> None:
        """A benchmark's envs note here what a learner was told."""


class _Keyword:
    def __init__(self, name: str, *, of_scenario: bool) -> None:
        self._name, self._of_scenario = name, of_scenario

    def __get__(self, env: FixedSettings | None, owner: type | None = None) -> Any:
        if env is None:
            return self
        env._on_read(self._name)
        return getattr(env._settings.scenario if self._of_scenario else env._settings, self._name)

    def __set__(self, env: FixedSettings, value: Any) -> None:
        if value is not self.__get__(env):
            raise AttributeError(
                f"cannot set {self._name!r}: an env keeps the settings that it was made with. "
                f"Make a new env with {self._name}=..."
            )


for _field in fields(Settings):
    setattr(FixedSettings, _field.name, _Keyword(_field.name, of_scenario=False))
for _name in ("load", "n_links", *KEYWORDS):
    setattr(FixedSettings, _name, _Keyword(_name, of_scenario=True))
