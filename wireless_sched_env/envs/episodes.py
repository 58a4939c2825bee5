"""The start of an episode in both envs: the options of `reset`, and the choice of each env's system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Ints, Observations
from ..engine import Simulator
from ..scenarios.named import get_scenario
from ..scenarios.per_link import MAX_QUEUE
from ..scenarios.scenario import Scenario
from .settings import Settings

OPTIONS = ("queues", "scenario", "reset_mask")


class Episodes:
    """Starts episodes, and holds each env's present scenario in `systems`.

    For a family of scenarios, each entry is the family's first scenario until the first reset.
    """

    def __init__(self, settings: Settings, n_runs: int) -> None:
        self._settings, self._n_runs = settings, n_runs
        self.systems = [settings.system] * n_runs
        self._by_link = settings.link_observations(n_runs)
        if self._by_link:
            self._by_link.enter(range(n_runs), self.systems)

    def begin(self, simulator: Simulator, rows: Any, options: Mapping[str, Any]) -> None:
        """Start the next episode of the envs in `rows`.

        Each option is one value for all, or a list with one for each.
        """
        family, given = self._settings.family, options.get("scenario")
        if family is None:
            if given is not None and any(s not in (None, self._settings.scenario) for s in self._given_systems(given)):
                raise ValueError(
                    "this env has one system for life. To choose one at a reset, make it with scenario=Family([...])."
                )
            simulator.restart(rows, self._queues(options.get("queues"), rows, self.systems))
            return
        asked, systems = self._given_systems(given), list(self.systems)
        for row in rows:
            s = asked[row]
            systems[row] = simulator.upcoming(row) if s is None else family.checked(s)
        simulator.restart(rows, self._queues(options.get("queues"), rows, systems), [systems[row] for row in rows])
        self.systems = systems
        if self._by_link:
            self._by_link.enter(rows, [systems[row] for row in rows])

    def shown(self, flat: Observations) -> Any:
        """Convert a simulator's batch to the env's observations."""
        return self._by_link(flat) if self._by_link else flat

    def _given_systems(self, given: Any) -> list[Scenario | None]:
        if not isinstance(given, list | tuple):
            return [None if given is None else get_scenario(given)] * self._n_runs
        if len(given) != self._n_runs:
            raise ValueError(f"expected one scenario, or {self._n_runs} of them, got {len(given)}.")
        return [None if each is None else get_scenario(each) for each in given]

    def _queues(self, given: Any, rows: Any, systems: Sequence[Scenario]) -> Ints | None:
        if given is None:
            return None
        nested = isinstance(given, list | tuple | np.ndarray) and len(given) == self._n_runs
        nested = nested and (given[0] is None or np.ndim(given[0]) == 1)
        queues = np.zeros((self._n_runs, self._settings.blocks.n_links), np.int64)
        if not nested and self._settings.family is None:
            queues[:] = _checked_queues(given, systems[0], queues.shape[1])
            return queues
        for row in rows:
            if (own := given[row] if nested else given) is not None:
                queues[row] = _checked_queues(own, systems[row], queues.shape[1])
        return queues


def _checked_queues(given: Any, s: Scenario, width: int) -> Ints:
    """Validate and return the initial queues, which may be given with or without zeros for the padding links."""
    padded = len(given) == width if isinstance(given, list | tuple) else np.shape(given) == (width,)
    queues = checks.counts("queues", given, width if padded else s.n_links, MAX_QUEUE)
    if queues[s.n_links :].any():
        raise ValueError(f"queues {checks.shown(given)} hold packets beyond the {s.n_links} links of {s.name}.")
    if s.buffer is not None and (queues[: s.n_links] > s.buffer).any():
        raise ValueError(f"queues {checks.shown(given)} do not fit the buffer, {checks.shown(s.buffer)}.")
    return np.pad(queues, (0, width - len(queues)))
