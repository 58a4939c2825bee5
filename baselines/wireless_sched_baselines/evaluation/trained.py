"""Detecting a policy's training set-up, and `as_trained`, with which a user states what cannot be detected."""

from __future__ import annotations

import copy
import inspect
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import gymnasium
import numpy as np

from wireless_sched_env import checks
from wireless_sched_env.envs.settings import ENV_KEYWORDS, OWN_ENV, STAMP, STAMPED, checked_slack, env_keywords
from wireless_sched_env.lyapunov import Lyapunov

from ..rules import names
from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy, PolicyLike
from .setups import Normalising, Setup, Stacking, parts_of, shapes_of, tighter
from .wrappers import Copies, Stack, may_change_the_system, may_matter, read_stack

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
    deterministic: bool | None = None,
) -> Trained:
    """Return the policy together with the parts of its training set-up that it does not store itself.

    `evaluate` applies this set-up when it runs the policy.

    Args:
        policy: An SB3 model or its zip, or any other policy that runs in Python.
        features: The observation features of the training env.
        guard_slack: The slack of the training env's guard.
        action: The training env's kind of action, "link" or "scores".
        throughput_window: The training env's averaging window for the feature "throughput".
        wrapper: A function that wraps an env in the Gymnasium wrappers that were used in training. The policy is then
            evaluated on the wrapped env. "none" states that no wrapper changed observations, masks or actions. By
            default, a model that still has its env runs inside copies of that env's wrappers.
        vec_normalize: The file that `VecNormalize.save` wrote. It is unpickled, which can run code.
        frame_stack: The `n_stack` of a `VecFrameStack`.
        reward: The training env's reward. It is needed if a wrapper shows the reward to the policy.
        preset: The training env's preset.
        observation: The training env's form of observation, "flat" or "links".
        max_links: The number of links to which the training env padded its systems. A larger system is refused.
        seen_window: The training env's averaging window for the features "seen_arrival_rate" and "seen_mean_rate".
        deterministic: If False, the policy's actions are sampled, whatever is passed to `evaluate`.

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
    stated = Setup.checked(deterministic, **env_keywords(locals()))
    stated = replace(stated, wrapper=wrapper if callable(wrapper) else None, bare=bare)
    if frame_stack is not None:
        stated = replace(stated, transforms=(Stacking(checks.integer("frame_stack", frame_stack, 1, _MOST_FRAMES)),))
    if vec_normalize is not None:
        stated = _with_statistics(stated, Path(vec_normalize), resolved)
    return Trained(resolved, stated, names.label(policy, resolved))


class Trained:
    """A policy together with its training `setup`. Pickling keeps the set-up, and drops the model's env."""

    def __init__(self, policy: Any, stated: Setup, name: str) -> None:
        if isinstance(policy, partial) and _is_predict(policy.func) and set(policy.keywords) == {"deterministic"}:
            policy, stated = policy.func, replace(stated, **policy.keywords)
        if _is_predict(policy):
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
        """Apply the training normalisation to an observation of the unwrapped env, and call the model's `predict`."""
        if not self.setup.memoryless:
            raise ValueError(f"{self.name} reads its env through wrappers. Call its own predict on the wrapped env.")
        for step in self.setup.transforms:
            observation = step.started()(observation)
        return self.policy.predict(observation, *arguments, **keywords)


def with_setup(name: str, policy: Policy) -> Trained:
    """Return a Python policy together with as much of its training set-up as can be detected."""
    with checks.located(checks.shown(name)):
        return policy if isinstance(policy, Trained) else Trained(policy, Setup(), name)


def _is_predict(function: Any) -> bool:
    """Return whether this is the bound method `predict` of an object, from which the set-up can then be read."""
    owner = getattr(function, "__self__", None)
    return function == getattr(owner, "predict", None) and not isinstance(owner, CompiledPolicy | Trained)


def parameters_of(policy: Any) -> dict[str, inspect.Parameter]:
    """Return the parameters that a policy takes besides the observations, except those that a `partial` has bound."""
    function = policy.predict if hasattr(policy, "predict") else getattr(policy, "forward", policy)
    try:
        others = list(inspect.signature(function).parameters.values())[1:]
    except ValueError:
        return {}
    return {each.name: each for each in others if each.name not in getattr(function, "keywords", ())}


def is_sb3_model(policy: Any) -> bool:
    return hasattr(policy, "get_vec_normalize_env") and "_last_obs" in vars(policy)


def _found(policy: Any, stated: Setup) -> Setup:
    """Return a policy's training set-up, combined from all available sources.

    Each keyword is taken from the user's `stated` set-up, or else from the model's env, or else from the policy's
    attributes. The tightest guard applies. A stated value that contradicts the env's raises a ValueError, except for
    the guard and the reward.
    """
    sb3 = is_sb3_model(policy)
    space = getattr(policy, "observation_space", None)
    stack = read_stack(policy.env) if sb3 and policy.env is not None else Stack(space)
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
    own_env = next(filter(None, (getattr(each, OWN_ENV, None) for each in spaces)), None)
    setup = _with_wrappers(replace(stated, **values, own_env=own_env), stack)
    if sb3 and not setup.wrapped:
        setup = replace(setup, wrapped_unseen=_check_last_observations(policy, setup))
    return replace(setup, assumed=tuple(_assumptions(policy, stack, stated, keywords_read=bool(of_env))))


