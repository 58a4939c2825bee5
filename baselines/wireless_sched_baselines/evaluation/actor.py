"""Calling a policy that runs in Python."""

from __future__ import annotations

import inspect
import math
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box, Space

from wireless_sched_env import checks
from wireless_sched_env.checks import Flags, Masks, Observations

from .fit import Fitted
from .perceptron import audited_copy

_CONTRACT = (
    "A policy takes a NumPy array with one observation in each row, and returns one link's number for each row. "
    "For a function f of one observation, pass `lambda obs: [f(row) for row in obs]`. "
    "For a torch module that scores links, pass `lambda obs: module(torch.as_tensor(obs)).argmax(1)`. "
    "With action='scores' it returns a row of scores in place of each number."
)


class Actor(Protocol):
    """From a batch of observations and masks to actions. `starts` marks the rows in which a later episode begins."""

    def __call__(self, obs: Any, masks: Masks | Flags, starts: Flags | None = None, /) -> Any: ...


def actor(fit: Fitted, copied_rows: int = 0) -> Actor:
    """The policy for one batch of runs, from their first slot on. It carries a recurrent policy's state.

    Given how many rows there are, a stock SB3 model runs as a copy without torch, which may raise `Unfaithful`.
    """
    setup = fit.setup
    call = _caller(fit.policy, fit.action_space, setup.blocks(fit.scenario).n_links)
    copy = audited_copy(fit.policy, call, copied_rows) if copied_rows else None
    transforms = [step.started() for step in setup.transforms]

    def act(obs: Any, masks: Masks | Flags, starts: Flags | None = None) -> Any:
        for transform in transforms:
            obs = transform(obs)
        return copy(obs, masks) if copy else call(obs, masks, starts)

    return act


def _caller(policy: Any, space: Space[Any], n_links: int) -> Actor:
    """Each policy gets what its signature asks for. Its actions must be of the kind that `space` holds."""
    predicts = hasattr(policy, "predict")
    function = policy.predict if predicts else getattr(policy, "forward", policy)
    try:
        takes = set(inspect.signature(function).parameters)
    except ValueError:
        takes = set()
    options: dict[str, Any] = {"deterministic": True} if predicts and "deterministic" in takes else {}
    first = True

    def answer(obs: Observations) -> Any:
        if not predicts:
            given = policy(obs, **options)
            return given[0] if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) else given
        given = policy.predict(obs, **options)
        if not (isinstance(given, tuple) and len(given) == 2):
            raise ValueError(f"predict must return (actions, state), as in SB3, got {checks.shown(given)}.")
        if "state" in takes:
            options["state"] = given[1]
        return given[0]

    def act(obs: Observations, masks: Masks | Flags, starts: Flags | None = None) -> Any:
        nonlocal first
        if "action_masks" in takes:
            options["action_masks"] = masks.astype(np.bool_)
        if predicts and "episode_start" in takes:
            options["episode_start"] = np.full(len(masks), first) if first or starts is None else starts
        try:
            given = answer(obs)
        except (TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
            if predicts or not first:
                raise
            message = f"{type(error).__name__}: {error}".rstrip(".")
            advice = (
                f"{_CONTRACT} If it was trained with features, give those as features= to `evaluate` or `as_trained`."
            )
            raise ValueError(f"the policy failed on its first batch, with {message}. {advice}") from error
        first = False
        return _actions(given, len(masks), space, n_links)

    return _in_evaluation_mode(act, policy)


def _actions(given: Any, rows: int, space: Space[Any], n_links: int) -> Any:
    if space.shape is None:  # A wrapper's Dict or Tuple, which has its own parts.
        return given
    try:
        actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (ValueError, TypeError, RuntimeError):
        actions = np.array(None)
    shape, scored = (rows, *space.shape), isinstance(space, Box)
    fits = actions.shape[:1] == shape[:1] and actions.size == math.prod(shape)
    link_by_link = scored and actions.ndim > len(shape) and actions.shape[-1] != n_links
    if not fits or link_by_link or actions.dtype.kind not in ("fiub" if scored else "iu"):
        wanted = f"{rows} actions, as integers"
        if scored:
            wanted = f"{rows} rows of {math.prod(space.shape)} scores, band by band"
        got = f"{actions.dtype} values of shape {actions.shape}" if actions.ndim else checks.shown(given)
        raise ValueError(f"expected {wanted}, but the policy returned {got}. {_CONTRACT}")
    return actions.reshape(shape)


def _in_evaluation_mode(act: Actor, policy: Any) -> Actor:
    """Torch layers in training mode would drop units and update their statistics. Each gets its mode back."""
    holders: list[Any] = [x for x in (policy, getattr(policy, "policy", None)) if hasattr(x, "named_modules")]
    layers = [vars(layer) for holder in holders for layer in holder.modules() if vars(layer).get("training")]

    def calm(obs: Observations, masks: Masks | Flags, starts: Flags | None = None) -> Any:
        for layer in layers:
            layer["training"] = False
        try:
            return act(obs, masks, starts)
        finally:
            for layer in layers:
                layer["training"] = True

    return calm if layers else act
