"""SB3's feed-forward models in NumPy, where a batch takes a small share of the time of a call to torch.

It goes by the names of classes, so that torch need not be imported.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from wireless_sched_env.engine import Array

Layer = tuple[Array, Array] | Callable[[Array], Array]
"""Weights and biases, or an activation that works in place."""

ACTIVATIONS: dict[str, Callable[[Any], Callable[[Array], Array]]] = {
    "Identity": lambda layer: lambda x: x,
    "Tanh": lambda layer: lambda x: np.tanh(x, x),
    "ReLU": lambda layer: lambda x: np.maximum(x, 0, out=x),
    "LeakyReLU": lambda layer: lambda x: np.multiply(x, layer.negative_slope, out=x, where=x < 0),
    "ELU": lambda layer: lambda x: np.add(np.maximum(x, 0), layer.alpha * np.expm1(np.minimum(x, 0)), out=x),
}
_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
_FIRST_AUDITS, _AUDIT_EVERY = 32, 512
_ROUNDING = 1e-5


class Unfaithful(Exception):
    """The copy and the model's own `predict` acted differently."""


class Perceptron:
    """Scores for batches of one size. A call overwrites the result of the one before."""

    def __init__(self, layers: Sequence[Layer], rows: int) -> None:
        # An observation is a column, under which a row of ones carries the biases.
        self._steps: list[Callable[[], Array]] = []
        values = None
        for layer in layers:
            if not isinstance(layer, tuple):
                self._steps.append(partial(layer, self._scores))
                continue
            weights = np.column_stack(layer).astype(np.float32)
            if values is None:
                values = np.ones((weights.shape[1], rows), np.float32)
                self._inputs = values[:-1].T
            inputs, values = values, np.ones((len(weights) + 1, rows), np.float32)
            self._scores: Array = values[:-1]
            self._steps.append(partial(np.dot, weights, inputs, self._scores))

    def __call__(self, obs: Array) -> Array:
        self._inputs[:] = obs
        for step in self._steps:
            step()
        return self._scores.T


def actor_layers(model: Any) -> list[Layer] | None:
    """The actor of a stock PPO, A2C, DQN or MaskablePPO model. None for anything else."""
    policy: Any = getattr(model, "policy", None)
    owners = [getattr(model, "predict", None), type(policy)]
    if not all(str(getattr(owner, "__module__", "")).startswith(_LIBRARIES) for owner in owners):
        return None
    if type(policy).__name__ == "DQNPolicy":
        extractor, modules = policy.q_net.features_extractor, list(policy.q_net.q_net)
    elif type(policy).__name__ in ("ActorCriticPolicy", "MaskableActorCriticPolicy") and not policy.squash_output:
        extractor, modules = policy.pi_features_extractor, [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        return None
    plain = type(extractor).__name__ == "FlattenExtractor" and isinstance(policy.observation_space, Box)
    known = all(type(module).__name__ in ("Linear", *ACTIVATIONS) for module in modules)
    if not (plain and known and isinstance(policy.action_space, Box | Discrete)):
        return None
    layers = [_layer(module) for module in modules]
    return layers if all(np.isfinite(part).all() for x in layers if isinstance(x, tuple) for part in x) else None


def _layer(module: Any) -> Layer:
    if type(module).__name__ != "Linear":
        return ACTIVATIONS[type(module).__name__](module)
    return module.weight.detach().cpu().numpy(), module.bias.detach().cpu().numpy()


def audited_copy(model: Any, own: Callable[[Array, Array], Array], rows: int) -> Callable[[Array, Array], Array]:
    """What acts as `own` does, and now and then asks it. It is `own` itself where the model cannot be copied."""
    if (layers := actor_layers(model)) is None:
        return own
    network, space, calls = Perceptron(layers, rows), model.action_space, 0
    masked, scored = type(model.policy).__name__.startswith("Maskable"), isinstance(space, Box)
    flat = len(model.observation_space.shape) == 1

    def act(obs: Array, masks: Array) -> Array:
        nonlocal calls
        scores = network(obs if flat else obs.reshape(rows, -1))
        if masked:
            scores = np.where(masks, scores, -np.inf)
        actions = scores.clip(space.low.ravel(), space.high.ravel()) if scored else scores.argmax(1)
        if calls < _FIRST_AUDITS or calls % _AUDIT_EVERY == 0:
            theirs = own(obs, masks)
            # Links whose scores differ only by rounding count as the same pick.
            pair = (actions, theirs) if scored else (scores.max(1), scores[np.arange(rows), theirs])
            if not np.allclose(*pair, rtol=_ROUNDING, atol=_ROUNDING / 10):
                raise Unfaithful
        calls += 1
        return actions

    return act
