"""The priced network as a compiled scheduling rule, which needs no torch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, kernel

from .priced_inputs import (
    DEADLINE_FEATURES,
    FIRST_ROW,
    INPUTS,
    N_INPUTS,
    ROW,
    ROW_SIZE,
    describe,
    forget,
    is_allowed,
    survey,
    tables,
)

READS_LAWS = True
WIDTH = 23
SHAPES = {"first.weight": (WIDTH, N_INPUTS), "last.weight": (1, WIDTH), "direct.weight": (1, N_INPUTS)}
"""The scorer's tensors. A score is a perceptron of one hidden layer, plus a linear map straight from the inputs."""
_SHARPNESS = 2  # of the softmax from which PPO draws its first picks

# The parameters begin with float32 values: for each input its direct weight and then its weights to the hidden units,
# a like row that has the last layer, and room for the inputs. The tables follow.
_LANES = 1 + WIDTH
_INPUTS = (N_INPUTS + 1) * _LANES
_TABLES = (_INPUTS + N_INPUTS + 1) // 2


def features_read(scenario: Scenario | None) -> tuple[str, ...]:
    return () if scenario is None or scenario.deadline is None else DEADLINE_FEATURES


def blank(scenario: Scenario) -> Floats:
    """Return the parameter array of `score_links` for one scenario, with all network weights at 0."""
    return np.concatenate([np.zeros(_TABLES), tables(scenario)])


def install(parameters: Floats, weights: Mapping[str, Array]) -> None:
    rows = parameters[:_TABLES].view(np.float32)[:_INPUTS].reshape(-1, _LANES)
    rows[:-1, 0], rows[:-1, 1:] = weights["direct.weight"][0], weights["first.weight"].T
    rows[-1, 0], rows[-1, 1:] = 1, weights["last.weight"][0]


def direct_weights(powers: Mapping[str, float]) -> Floats:
    """Return the weights of the network's linear term that rank links by a product of powers of their features.

    `powers` maps the name of an input to its exponent. The linear term acts on logarithms, so it gives a multiple of
    the logarithm of that product.
    """
    return _SHARPNESS * np.array([[powers.get(name, 0.0) for name in INPUTS]])


def faded(weights: Mapping[str, Array], s: Scenario, fade_rate: float) -> Mapping[str, Array]:
    """Return the network's weights, blended towards those of `PricedIndex` on a system with high channel rates.

    Blending starts when some link's mean rate while ON exceeds `fade_rate`. It applies only to systems that serve one
    link in each slot and have i.i.d. channels and no deadlines. At high rates `PricedIndex` is nearly optimal, and a
    network's small errors cost more than the network gains.
    """
    if not s.one_link or not s.channels.iid or s.deadline is not None:
        return weights
    on_rate = (s.channels.means / np.maximum(s.channels.p_positive, 1e-9)).max()
    share = (fade_rate / max(on_rate, fade_rate)) ** 3
    index = direct_weights({"index": 1})
    direct = index + share * (weights["direct.weight"] - index)
    return {**weights, "direct.weight": direct, "last.weight": share * weights["last.weight"]}


@kernel
def score_links(links: Array, slot: Record, parameters: Array) -> None:
    weights, table = parameters[:_TABLES].view(np.float32), parameters[_TABLES:]
    inputs, rows = weights[_INPUTS:], table[FIRST_ROW : FIRST_ROW + slot.n_links * ROW_SIZE].view(ROW)
    crowd = survey(links, slot, table, rows, inputs)
    for link in links:
        link.score = -math.inf
        if is_allowed(link, crowd, rows, slot.guard_slack):
            describe(link, crowd, table, rows, inputs)
            link.score = _perceptron(weights)
    forget(links, table, rows)


@intrinsic
def _perceptron(context: Any, weights: Any) -> Any:
    """Emit the hidden layer as LLVM vector operations, because Numba would not vectorise so short a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, index = context.make_array(weights)(context, builder, arguments[0]).data, ir.IntType(32)
        vector, places = ir.VectorType(ir.FloatType(), _LANES), ir.VectorType(index, _LANES)

        def row(number: int) -> Any:
            return builder.load(
                builder.bitcast(builder.gep(data, [index(number * _LANES)]), vector.as_pointer()), align=4
            )

        sums = [vector(None), vector(None)]  # Two, so that an addition need not wait for the one before.
        for number in range(N_INPUTS):
            one = builder.insert_element(
                vector(None), builder.load(builder.gep(data, [index(_INPUTS + number)])), index(0)
            )
            term = builder.fmul(builder.shuffle_vector(one, one, places(None)), row(number))
            sums[number % 2] = builder.fadd(sums[number % 2], term)
        units, floors = builder.fadd(*sums), vector([-math.inf] + [0.0] * WIDTH)
        terms = builder.fmul(builder.select(builder.fcmp_ordered("<", units, floors), floors, units), row(N_INPUTS))
        for step in (12, 6, 3):
            terms = builder.fadd(
                terms, builder.shuffle_vector(terms, terms, places([(at + step) % _LANES for at in range(_LANES)]))
            )
        first, second, third = (builder.extract_element(terms, index(at)) for at in range(3))
        return builder.fadd(builder.fadd(first, second), third)

    return types.float32(weights), generate
