"""The link network as a compiled scheduling rule, which needs no torch."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, inline, kernel, link_statistics

from .link_inputs import (
    FEATURES,
    N_INPUTS,
    N_TRAFFIC,
    SYSTEM,
    crowd_of,
    describe_link,
    describe_system,
    is_allowed,
    sum_up_traffic,
)

READS_LAWS = True
WIDTH = 32
SHAPES = {
    "first.weight": (WIDTH, N_INPUTS),
    "first.bias": (WIDTH,),
    "second.weight": (WIDTH, WIDTH),
    "second.bias": (WIDTH,),
    "last.weight": (1, WIDTH),
    "direct.weight": (1, N_INPUTS),
}
"""The scorer's tensors. A score is a perceptron of two hidden layers, plus a linear map straight from the inputs."""

# Where each part starts in the rule's parameters. A layer is its transposed weights, then its biases.
_SECOND = (N_INPUTS + 1) * WIDTH
_LAST = _SECOND + (WIDTH + 1) * WIDTH
_DIRECT = _LAST + WIDTH
_TRAFFIC = _DIRECT + N_INPUTS
_SCRATCH = _TRAFFIC + N_TRAFFIC
_SYSTEM = SYSTEM.start
_ROW_B, _ROW_C, _ROW_D = (np.uint64(rows * WIDTH) for rows in (1, 2, 3))


def features_read(scenario: Scenario | None) -> tuple[str, ...]:
    return FEATURES


def blank(scenario: Scenario) -> Floats:
    """Return the parameter array of `score_links` for one scenario, with all network weights at 0."""
    traffic = np.empty(N_TRAFFIC)
    sum_up_traffic(*link_statistics(scenario)[:3], traffic)
    return np.concatenate([np.zeros(_TRAFFIC), traffic, np.zeros(N_INPUTS + 2 * WIDTH)])


def install(parameters: Floats, weights: Mapping[str, Array]) -> None:
    parameters[:_TRAFFIC] = np.concatenate([weights[name].T.ravel() for name in SHAPES])


@kernel
def score_links(links: Array, slot: Record, parameters: Array) -> None:
    traffic, scratch = parameters[_TRAFFIC:_SCRATCH], parameters[_SCRATCH:]
    inputs, first, second = scratch[:N_INPUTS], scratch[N_INPUTS:-WIDTH], scratch[-WIDTH:]
    crowd = crowd_of(links)
    describe_system(crowd, traffic, inputs[_SYSTEM:])
    for link in links:
        link.score = -math.inf
        if is_allowed(link, crowd, slot.guard_slack):
            describe_link(link, crowd, traffic, inputs)
            layer(parameters, inputs, N_INPUTS, first)
            layer(parameters[_SECOND:], first, WIDTH, second)
            link.score = dot(parameters[_LAST:], second) + dot(parameters[_DIRECT:], inputs)


@inline
def dot(weights: Array, values: Array) -> float:
    total = 0.0
    for index in range(len(values)):
        total += weights[index] * values[index]
    return total


@inline
def layer(weights: Array, inputs: Array, n_inputs: int, out: Array) -> None:
    """Apply a linear layer and a ReLU.

    The loop handles four inputs in each iteration and uses unsigned indices, so that LLVM vectorises it.
    """
    width = np.uint64(len(out))
    for unit in range(width):
        out[unit] = weights[np.uint64(n_inputs) * width + unit]
    for index in range(0, n_inputs, 4):
        a, b, c, d, w = inputs[index], inputs[index + 1], inputs[index + 2], inputs[index + 3], weights[index * WIDTH :]
        for unit in range(width):
            out[unit] += (a * w[unit] + b * w[unit + _ROW_B]) + (c * w[unit + _ROW_C] + d * w[unit + _ROW_D])
    for unit in range(width):
        out[unit] = max(out[unit], 0.0)
