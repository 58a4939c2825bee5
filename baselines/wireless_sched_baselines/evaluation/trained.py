"""Finding what a policy was trained with, and `as_trained`, by which a user says what cannot be found."""

from __future__ import annotations

import copy
import math
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import gymnasium
import numpy as np

from wireless_sched_env import checks
from wireless_sched_env.envs.link_observations import flattened
from wireless_sched_env.envs.preset import unscaled
from wireless_sched_env.envs.settings import ENV_KEYWORDS, STAMP, STAMPED, checked_slack, env_keywords
from wireless_sched_env.lyapunov import Lyapunov
from wireless_sched_env.observations import Blocks

from ..rules import names
from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy, PolicyLike
from .setups import Normalising, Setup, Stacking, parts_of, shapes_of, tighter
from .wrappers import Stack, read_stack

_MOST_FRAMES = 1_000
_ONLY_FOR_TRAINING = {"env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer"}


def as_trained(
    policy: PolicyLike,
    *,
    features: Sequence[str] | None = None,
    guard_slack: float | None = None,
    action: str | None = None,
    throughput_window: float | None = None,
    wrapper: Callable[[gymnasium.Env], gymnasium.Env] | Literal["none"] | None = None,
    vec_normalize: str | os.PathLike[str] | None = None,
    frame_stack: int | None = None,
    reward: str | Lyapunov | None = None,
    preset: str | None = None,
    observation: str | None = None,
    max_links: int | None = None,
    seen_window: float | None = None,
) -> Trained:
    """A policy with the parts of its training set-up that it does not hold itself. `evaluate` applies them.

    Args:
        policy: An SB3 model or its zip, or any other policy that runs in Python.
        features: Those of the env that it was trained on.
        guard_slack: The guard of that env.
        action: Its kind of action, "link" or "scores".
        throughput_window: Its window for the feature "throughput".
        wrapper: A function that puts the Gymnasium wrappers of training around an env, which is then stepped inside
            them. "none" states that no wrapper changed observations, masks or actions.
        vec_normalize: The file that `VecNormalize.save` wrote. It is unpickled, which can run code.
        frame_stack: The `n_stack` of a `VecFrameStack`.
        reward: That of the env, if a wrapper shows it to the policy.
        preset: That of the env.
        observation: That of the env, "flat" or "links".
        max_links: The size to which that env padded its systems. A larger system is refused.
        seen_window: Its window for the features "seen_arrival_rate" and "seen_mean_rate".

    Example:
        >>> def oldest_first(obs):
        ...     return (obs[:, 6:] * (obs[:, 3:6] > 0)).argmax(axis=1)
        >>> result = evaluate(as_trained(oldest_first, features=["head_of_line"]), "MultiRate", slots=1_600)
    """
    resolved = names.resolve(policy)
    if isinstance(resolved, CompiledPolicy | Trained):
        raise ValueError(f"{checks.shown(names.label(policy, resolved))} has its whole set-up, and takes no other.")
    bare = isinstance(wrapper, str) and wrapper.lower() == "none"
    if not (wrapper is None or bare or (callable(wrapper) and not isinstance(wrapper, gymnasium.Env))):
        raise ValueError(
            f"wrapper must be a function from an env to the wrapped env, or 'none', got {checks.shown(wrapper)}."
        )
    stated = Setup.checked(**env_keywords(locals()))
    stated = replace(stated, wrapper=wrapper if callable(wrapper) else None, bare=bare)
    if frame_stack is not None:
        stated = replace(stated, transforms=(Stacking(checks.integer("frame_stack", frame_stack, 1, _MOST_FRAMES)),))
    if vec_normalize is not None:
        stated = _with_statistics(stated, Path(vec_normalize), resolved)
    return Trained(resolved, stated, names.label(policy, resolved))


class Trained:
    """A policy and its `setup`. A pickled one keeps the set-up, and leaves the model's env behind."""

    def __init__(self, policy: Any, stated: Setup, name: str) -> None:
        if getattr(policy, "__name__", None) == "predict" and is_sb3_model(getattr(policy, "__self__", None)):
            policy = policy.__self__
        self.policy, self.name, self._stated = policy, name, stated
        self._read = getattr(policy, "num_timesteps", None), _found(policy, stated)

    def __getstate__(self) -> dict[str, Any]:
        policy, _ = self.policy, self.setup
        if is_sb3_model(policy):
            policy = copy.copy(policy)
            vars(policy).update(dict.fromkeys(vars(policy).keys() & _ONLY_FOR_TRAINING))
        return vars(self) | {"policy": policy}

    @property
    def setup(self) -> Setup:
        if (steps := getattr(self.policy, "num_timesteps", None)) != self._read[0]:  # It has learned more since.
            self._read = steps, _found(self.policy, self._stated)
        return self._read[1]

    @property
    def states_wrappers(self) -> bool:
        return bool(self._stated.wrapper or self._stated.bare or self._stated.transforms)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> Any:
        """The model's own `predict`, for an observation of the bare env."""
        if not self.setup.memoryless:
            raise ValueError(f"{self.name} reads its env through wrappers. Call its own predict on the wrapped env.")
        for step in self.setup.transforms:
            observation = step.started()(observation)
        return self.policy.predict(observation, *arguments, **keywords)


