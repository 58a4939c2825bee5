"""Calling a policy that runs in Python."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wireless_sched_env import checks
from wireless_sched_env.engine import Array

from .fit import Fitted
from .perceptron import audited_copy
from .replay import Replay

Act = Callable[[Array, Array], Any]

_CONTRACT = (
    "A policy takes a NumPy array with one observation in each row, and returns one link's number for each row. "
    "For a function f of one observation, pass `lambda obs: [f(row) for row in obs]`. "
    "For a torch module that scores links, pass `lambda obs: module(torch.as_tensor(obs)).argmax(1)`. "
    "With action='scores' it returns a row of scores in place of each number."
)


def actor(policy: Any, copied_rows: int = 0) -> Act:
    """A function from raw observations and masks to actions, for one run of rows that never reset.

    A `Fitted` policy sees the observations as it did in training. Given how many rows there are, a stock SB3 model
    runs as a copy without torch, which may raise `Unfaithful`.
    """
    if not isinstance(policy, Fitted):
        return _caller(policy)
    call, setup = _caller(policy.policy, policy.setup.scored, policy.scenario.n_links), policy.setup
    if copied_rows:
        call = audited_copy(policy.policy, call, copied_rows)
    if setup.wrapper is None and not setup.transforms:
        return call
    transforms = [step.started() for step in setup.transforms]
    replay, actions = None, None

    def act(obs: Array, masks: Array) -> Any:
        nonlocal replay, actions
        if setup.wrapper is not None:
            replay = replay or Replay(setup, policy.scenario, len(obs))
            obs, masks = replay.observe(obs, masks, actions)
        for transform in transforms:
            obs = transform(obs)
        actions = call(obs, masks)
        return actions

    return act


def _caller(policy: Any, scored: bool = False, n_links: int = 0) -> Act:
    """Each policy gets what its signature asks for."""
    predicts = hasattr(policy, "predict")
    function = policy.predict if predicts else getattr(policy, "forward", policy)
    try:
        takes = set(inspect.signature(function).parameters)
    except ValueError:
        takes = set()
    options: dict[str, Any] = {"deterministic": True} if predicts and "deterministic" in takes else {}
    first = True

    def answer(obs: Array) -> Any:
        if not predicts:
            given = policy(obs, **options)
            return given[0] if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) else given
        given = policy.predict(obs, **options)
        if not (isinstance(given, tuple) and len(given) == 2):
            raise ValueError(f"predict must return (actions, state), as in SB3, got {checks.shown(given)}.")
        if "state" in takes:
            options["state"] = given[1]
        return given[0]

    def act(obs: Array, masks: Array) -> Any:
        nonlocal first
        if "action_masks" in takes:
            options["action_masks"] = masks.astype(np.bool_)
        if predicts and "episode_start" in takes:
            options["episode_start"] = np.full(len(masks), first)
        try:
            given = answer(obs)
        except (TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
            if predicts or not first:
                raise
            message = f"{type(error).__name__}: {error}".rstrip(".")
            advice = f"{_CONTRACT} If it was trained with features, pass those as features=."
            raise ValueError(f"the policy failed on its first batch, with {message}. {advice}") from error
        first = False
        return _actions(given, masks.shape if scored else masks.shape[:1], n_links)

    return _in_evaluation_mode(act, policy)


def _actions(given: Any, shape: tuple[int, ...], n_links: int) -> Array:
    try:
        actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (ValueError, TypeError, RuntimeError):
        actions = np.array(None)
    scored = len(shape) == 2
    fits = actions.shape[:1] == shape[:1] and actions.size == math.prod(shape)
    fits = fits and not (scored and actions.ndim > 2 and actions.shape[-1] != n_links)
    if not fits or actions.dtype.kind not in ("fiub" if scored else "iu"):
        wanted = f"{shape[0]} rows of {shape[1]} scores, band by band" if scored else f"{shape[0]} actions, as integers"
        got = f"{actions.dtype} values of shape {actions.shape}" if actions.ndim else checks.shown(given)
        raise ValueError(f"expected {wanted}, but the policy returned {got}. {_CONTRACT}")
    return actions.reshape(shape)


def _in_evaluation_mode(act: Act, policy: Any) -> Act:
    """Torch layers in training mode would drop units and update their statistics. Each gets its mode back."""
    holders: list[Any] = [x for x in (policy, getattr(policy, "policy", None)) if hasattr(x, "named_modules")]
    layers = [vars(layer) for holder in holders for layer in holder.modules() if vars(layer).get("training")]

    def calm(obs: Array, masks: Array) -> Any:
        for layer in layers:
            layer["training"] = False
        try:
            return act(obs, masks)
        finally:
            for layer in layers:
                layer["training"] = True

    return calm if layers else act
