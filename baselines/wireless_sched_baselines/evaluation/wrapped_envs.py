"""The evaluator's runs as real envs inside a user's own Gymnasium wrappers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from gymnasium.wrappers import NormalizeObservation

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Flags, Ints
from wireless_sched_env.engine import Reading
from wireless_sched_env.envs.single import SchedulingEnv

from .setups import Setup
from .wrappers import layers_of


class MeasuredEnv(SchedulingEnv):
    """One run, which takes its own readings at the marks, however many of its steps a wrapper makes at once.

    A steady state is being measured, so no wrapper can reseed it or empty its queues: `reset` only observes.
    """

    _follows_packets = True

    def __init__(self, scenario: Scenario, setup: Setup, seed: int, episode: int, marks: Sequence[int]) -> None:
        super().__init__(scenario, **setup.keywords())
        self._np_random = np.random.default_rng([seed, episode])  # for wrappers that draw, such as StickyAction
        self._simulator.seed(0, seed, episode)
        self._simulator.restart([0])
        self._marks, self._begun = marks, True
        self.readings: list[Reading] = []
        self.delays: Ints = self._simulator.delays
        self.steps = self.wasted = 0
        self._read()

    @property
    def slot(self) -> int:
        return int(self._simulator.slots[0])

    @property
    def finished(self) -> bool:
        return len(self.readings) == len(self._marks)

    @property
    def waiting_batches(self) -> int:
        return self._simulator.waiting_batches

    def reset(self, **ignored: Any) -> tuple[Any, dict[str, Any]]:
        self._find_limits()
        obs = self._simulator.observe()
        return obs[0] if self._flat else self._by_link(obs), self._report()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        if not self._settings.scored:
            self.wasted += not simulator.view.masks[0, self._checked_link(action)]
        outcome = super().step(action)
        self.steps += 1
        self._read()
        return outcome

    def _read(self) -> None:
        simulator = self._simulator
        while not self.finished and self.slot == self._marks[len(self.readings)]:
            if not self.readings:
                simulator.delays[:] = 0
            self.readings.append(simulator.reading(0))
            self.delays = simulator.delays.copy()


class WrappedEnvs:
    """A wrapped env for each run, so that a wrapper with a memory keeps the runs apart."""

    def __init__(self, scenario: Scenario, setup: Setup, seed: int, runs: range, marks: Sequence[int]) -> None:
        assert setup.wrapper is not None
        self.cores = [MeasuredEnv(scenario, setup, seed, run, marks) for run in runs]
        self._envs = [wrapped(setup.wrapper, core) for core in self.cores]
        self._masks = [env.get_wrapper_attr("action_masks") for env in self._envs]
        self._seen = [env.reset()[0] for env in self._envs]
        self._starts = np.zeros(len(runs), np.bool_)
        self._actions = batch_space(self._envs[0].action_space, len(runs))
        # A wrapper may build one action from many of its own, but not from ever more.
        self._stalls, self._most_stalls = [0] * len(runs), 1_000 + 10 * scenario.n_links * scenario.bands

    def observe(self) -> tuple[Any, Flags, Flags]:
        """The batch of observations, that of masks, and the runs whose episode a wrapper has just ended."""
        return _batch(self._seen), np.array([mask() for mask in self._masks], np.bool_), self._starts.copy()

    def step(self, actions: Any) -> None:
        """Step each run that has not finished. An episode's end resets the wrappers, and the queues go on."""
        rows = iterate(self._actions, actions)
        for run, (env, core, action) in enumerate(zip(self._envs, self.cores, rows, strict=True)):
            if core.finished:
                continue
            steps = core.steps
            self._seen[run], _, terminated, truncated, _ = env.step(action)
            self._starts[run] = terminated or truncated
            if self._starts[run]:
                self._seen[run] = env.reset()[0]
            self._stalls[run] = 0 if core.steps > steps else self._stalls[run] + 1
            if self._stalls[run] > self._most_stalls:
                raise ValueError(f"the wrappers {env} took {self._most_stalls:,} actions, and never stepped their env.")


def wrapped(wrapper: Callable[[gymnasium.Env], gymnasium.Env], core: SchedulingEnv) -> gymnasium.Env:
    env = wrapper(core)
    if not isinstance(env, gymnasium.Env) or env.unwrapped is not core:
        raise ValueError(f"wrapper must wrap the env that it is given and return it, got {checks.shown(env)}.")
    for layer in layers_of(env):
        if isinstance(layer, NormalizeObservation) and layer.update_running_mean:
            raise ValueError(
                "a new NormalizeObservation would not have the statistics of training. "
                "In wrapper=, give it the trained obs_rms and set its update_running_mean to False."
            )
    return env


def _batch(observations: list[Any]) -> Any:
    """Not Gymnasium's `concatenate`, which would cast to a space that users' wrappers often leave as it was."""
    if isinstance(observations[0], dict):
        return {key: _batch([each[key] for each in observations]) for key in observations[0]}
    return np.array(observations)
