"""Compiled copies of SB3's feed-forward actors, which are much faster to call than torch.

Layers are recognised by their class names, so that torch need not be imported.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, flatdim
from numpy.typing import NDArray

from wireless_sched_env.checks import Flags, Masks, Observations
from wireless_sched_env.engine import Array, bound, inline, kernel

from ..rules.policy import Act

_KINDS = ("Linear", "Identity", "Tanh", "ReLU", "LeakyReLU", "ELU")
_LINEAR, _IDENTITY, _TANH, _RELU, _LEAKY_RELU, _ELU = range(6)
_LAYER = np.dtype([("kind", "i8"), ("outputs", "i8"), ("slope", "f4")], align=True)
_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
_FIRST_AUDITS, _AUDIT_EVERY = 32, 512
_ROUNDING = 1e-5


class Unfaithful(Exception):
    """Raised when the compiled copy of a model and the model's own `predict` choose different actions."""


@partial(kernel, allocates=True)  # Numba's matrix product insists, though it is given its output.
def _forward(layers: Array, weights: Array, obs: Array, room: Array, scores: Array) -> None:
    """Run the network on a batch, and write its outputs to `scores`.

    `weights` holds each linear layer's matrix, with a row for each input, and then its biases. `room` is two rows of
    scratch space.
    """
    rows, width = obs.shape
    values, side, at = room[0, : obs.size], 0, 0
    for place, value in enumerate(obs.flat):
        values[place] = value
    for layer in layers:
        if layer.kind == _LINEAR:
            side, size = 1 - side, width * layer.outputs
            out, biases = room[side, : rows * layer.outputs].reshape(rows, layer.outputs), weights[at + size :]
            np.dot(values.reshape(rows, width), weights[at : at + size].reshape(width, layer.outputs), out)
            for row in range(rows):
                for unit in range(layer.outputs):
                    out[row, unit] += biases[unit]
            values, width, at = room[side, : out.size], layer.outputs, at + size + layer.outputs
        elif layer.kind == _TANH:
            for place in range(len(values)):
                values[place] = _tanh(values[place])
        elif layer.kind == _ELU:
            for place in range(len(values)):
                values[place] = max(values[place], 0) + layer.slope * math.expm1(min(values[place], 0))
        elif layer.kind != _IDENTITY:
            for place in range(len(values)):
                values[place] *= layer.slope if values[place] < 0 else np.float32(1)
    for place in range(scores.size):
        scores.flat[place] = values[place]


@inline
def _tanh(x: np.float32) -> np.float32:
    """Compute tanh by Lambert's continued fraction at x / 4, and two uses of the double-angle formula.

    Unlike the library's tanh, the compiler can vectorise it.
    """
    f = np.float32
    y = (f(10) if x > 10 else f(-10) if x < -10 else x) * f(0.25)
    z = y * y
    p = y * (f(1) + z * (f(17_325 / 135_135) + z * (f(378 / 135_135) + z * f(1 / 135_135))))
    q = f(1) + z * (f(62_370 / 135_135) + z * (f(3_150 / 135_135) + z * f(28 / 135_135)))
    p, q = f(2) * p * q, p * p + q * q
    return f(2) * p * q / (p * p + q * q)


class Perceptron:
    """A compiled MLP for batches of a fixed size. Each call overwrites the array that the previous call returned."""

    def __init__(self, modules: list[Any], rows: int) -> None:
        linear = [module for module in modules if type(module).__name__ == "Linear"]
        parts = [_array(part).T.ravel() for module in linear for part in (module.weight, module.bias)]
        slopes = [getattr(module, "negative_slope", getattr(module, "alpha", 0)) for module in modules]
        kinds = [(_KINDS.index(type(module).__name__), getattr(module, "out_features", 0)) for module in modules]
        self._layers = np.array([(*kind, slope) for kind, slope in zip(kinds, slopes, strict=True)], _LAYER)
        self._weights = np.concatenate(parts, dtype=np.float32)
        self._obs = np.zeros((rows, linear[0].in_features), np.float32)
        self._room = np.zeros((2, rows * max(linear[0].in_features, self._layers["outputs"].max())), np.float32)
        self._scores = np.zeros((rows, linear[-1].out_features), np.float32)
        arguments = self._layers, self._weights, self._obs, self._room, self._scores
        self._forward = partial(bound(_forward, *arguments), *arguments)

    def __call__(self, obs: Observations) -> NDArray[np.float32]:
        self._obs[:] = obs
        self._forward()
        return self._scores


