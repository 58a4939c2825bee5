"""Reading the stack of wrappers on an SB3 model's env. It goes by their names, so that SB3 need not be imported."""

from __future__ import annotations

import copy
import re
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from wireless_sched_env.checks import Flags, Ints
from wireless_sched_env.envs.settings import STAMPED

from .setups import Normalising, Setup, Stacking, joined, parts_of

_HARMLESS = {
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("NormalizeReward", "TransformReward", "ClipReward", "RecordVideo", "RenderCollection", "HumanRendering"),
}
_TRIAL_STEPS, _TRIAL_EPISODES = 100, 3


@dataclass
class Stack:
    """What was found around an env."""

    space: Any  # of the observations that `transforms` are given
    keywords: dict[str, Any] = field(default_factory=dict)  # empty where the env could not be asked
    transforms: list[Normalising | Stacking] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)  # wrappers that may change observations or actions
    out_of_reach: list[str] = field(default_factory=list)  # those of them that sit outside a transform
    tried: list[str] = field(default_factory=list)  # users' own wrappers that changed nothing in a trial
    closed: bool = False


def read_stack(env: Any) -> Stack:
    layers = [env]
    while vars(layers[-1]).get("venv") is not None:  # A copied VecNormalize has lost its venv.
        layers.append(layers[-1].venv)
    core, stack = layers[-1], Stack(layers[-1].observation_space)
    scenario = None
    if "venv" not in vars(core):
        try:
            scenario = _read_core(layers.pop(), stack)
        except (EOFError, OSError):
            stack.closed = True
    for layer in reversed(layers):
        name = type(layer).__name__
        if name == "VecNormalize":
            stack.transforms += Normalising.of(layer)
        elif name == "VecFrameStack":
            stack.transforms.append(Stacking(layer.stacked_obs.n_stack))
        elif not _is_harmless(layer, scenario, stack):
            stack.unknown.append(name)
            stack.out_of_reach += [name] if stack.transforms else []
    return stack


def _read_core(core: Any, stack: Stack) -> Any:
    """Fill in what the innermost VecEnv's copies say, and return their scenario."""
    if vars(core).get("closed"):
        raise EOFError
    if not core.has_attr("wireless_sched_settings"):
        return None
    first, *others = core.get_attr("wireless_sched_settings")
    for key in STAMPED:
        if key != "reward" and any(getattr(other, key) != getattr(first, key) for other in others):
            raise ValueError(f"the copies of the model's env differ in {key}. Give it an env with one: set_env.")
        stack.keywords[key] = getattr(first, key)
    scenario = first.system
    if "envs" in vars(core):
        kinds = {type(layer): layer for env in core.envs for layer in layers_of(env)}
        stack.unknown += [k.__name__ for k, each in kinds.items() if not _is_harmless(each, scenario, stack)]
    elif "remotes" in vars(core):
        # Only names can be asked for: a wrapper that fails to pickle would end the user's worker.
        names = {name for text in core.env_method("__str__") for name in _wrapper_names(text)}
        stack.unknown += sorted(names - _HARMLESS)
    return scenario


def _wrapper_names(text: str) -> list[str]:
    """Of "<Monitor<TimeLimit<SchedulingEnv<id>>>>", the first two."""
    return re.findall(r"<(\w+)[^<]*(?=<)", re.sub(r"<[^<>]*-v\d+>", "", text))


def may_matter(layer: Any) -> bool:
    """Whether it is a wrapper, Gymnasium's or SB3's, that is not known to leave observations and actions alone."""
    if type(layer).__name__ in _HARMLESS or isinstance(layer, gymnasium.RewardWrapper):
        return False
    return isinstance(layer, gymnasium.Wrapper | gymnasium.vector.VectorWrapper) or "venv" in vars(layer)


def layers_of(env: gymnasium.Env) -> list[gymnasium.Wrapper]:
    return [env, *layers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def _is_harmless(layer: Any, scenario: Any, stack: Stack) -> bool:
    name = type(layer).__name__
    if name in _HARMLESS:
        return True
    if scenario is None or isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
        return False
    try:
        passed = _passes_all_on(layer, Setup(**stack.keywords), scenario)
    except Exception:  # The user's code may fail in any way away from its env, and then nothing is known of it.
        return False
    if passed:
        stack.tried.append(name)
    return passed


def _passes_all_on(layer: Any, setup: Setup, scenario: Any) -> bool:
    """Try a copy of a wrapper on a new env: it must hand on the very observations, masks and actions that it gets."""
    single = isinstance(layer, gymnasium.Wrapper)
    spy = _Spy(setup.env(scenario)) if single else _VecSpy(setup.env(scenario), layer.num_envs)
    state = {key: value for key, value in vars(layer).items() if key != "class_attributes"}
    twin: Any = object.__new__(type(layer))
    vars(twin).update(
        vars(layer) | copy.deepcopy(state, {id(layer): twin, id(state["env" if single else "venv"]): spy})
    )
    spy.action_space.seed(0)
    for episode in range(_TRIAL_EPISODES):
        spy.queues = np.minimum(30**episode - 1, scenario.buffer or 1_000) + np.zeros(scenario.n_links, int)
        obs = twin.reset()[0] if single else twin.reset()
        for _ in range(_TRIAL_STEPS):
            if obs is not spy.given or not all(map(np.array_equal, parts_of(obs).values(), spy.original)):
                return False
            if single and not np.array_equal(twin.get_wrapper_attr("action_masks")(), spy.action_masks()):
                return False
            action = spy.action_space.sample() if single else np.array([spy.action_space.sample()] * layer.num_envs)
            spy.actions.clear()
            obs = twin.step(action.copy())[0]
            if not np.array_equal(spy.actions, [action]):
                return False
    return True


class _Spy(gymnasium.Wrapper):
    """Notes the actions that reach an env, and the last observation that left it."""

    queues: Ints

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.actions: list[Any] = []

    def reset(self, **ignored: Any) -> Any:
        obs, info = self.env.reset(seed=0, options={"queues": self.queues})
        return self._noted(obs), info

    def step(self, action: Any) -> Any:
        self.actions.append(action)
        obs, *rest = self.env.step(action)
        return self._noted(obs), *rest

    def action_masks(self) -> Flags:
        return self.env.get_wrapper_attr("action_masks")()

    def _noted(self, obs: Any) -> Any:
        self.given, self.original = obs, [part.copy() for part in parts_of(obs).values()]
        return obs


class _VecSpy(_Spy):
    """The same with the methods of SB3's VecEnv. Its copies all follow the first."""

    def __init__(self, env: gymnasium.Env, num_envs: int) -> None:
        super().__init__(env)
        self.num_envs = num_envs

    def reset(self, **ignored: Any) -> Any:
        return self._for_all(super().reset()[0])

    def step_async(self, actions: NDArray[Any]) -> None:
        self.actions.append(actions)

    def step_wait(self) -> Any:
        obs, reward, _, _, info = self.env.step(self.actions[-1][0])
        n = self.num_envs
        return self._for_all(obs), np.full(n, reward), np.zeros(n, bool), [dict(info) for _ in range(n)]

    def _for_all(self, obs: Any) -> Any:
        return self._noted(joined({key: np.stack([part] * self.num_envs) for key, part in parts_of(obs).items()}))
