"""The shortened compiler leaves out work, and changes no result."""

import gc

import gymnasium
import numba
import numpy as np
import pytest

from wireless_sched_env.engine import LINK, inline, uncached
from wireless_sched_env.engine.bundles import Bundle


class Pair(Bundle):
    table: np.ndarray
    extra: object


@inline
def corner(pair):
    if pair.extra:
        return pair.table[1, 2] + pair.extra.table[0, 0]  # This cannot be typed where `extra` is None.
    return pair.table[1, 2] + pair.table[1:].size


@inline
def doubled(value):
    return 2 * value


def test_a_branch_that_a_field_of_none_rules_out_is_not_compiled():
    assert uncached(lambda pair: corner(pair))(Pair(np.arange(6).reshape(2, 3), None)) == 5 + 3


@inline
def store_unless_extra(pair, links):
    for link in links:
        if pair.extra:
            continue
        link.features[link.index] = 7


def test_a_store_into_a_records_array_outlives_a_pruned_branch():
    links = np.zeros(1, LINK)
    uncached(lambda pair, links: store_unless_extra(pair, links))(Pair(np.zeros((1, 1)), None), links)
    assert links["features"][0, 0] == 7


def test_an_inline_function_is_compiled_once_for_all_constants_and_python_cannot_call_it():
    assert uncached(lambda: doubled(1) + doubled(20))() == 42
    assert doubled.signatures == [(numba.int64,)]
    with pytest.raises(KeyError, match="doubled can be called only from compiled code"):
        doubled(3)


@pytest.mark.parametrize("collecting", [False, True])
def test_the_garbage_collector_is_left_as_it_was_even_if_compiling_fails(collecting):
    gc.enable() if collecting else gc.disable()
    try:
        with pytest.raises(numba.TypingError):
            inline(lambda value: value.missing).compile((numba.int64,))
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


@pytest.mark.parametrize("name", ["MultiRate", "MultiUser"])
def test_an_env_with_no_features_runs_other_code_to_the_same_trajectory(name):
    plain, full = (gymnasium.make(f"WirelessSched/{name}-v0", features=each) for each in ([], ["head_of_line"]))
    plain.reset(seed=3), full.reset(seed=3)
    for action in np.random.default_rng(0).integers(plain.action_space.n, size=300):
        (obs, *rest), (longer, *same) = plain.step(action), full.step(action)
        np.testing.assert_equal([obs, rest], [longer[: len(obs)], same])