def actor_layers(model: Any) -> list[Any] | None:
    """Return the actor's layers of a standard PPO, A2C, DQN or MaskablePPO model, or None for any other model."""
    policy: Any = getattr(model, "policy", None)
    owners = [getattr(model, "predict", None), type(policy)]
    if not all(str(getattr(owner, "__module__", "")).startswith(_LIBRARIES) for owner in owners):
        return None
    if type(policy).__name__ == "DQNPolicy" and type(policy.q_net).__name__ == "QNetwork":
        extractor, parts = policy.q_net.features_extractor, [policy.q_net.q_net]
    elif type(policy).__name__ in ("ActorCriticPolicy", "MaskableActorCriticPolicy") and not policy.squash_output:
        extractor = policy.pi_features_extractor
        parts = [getattr(policy.mlp_extractor, "policy_net", None), policy.action_net]
    else:
        return None
    modules = [module for part in parts for module in (part if type(part).__name__ == "Sequential" else [part])]
    flattened = type(extractor).__name__ == "FlattenExtractor" and isinstance(policy.observation_space, Box)
    if not (flattened and isinstance(policy.action_space, Box | Discrete) and all(map(_can_copy, modules))):
        return None
    linear = [module for module in modules if type(module).__name__ == "Linear"]
    given = [flatdim(policy.observation_space), *(module.out_features for module in linear)]
    taken = [*(module.in_features for module in linear), flatdim(policy.action_space)]
    return modules if linear and given == taken else None


def _can_copy(module: Any) -> bool:
    if type(module).__name__ not in _KINDS or not type(module).__module__.startswith("torch.nn."):
        return False
    return getattr(module, "bias", 0) is not None and all(np.isfinite(_array(x)).all() for x in module.parameters())


def _array(tensor: Any) -> NDArray[np.floating[Any]]:
    return tensor.detach().cpu().numpy()


def audited_copy(model: Any, own: Act, rows: int) -> Act | None:
    """Return a compiled copy of the model's actor, or None if it cannot be copied.

    The copy takes batches of `rows` observations. On some calls it compares its actions with those of `own`, which
    calls the model's `predict`, and raises `Unfaithful` if they differ.
    """
    if (layers := actor_layers(model)) is None:
        return None
    network, space, calls = Perceptron(layers, rows), model.action_space, 0
    masked, scored = type(model.policy).__name__.startswith("Maskable"), isinstance(space, Box)
    flat = len(model.observation_space.shape) == 1

    def act(obs: Observations, masks: Masks | Flags) -> NDArray[Any]:
        nonlocal calls
        scores = network(obs if flat else obs.reshape(rows, -1))
        if masked:
            scores = np.where(masks, scores, -np.inf)
        actions = scores.reshape(rows, *space.shape).clip(space.low, space.high) if scored else scores.argmax(1)
        if calls < _FIRST_AUDITS or calls % _AUDIT_EVERY == 0:
            theirs = own(obs, masks)
            # Links whose scores differ only by rounding count as the same pick.
            ours, others = (actions, theirs) if scored else (scores.max(1), scores[np.arange(rows), theirs])
            if not np.allclose(ours, others, rtol=_ROUNDING, atol=_ROUNDING / 10):
                raise Unfaithful
        calls += 1
        return actions

    return act
