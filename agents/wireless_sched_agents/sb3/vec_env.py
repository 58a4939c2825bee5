"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from wireless_sched_baselines import Task
from wireless_sched_env import Family, checks
from wireless_sched_env.checks import Flags
from wireless_sched_env.engine import COUNTS
from wireless_sched_env.envs.fixed_settings import OF_THE_SYSTEM, FixedSettings
from wireless_sched_env.envs.vector import SchedulingVectorEnv
from wireless_sched_env.scenarios.named import ScenarioLike

_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}


class SB3VecEnv(FixedSettings, VecEnv):
    """`num_envs` copies of an env for SB3, stepped in one compiled call. It matches `DummyVecEnv` step for step.

    For SB3's episode statistics, wrap it in `VecMonitor`.

    Args:
        scenario: A Scenario, or its name, id, dict or file. It may also be a family or a benchmark's task. A custom env
            has no compiled vector env, so for a task on a custom env the constructor returns a `DummyVecEnv`.
        num_envs: The number of copies.
        **keywords: The keywords of `gymnasium.make`, such as `features`, `reward`, `load` and `max_episode_steps`.
    """

    _is_vector = True

    def __new__(cls, scenario: Any = None, num_envs: int = 1, *_: Any, **keywords: Any) -> Any:
        # The constructor of a subclass may take further arguments, and Python passes those here too.
        if isinstance(scenario, Task) and scenario.own_env:
            return DummyVecEnv([lambda env=env: env for env in scenario.make_vec(num_envs, **keywords).envs])  # type: ignore[misc]
        return super().__new__(cls)

    def __init__(self, scenario: ScenarioLike | Family | Task, num_envs: int = 1, **keywords: Any) -> None:
        if "autoreset_mode" in keywords:
            raise checks.KeywordError("SB3VecEnv takes no 'autoreset_mode': SB3 always resets in the same step.")
        make = scenario.make_vec if isinstance(scenario, Task) else partial(SchedulingVectorEnv, scenario=scenario)
        env = self._env = make(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        self._settings, self._episodes = env._settings, env._episodes
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata["render_fps"] = env.metadata["render_fps"]

    def _on_read(self, keyword: str) -> None:
        self._env._on_read(keyword)

    def reset(self) -> Any:
        for own in self._options:
            checks.keywords("reset's options", own, ["queues", "scenario"])
        options = {key: [own.get(key) for own in self._options] for key in set().union(*self._options)}
        obs, info = self._env.reset(seed=self._seeds, options=options)
        self.reset_infos = _rows(info)
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, _, truncated, info = self._env.step(self._actions)
        infos = _rows(info, stepped=True)
        if "final_obs" in info:
            starts, ends = _rows(info), _rows(info["final_info"])
            for row in np.flatnonzero(truncated):
                self.reset_infos[row] = starts[row]
                infos[row] = ends[row] | {"TimeLimit.truncated": True, "terminal_observation": info["final_obs"][row]}
        return obs, rewards.astype(np.float32), truncated, infos

    def action_masks(self) -> Flags:
        """Return a mask of the links that can usefully be picked now, with a row for each env."""
        return self._env.action_masks()

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        return self._env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._env, _SINGLE.get(attr_name, attr_name))
        if self._settings.family and attr_name in OF_THE_SYSTEM:
            return [value[row] for row in self._get_indices(indices)]
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the copies share one simulator. Make a new SB3VecEnv.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"the copies can be asked for 'action_masks' and 'render', not {method_name!r}.")
        results = getattr(self._env, method_name)(*arguments, **keywords)
        return [results[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _rows(info: dict[str, Any], stepped: bool = False) -> list[dict[str, Any]]:
    """Split the batched `info` into a dict for each env. Each is copied from a template, as building them is slow."""
    rare = [key for key in (*COUNTS[2:], "power", "cost") if key in info]
    blank = dict.fromkeys(["action_mask", "backlog", "served"]) | {key: info[key].dtype.type().item() for key in rare}
    blank |= {"TimeLimit.truncated": False} if stepped else {}
    rows: list[dict[str, Any]] = []
    for mask, backlog, served in zip(
        info["action_mask"], info["backlog"].tolist(), info["served"].tolist(), strict=True
    ):
        row: dict[str, Any] = blank.copy()
        row["action_mask"], row["backlog"], row["served"] = mask, backlog, served
        rows.append(row)
    for key in rare:
        if info[key].any():
            for row, value in zip(rows, info[key].tolist(), strict=True):
                row[key] = value
    return rows
