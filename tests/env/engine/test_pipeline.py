"""The shortened compiler leaves out work, and changes no result."""

import gc
import os
import subprocess
import sys

import gymnasium
import numba
import numpy as np
import pytest

from wireless_sched_env.engine import LINK, inline, pipeline, uncached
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


def test_a_function_on_which_a_shortcut_fails_goes_through_the_stock_passes(monkeypatch):
    monkeypatch.setattr(pipeline._UnfinishedLibrary, "__init__", lambda self: None)
    store, links = inline(store_unless_extra.py_func), np.zeros(1, LINK)
    uncached(lambda pair, links: store(pair, links))(Pair(np.zeros((1, 1)), None), links)
    assert links["features"][0, 0] == 7


TRAJECTORIES = """
import gymnasium, wireless_sched_env
from wireless_sched_baselines import evaluate
for name, features in (("MultiRate", []), ("Deadlines", ["head_of_line"])):
    env = gymnasium.make(f"WirelessSched/{name}-v0", features=features)
    env.reset(seed=1)
    print([(obs.tolist(), reward) for obs, reward, *_ in (env.step(slot % 3) for slot in range(200))])
print(evaluate("m-lwdf", "MultiRate", slots=3_200, progress=False).replications)
"""
OTHER_INSIDES = {
    "at import": "del numba.core.untyped_passes.LiteralUnroll, numba.core.caching.FunctionCache",
    "while compiling": "import wireless_sched_env.engine.pipeline as p; p._Flags.values = lambda self: self.renamed",
}


@pytest.mark.slow
@pytest.mark.parametrize("when", OTHER_INSIDES)
def test_trajectories_are_the_same_when_numbas_inner_classes_differ(when, tmp_path):
    def output(code, **env):
        return subprocess.run(
            [sys.executable, "-c", code], env=os.environ | env, capture_output=True, check=True
        ).stdout

    changed = f"import numba; numba.njit(lambda: 0)(); {OTHER_INSIDES[when]}{TRAJECTORIES}"
    assert output(changed, NUMBA_CACHE_DIR=str(tmp_path)) == output(TRAJECTORIES)