def _with_wrappers(stated: Setup, stack: Stack) -> Setup:
    """Add the wrappers to a set-up: those that the user stated, or else copies of those on the model's env."""
    if stack.transforms and stated.transforms:
        raise ValueError("its env has VecNormalize or VecFrameStack already. Leave out vec_normalize and frame_stack.")
    setup = replace(stated, transforms=stated.transforms or tuple(stack.transforms))
    if stated.bare:
        return setup
    if stack.out_of_reach and stated.wrapper is None:
        raise ValueError(f"its env's wrappers {stack.out_of_reach}, so they cannot be copied. {_STATE_WRAPPERS}")
    kinds = [type(layer) for layer in (*stack.chain[1:], *stack.vec_chain[1:])]
    try:
        if stated.wrapper is None and any(may_matter(type(layer)) for layer in stack.chain):
            setup = replace(setup, wrapper=Copies(stack.chain))
        if stack.vec_chain and (stated.wrapper is None or stack.transforms):
            setup = replace(setup, vec_wrappers=Copies(stack.vec_chain), transforms=stated.transforms)
    except Exception as error:  # Pickling a user's object can raise anything.
        names = " and ".join(kind.__name__ for kind in kinds if may_matter(kind))
        raise ValueError(f"its env has {names}, which cannot be copied ({error}). {_STATE_WRAPPERS}") from None
    return replace(setup, layers=tuple(filter(may_change_the_system, kinds)))


def _assumptions(policy: Any, stack: Stack, stated: Setup, *, keywords_read: bool) -> Iterator[str]:
    """Yield a sentence for each part of an SB3 model's set-up that was assumed, as it was neither read nor stated."""
    wrappers_stated = stated.wrapper is not None or stated.bare
    if hasattr(policy, "obs_to_tensor") and not (stated.transforms or wrappers_stated):
        yield "A model's `policy` alone is assumed to have had no normalising and no wrapper. Pass the model."
    if not is_sb3_model(policy):
        return
    if not (keywords_read or stated.keywords() or hasattr(policy.policy, "guard_slack")):
        yield NO_KEYWORDS
    attached_later = vars(policy)["_last_obs"] is None and policy.num_timesteps > 0
    statistics = policy.get_vec_normalize_env() or any(isinstance(step, Normalising) for step in stated.transforms)
    if hasattr(policy, "rollout_buffer") and vars(policy).get("_last_original_obs") is not None and not statistics:
        yield f"It was trained under VecNormalize, which is assumed to have scaled only rewards. {_NAME_THE_FILE}"
    if wrappers_stated:
        return
    if policy.env is None or stack.closed:
        kept = "Its env is closed" if stack.closed else "A zip keeps no wrappers"
        yield f"{kept}, so it is assumed that none changed observations, masks or actions. {_STATE_WRAPPERS}"
    elif attached_later:
        yield f"It was given its env after training, which is assumed to be wrapped as that one was. {_STATE_WRAPPERS}"


def _own_keywords(holder: Any) -> dict[str, Any]:
    """Return the env keywords that an object has as attributes.

    Attributes of the wrong type are ignored, because a network may have a layer named `features`.
    """
    kinds = {key: keyword.attribute for key, keyword in ENV_KEYWORDS.items() if keyword.attribute}
    found = {key: value for key, kind in kinds.items() if isinstance(value := getattr(holder, key, None), kind)}
    space = getattr(holder, "action_space", None)
    action = {gymnasium.spaces.Box: "scores", gymnasium.spaces.Discrete: "link"}.get(type(space))
    return Setup.checked(**found, action=action).keywords()


def _check_last_observations(model: Any, setup: Setup) -> bool:
    """Check the set-up against the model's last observations, and return whether an unknown wrapper changed them.

    Normalisation statistics that cannot be the model's raise an error.

    SB3 keeps the last observations of training, in a zip too, and under `VecNormalize` the original ones as well.
    """
    last, original = vars(model)["_last_obs"], vars(model).get("_last_original_obs")
    normalised = any(isinstance(step, Normalising) for step in setup.transforms)

    def impossible(obs: Any) -> bool:
        """Return whether the unwrapped env could not have produced these observations.

        That is so if any value is negative or if, without a preset, the first queue length is not a whole number.
        """
        parts = [] if obs is None else list(parts_of(obs).values())
        fractional = isinstance(obs, np.ndarray) and not setup.preset and (obs[..., :1] % 1).any()
        return bool(fractional or any((part < 0).any() for part in parts))

    if not normalised and original is not None and impossible(last) and not impossible(original):
        raise ValueError(f"it was trained on normalised observations, and has no statistics. {_NAME_THE_FILE}")
    if normalised and model.env is None and last is not None and original is None:
        raise ValueError("it was not trained under VecNormalize. Leave out vec_normalize.")
    statistics = model.get_vec_normalize_env()
    scaled = parts_of(statistics.obs_rms).values() if statistics is not None and statistics.norm_obs else ()
    if last is None and model.num_timesteps and any(moments.count < 1 for moments in scaled):
        raise ValueError("its VecNormalize is new, and lacks the statistics of training. Use VecNormalize.load.")
    return impossible(last if original is None else original)


NO_KEYWORDS = (
    "It does not name its env's keywords, so it is assumed to have had no guard. "
    "State them with as_trained(model, guard_slack=..., features=[...])."
)
_STATE_WRAPPERS = "State it with as_trained(model, wrapper=f) or wrapper='none', or as model.zip:wrapper=none."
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
