"""Calling a policy that runs in Python."""

from __future__ import annotations

import copy
import inspect
import math
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from wireless_sched_env import checks
from wireless_sched_env.checks import Flags, Masks

from ..rules.compiled import CompiledPolicy
from .fit import Fitted
from .perceptron import audited_copy
from .trained import parameters_of

_CONTRACT = (
    "A policy takes a NumPy array with one observation in each row, and returns one link's number for each row. "
    "For a function f of one observation, pass `lambda obs: [f(row) for row in obs]`. "
    "For a torch module that scores links, pass `lambda obs: module(torch.as_tensor(obs)).argmax(1)`. "
    "With action='scores' it returns a row of scores in place of each number."
)
_NOTED_OBSERVATIONS = 1_024


class Actor:
    """Calls a Python policy for one batch of runs, and carries a recurrent policy's state between calls.

    If `copied_rows`, the number of observations in a batch, is above 0, a standard SB3 model that acts
    deterministically is replaced by a faster compiled copy. The copy raises `Unfaithful` if a spot check finds that its
    actions differ from the model's.
    """

    def __init__(self, fit: Fitted, copied_rows: int = 0) -> None:
        self._fit, self._predicts = fit, hasattr(fit.policy, "predict")
        self._function = fit.policy.predict if self._predicts else fit.policy
        self._takes = parameters_of(fit.policy)
        self._options: dict[str, Any] = {}
        if "deterministic" in self._takes and (self._predicts or fit.setup.deterministic is not None):
            self._options["deterministic"] = not fit.setup.sampled
        if "state" in self._takes and self._takes["state"].default is inspect.Parameter.empty:
            self._options["state"] = None
        self._begun = False
        self._layers_in_training: list[Any] = []
        self._first_calls: list[tuple[Any, Any]] = []
        self._transforms = [step.started() for step in fit.setup.transforms]
        self._copy = audited_copy(fit.policy, self._ask, copied_rows) if copied_rows and not fit.setup.sampled else None

    @property
    def takes_masks(self) -> bool:
        return "action_masks" in self._takes and not isinstance(self._fit.policy, CompiledPolicy)

    def __call__(self, obs: Any, masks: Masks | Flags, starts: Flags | None = None) -> Any:
        """Return the actions for a batch of observations. `starts` flags the runs in which a new episode begins."""
        for transform in self._transforms:
            obs = transform(obs)
        if self._copy:
            return self._copy(obs, masks)
        if len(self._first_calls) * len(masks) >= _NOTED_OBSERVATIONS:
            return self._ask(obs, masks, starts)
        given = copy.deepcopy((obs, masks, starts))
        actions = self._ask(obs, masks, starts)
        self._first_calls.append((given, copy.deepcopy(actions)))
        return actions

    def repeats_itself(self) -> bool:
        """Return whether the policy, when restarted, gives the same actions for its first observations again."""
        afresh = Actor(self._fit)
        return all(np.array_equal(afresh._ask(*given), actions) for given, actions in self._first_calls)

    def _ask(self, obs: Any, masks: Masks | Flags, starts: Flags | None = None) -> Any:
        if self.takes_masks:
            self._options["action_masks"] = masks.astype(np.bool_)
        if "episode_start" in self._takes:
            known = self._begun and starts is not None
            self._options["episode_start"] = starts if known else np.full(len(masks), not self._begun)
        try:
            if self._begun:
                _set_training(self._layers_in_training, False)
                given = self._function(obs, **self._options)
            else:
                given = self._ask_first(obs)
        finally:
            _set_training(self._layers_in_training, True)
        self._begun = True
        if isinstance(given, tuple) and len(given) == 2 and (self._predicts or np.ndim(given[0])):
            given, state = given
            if "state" in self._takes:
                self._options["state"] = state
        elif self._predicts:
            raise ValueError(f"predict must return (actions, state), as in SB3, got {checks.shown(given)}.")
        return _actions(given, len(masks), self._fit.action_space, self._fit.n_links)

    def _ask_first(self, obs: Any) -> Any:
        try:
            with _finding_layers(self._fit.policy, self._layers_in_training):
                return self._function(obs, **self._options)
        except (TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
            if self._predicts:
                raise
            message = f"{type(error).__name__}: {error}".rstrip(".")
            advice = "If it was trained with features, give those as features= to `evaluate` or `as_trained`."
            raise ValueError(f"the policy failed on its first batch, with {message}. {_CONTRACT} {advice}") from error


def _actions(given: Any, rows: int, space: Space[Any], n_links: int | None) -> Any:
    if space.shape is None:  # A wrapper's Dict or Tuple, which has its own parts.
        return given
    try:
        actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (ValueError, TypeError, RuntimeError):
        actions = np.array(None)
    shape, scored = (rows, *space.shape), isinstance(space, Box)
    fits = actions.shape[:1] == shape[:1] and actions.size == math.prod(shape)
    link_by_link = scored and actions.ndim > len(shape) and n_links not in (None, actions.shape[-1])
    if not fits or link_by_link or actions.dtype.kind not in ("iu" if isinstance(space, Discrete) else "fiub"):
        wanted = f"{rows} actions, as integers"
        if scored:
            wanted = f"{rows} rows of {math.prod(space.shape)} scores, band by band"
        got = f"{actions.dtype} values of shape {actions.shape}" if actions.ndim else checks.shown(given)
        raise ValueError(f"expected {wanted}, but the policy returned {got}. {_CONTRACT}")
    return actions.reshape(shape)


@contextmanager
def _finding_layers(policy: Any, found: list[Any]) -> Iterator[None]:
    """Find the policy's torch layers that are in training mode, record them, and switch them to evaluation mode.

    In training mode, dropout would drop units and batch normalisation would update its statistics.
    """
    thread = threading.get_ident()

    def note(module: Any, inputs: Any = None) -> None:
        if threading.get_ident() == thread and hasattr(module, "named_modules"):
            found.extend(layer for layer in module.modules() if layer.training)
            _set_training(found, False)

    note(policy)
    note(getattr(policy, "policy", None))
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.nn.modules.module.register_module_forward_pre_hook(note))
        yield


def _set_training(layers: list[Any], mode: bool) -> None:
    for layer in layers:
        vars(layer)["training"] = mode  # Torch's own way to set an attribute is slow.