def with_setup(name: str, policy: Policy) -> Trained:
    """Any policy that runs in Python, with all that can be found of its set-up."""
    with checks.located(checks.shown(name)):
        return policy if isinstance(policy, Trained) else Trained(policy, Setup(), name)


def is_sb3_model(policy: Any) -> bool:
    return hasattr(policy, "get_vec_normalize_env") and "_last_obs" in vars(policy)


def _found(policy: Any, stated: Setup) -> Setup:
    """The one place where a set-up is put together. What the user states comes first, then the env, then the policy."""
    sb3 = is_sb3_model(policy)
    space = getattr(policy, "observation_space", None)
    stack = read_stack(policy.env) if sb3 and policy.env is not None else Stack(space)
    _check_wrappers(stack, stated)
    spaces = space, stack.space, getattr(policy, "action_space", None)
    stamp: dict[str, Any] = next(filter(None, (getattr(each, STAMP, None) for each in spaces)), {})
    # An env that was attached on loading is not the one of training, until the model learns on it.
    attached = sb3 and vars(policy)["_last_obs"] is None
    of_env = (stamp or stack.keywords) if attached else (stack.keywords or stamp)
    own = [_own_keywords(holder) for holder in (policy, getattr(policy, "policy", None))]
    sources = [stated.keywords(), of_env, *own]
    values: dict[str, Any] = {key: next((x[key] for x in sources if x.get(key) is not None), None) for key in STAMPED}
    values["guard_slack"] = tighter(*(checked_slack(source.get("guard_slack")) for source in sources))
    for key, value in stated.keywords().items():
        if key not in ("guard_slack", "reward") and (known := of_env.get(key, value)) != value:
            raise ValueError(f"it was trained with the {key} {np.array(known).tolist()!r}, not {value!r}.")
    transforms = stated.transforms or tuple(stack.transforms)
    setup = Setup(**values, wrapper=stated.wrapper, transforms=transforms)
    if sb3 and setup.wrapper is None:
        _check_last_observations(policy, setup)
    return replace(setup, assumed=tuple(_assumptions(policy, stack, stated, keywords_read=bool(of_env))))


def _assumptions(policy: Any, stack: Stack, stated: Setup, *, keywords_read: bool) -> Iterator[str]:
    """A sentence for each part of an SB3 model's set-up that was neither read from its env nor stated."""
    wrappers_stated = stated.wrapper is not None or stated.bare
    if hasattr(policy, "obs_to_tensor") and not (stated.transforms or wrappers_stated):
        yield "A model's `policy` alone is assumed to have had no normalising and no wrapper. Pass the model."
    if not is_sb3_model(policy):
        return
    if not (keywords_read or stated.keywords() or hasattr(policy.policy, "guard_slack")):
        yield f"It does not name its env's keywords, so it is assumed to have had no guard. {_STATE_KEYWORDS}"
    attached_later = vars(policy)["_last_obs"] is None and policy.num_timesteps > 0
    if attached_later and hasattr(policy, "rollout_buffer") and vars(policy).get("_last_original_obs") is not None:
        normalised = any(isinstance(step, Normalising) for step in (*stated.transforms, *stack.transforms))
        if not normalised:
            yield f"It was trained under VecNormalize, which is assumed to have scaled only rewards. {_NAME_THE_FILE}"
    if wrappers_stated:
        return
    if policy.env is None or stack.closed:
        kept = "Its env is closed" if stack.closed else "A zip keeps no wrappers"
        yield f"{kept}, so it is assumed that none changed observations, masks or actions. {_STATE_WRAPPERS}"
    elif attached_later:
        yield f"It was given its env after training, which is assumed to be wrapped as that one was. {_STATE_WRAPPERS}"
    elif stack.tried:
        tried = " and ".join(stack.tried)
        yield f"{tried} changed nothing in a short trial, and is assumed never to. {_STATE_WRAPPERS}"


def _own_keywords(holder: Any) -> dict[str, Any]:
    """Of attributes with the keywords' names, those that can mean the same: a network may have a layer `features`."""
    kinds = {key: keyword.attribute for key, keyword in ENV_KEYWORDS.items() if keyword.attribute}
    found = {key: value for key, kind in kinds.items() if isinstance(value := getattr(holder, key, None), kind)}
    space = getattr(holder, "action_space", None)
    action = {gymnasium.spaces.Box: "scores", gymnasium.spaces.Discrete: "link"}.get(type(space))
    return Setup.checked(**found, action=action).keywords()


