"""A batch of runs as real Gymnasium envs, inside the wrappers that a policy was trained with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from gymnasium.wrappers import NormalizeObservation

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Flags, Ints
from wireless_sched_env.envs.single import SchedulingEnv

from .log import Log, cost_of
from .plan import Plan
from .setups import Setup
from .wrappers import chain_of

PASS_THE_ENV = "To score every policy on your system, pass its env: compare(policies, lambda: make_my_env())."


class Measured(Protocol):
    """The base class of an env that performs one evaluation run.

    It records its own measurements, so they stay correct under wrappers that repeat steps.
    """

    log: Log
    delays: Ints  # how many packets had each delay in the measured slots
    steps: int
    wasted: int  # picks that the mask did not allow
    slot: int
    waiting_batches: int
    most_stalls: int  # A wrapper may build one action from many of its own, but not from ever more.


class MeasuredEnv(SchedulingEnv):
    """An env for one evaluation run of a scenario.

    Its `reset` only returns the current observation, so that a wrapper cannot reseed the run or empty its queues.
    """

    _follows_packets = True

    def __init__(self, scenario: Scenario, setup: Setup, plan: Plan, seed: int, run: int) -> None:
        super().__init__(scenario, **setup.keywords())
        self._np_random = np.random.default_rng([seed, run])  # for wrappers that draw, such as StickyAction
        self._simulator.seed(0, seed, run)
        self._simulator.restart([0])
        self._begun = True
        self.log, self.steps, self.wasted = Log(plan), 0, 0
        self.most_stalls = 1_000 + 10 * scenario.n_links * scenario.bands
        self._read()

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        self._find_limits()
        obs = self._simulator.observe()
        return obs[0] if self._flat else self._by_link(obs), self._report()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._settings.scored:
            self.wasted += not self._simulator.view.masks[0, self._checked_link(action)]
        outcome = super().step(action)
        self.steps += 1
        self._read()
        return outcome

    def _read(self) -> None:
        simulator = self._simulator
        self.slot, self.waiting_batches = int(simulator.slots[0]), simulator.waiting_batches
        if self.slot == self.log.next_stop:
            reading = simulator.reading(0)
            self.log.take(cost_of(self._settings.system, reading), reading, simulator.delays)
            self.delays = simulator.delays.copy()


def refuse_options(options: Any) -> None:
    if options:
        raise ValueError(f"a wrapper reset its env with options, which would change the system. {PASS_THE_ENV}")


class EnvBatch:
    """A batch of evaluation runs, each in its own wrapped env, so that no wrapper's state is shared between runs.

    It implements the methods of SB3's `VecEnv` that a `VecEnvWrapper` calls, so copies of such wrappers can wrap it.
    """

    def __init__(self, runs: Sequence[Measured], wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None) -> None:
        self._runs, self.num_envs = runs, len(runs)
        self.envs = [wrapped(wrapper, run) for run in runs]
        self.observation_space, self.action_space = self.envs[0].observation_space, self.envs[0].action_space
        self._action_space, self._stalls = batch_space(self.action_space, len(runs)), [0] * len(runs)
        self._seen: list[Any] = []
        self._infos: list[dict[str, Any]] = []

    def reset(self) -> Any:
        self._seen, self._infos = map(list, zip(*(env.reset() for env in self.envs), strict=True))
        return _batch(self._seen)

    def step(self, actions: Any) -> tuple[Any, Any, Flags, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Flags, list[dict[str, Any]]]:
        """Step each run that has not finished. An episode's end resets the wrappers, and the run goes on."""
        rewards, ended = np.zeros(self.num_envs), np.zeros(self.num_envs, np.bool_)
        actions = iterate(self._action_space, self._actions)
        for row, (env, run, action) in enumerate(zip(self.envs, self._runs, actions, strict=True)):
            if run.log.next_stop is None:
                continue
            steps = run.steps
            self._seen[row], rewards[row], *_, terminated, truncated, self._infos[row] = env.step(action)
            if terminated or truncated:
                ended[row], last = True, self._seen[row]
                self._seen[row], info = env.reset()
                self._infos[row] = info | {"terminal_observation": last}
            self._stalls[row] = 0 if run.steps > steps else self._stalls[row] + 1
            if self._stalls[row] > run.most_stalls:
                raise ValueError(f"the wrappers {env} took {run.most_stalls:,} actions, and never stepped their env.")
        return _batch(self._seen), rewards, ended, self._infos

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        rows = range(self.num_envs) if indices is None else np.atleast_1d(indices)
        return [self.envs[row].get_wrapper_attr(name) for row in rows]

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [method(*arguments, **keywords) for method in self.get_attr(name, indices)]


def wrapped(wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None, core: Any) -> gymnasium.Env:
    env = core if wrapper is None else wrapper(core)
    added = chain_of(env)[len(chain_of(core)) - 1 :]
    if not added or added[0] is not core:
        raise ValueError(f"wrapper must wrap the env that it is given and return it, got {checks.shown(env)}.")
    if any(isinstance(layer, NormalizeObservation) and layer.update_running_mean for layer in added[1:]):
        raise ValueError(
            "a new NormalizeObservation would not have the statistics of training. "
            "In wrapper=, give it the trained obs_rms and set its update_running_mean to False."
        )
    return env


def _batch(observations: list[Any]) -> Any:
    """Stack observations into a batch. Gymnasium's `concatenate` would cast them to a space that may be out of date."""
    if isinstance(observations[0], dict):
        return {key: _batch([each[key] for each in observations]) for key in observations[0]}
    return np.array(observations)
