import hashlib
from collections import Counter

import numpy as np
import pytest

from wireless_sched_env import get_family


def digest(name, split):
    """Rates have nine digits, on which every platform agrees."""
    systems = [
        (s.conflicts, [f"{rate:.9g}" for rate in (*s.arrival_rates, *s.channels.means, *s.channels.second_moments)])
        for s in get_family(name, split=split).systems
    ]
    return hashlib.sha256(repr(systems).encode()).hexdigest()[:16]


def is_light(s):
    return np.ptp(s.arrival_rates) == 0


@pytest.mark.parametrize(
    ("name", "split", "pinned"),
    [
        ("Cells", "test", "0a8b69db2d32f666"),
        ("Cells", "larger", "306fa3a6d7b1ef4a"),
        ("Graphs", "test", "268dfdc67b141f9c"),
        ("Graphs", "larger", "605cc8cca26ecb8c"),
    ],
)
def test_the_fixed_splits_never_change(name, split, pinned):
    assert digest(name, split) == pinned


@pytest.mark.parametrize(("split", "count", "fewest", "most"), [("test", 50, 10, 32), ("larger", 20, 64, 128)])
def test_graphs_have_the_stated_sizes_and_rates_and_traffic_on_every_link(split, count, fewest, most):
    systems = get_family("Graphs", split=split).systems
    assert len(set(systems)) == count
    for s in systems:
        assert fewest <= s.n_links <= most
        assert 1 <= s.channels.peaks.min() <= s.channels.peaks.max() <= 100
        assert s.conflicts
        assert s.arrival_rates.min() > 0


def test_a_quarter_of_the_graphs_are_stars_and_an_eighth_have_like_links_at_large_rates():
    systems = [get_family("Graphs").draw(seed) for seed in range(300)]
    stars = [s for s in systems if set(Counter(np.ravel(s.conflicts)).values()) == {1, s.n_links - 1}]
    light = list(filter(is_light, systems))
    assert 55 <= len(stars) <= 95
    assert 23 <= len(light) <= 53
    assert all(np.ptp(s.channels.means) == 0 and s.channels.peaks.min() >= 50 for s in light)
    assert set(stars) & set(light)


@pytest.mark.slow
def test_the_solver_finds_the_stated_loads_on_graphs():
    for s in get_family("Graphs", split="test").systems[:16]:
        assert 0.04 < s.load < 0.3 if is_light(s) else 0.5 < s.load < 0.9