def _check_wrappers(stack: Stack, stated: Setup) -> None:
    if stack.out_of_reach:
        raise ValueError(
            f"its env has {stack.out_of_reach[0]} outside VecNormalize or VecFrameStack, where it cannot be applied. "
            "Evaluate a function that takes raw observations and does what the wrappers did."
        )
    if stack.unknown and stated.wrapper is None and not stated.bare:
        raise ValueError(
            f"its env has the wrapper {' and '.join(stack.unknown)}, which may change observations or actions. "
            "Evaluate as_trained(model, wrapper=f), where f puts Gymnasium wrappers to the same effect around an env."
        )
    if stack.transforms and stated.transforms:
        raise ValueError("its env has VecNormalize or VecFrameStack already. Leave out vec_normalize and frame_stack.")


def _check_last_observations(model: Any, setup: Setup) -> None:
    """SB3 keeps the last observations of training, in a zip too. Raw ones begin with whole numbers of packets."""
    last, original = vars(model)["_last_obs"], vars(model).get("_last_original_obs")
    normalised = any(isinstance(step, Normalising) for step in setup.transforms)
    space = model.action_space
    frames = math.prod(step.frames for step in setup.transforms if isinstance(step, Stacking))

    def raw(obs: Any) -> bool:
        if isinstance(obs, Mapping) and "links" in obs:
            obs = flattened(obs)
        if not isinstance(obs, np.ndarray):
            return False
        size = int(np.prod(space.shape))
        if hasattr(space, "n"):
            under_budget = Blocks(int(space.n) - 1, features=setup.features or ())  # One action sends nothing.
            size = (under_budget if obs.shape[-1] == frames * under_budget.size else Blocks(int(space.n))).n_counts
        counts = unscaled(obs[..., :size].clip(max=30)) if setup.preset else obs[..., :size]
        return bool(((counts >= 0) & (counts % 1 == 0)).all())

    if last is None:
        if model.num_timesteps:
            _check_attached_env(model, original is None or raw(original))
    elif not normalised and not raw(last) and original is not None and raw(original):
        raise ValueError(f"it was trained on normalised observations, and has no statistics. {_NAME_THE_FILE}")
    elif not raw(original if normalised and original is not None else last):
        raise ValueError(_WRAPPED)
    elif normalised and model.env is None and original is None:
        raise ValueError("it was not trained under VecNormalize. Leave out vec_normalize.")


def _check_attached_env(model: Any, raw: bool) -> None:
    """Attaching an env to a trained model clears its last observations, and most of the evidence with them."""
    statistics = model.get_vec_normalize_env()
    if not raw:
        raise ValueError(_WRAPPED)
    scaled = parts_of(statistics.obs_rms).values() if statistics is not None and statistics.norm_obs else ()
    if any(moments.count < 1 for moments in scaled):
        raise ValueError("its VecNormalize is new, and lacks the statistics of training. Use VecNormalize.load.")


_STATE_KEYWORDS = "State them with as_trained(model, guard_slack=..., features=[...])."
_STATE_WRAPPERS = "State it with as_trained(model, wrapper=f) or wrapper='none', or as model.zip:wrapper=none."
_WRAPPED = (
    "a wrapper changed the observations that it was trained on. "
    "Evaluate as_trained(model, wrapper=f), where f puts the same Gymnasium wrappers around an env."
)
_NAME_THE_FILE = (
    "Name the file that VecNormalize saved: as_trained(model, vec_normalize='vecnormalize.pkl'), "
    "or on a command line model.zip:vec_normalize=vecnormalize.pkl."
)


def _with_statistics(stated: Setup, path: Path, model: Any) -> Setup:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file of VecNormalize statistics at {path}.")
    try:
        saved = pickle.loads(path.read_bytes())
    except Exception as error:  # Unpickling other data can raise anything.
        raise ValueError(f"{path} is not a file that VecNormalize saved: {error}") from None
    if type(saved).__name__ != "VecNormalize":
        raise ValueError(f"{path} is not a file that VecNormalize saved: it holds a {type(saved).__name__}.")
    stamp = getattr(saved.observation_space, STAMP, {})
    stated = replace(stated, **{key: stamp[key] for key in STAMPED if key in stamp} | stated.keywords())
    scaling, shapes = Normalising.of(saved), shapes_of(getattr(model, "observation_space", None))
    # The statistics have the model's own shape only if they were taken after the stacking.
    last = all(part.mean.shape == shapes.get(part.key) for part in scaling)
    return replace(stated, transforms=(*stated.transforms, *scaling) if last else (*scaling, *stated.transforms))
