"""Many short runs in place of 16 long ones."""

import numpy as np
import pytest

from wireless_sched_baselines import MaxWeight, compare, evaluate
from wireless_sched_env import Scenario

ONE_LINK = Scenario.on_off([0.3, 0], [0.9, 0])


def lazy(effort, seed):
    """It serves link 0 with this chance, which makes a queue with an ON probability of 0.9 x effort."""
    tosses = np.random.default_rng(seed).random
    return lambda obs: (tosses(len(obs)) > effort).astype(int)


def exact(effort):
    return 0.3 * 0.7 / (0.9 * effort - 0.3)


def test_a_wide_batch_is_as_wide_as_asked_and_meets_the_slots_of_compiled_policies():
    widths = set()

    def heaviest(obs):
        widths.add(len(obs))
        return (obs[:, :3] * obs[:, 3:]).argmax(axis=1)

    result = compare({"mine": heaviest, "theirs": MaxWeight(ties="first")}, "MultiRate", batch=256, optimum=False)
    assert widths == {256}
    assert result["mine"].replications == result["theirs"].replications
    assert result["mine"].delay_quantile(0.99) == result["theirs"].delay_quantile(0.99)
    assert result["max-weight"].backlog == pytest.approx(7.742, rel=0.01)
    assert len(result["mine"].replications) == 16


@pytest.mark.parametrize(
    ("effort", "batch", "seeds"),
    [
        (0.6, 128, 60),
        *(
            pytest.param(effort, batch, 200, marks=pytest.mark.slow)
            for effort in (1, 0.4, 0.37)
            for batch in (256, 1_024)
        ),
    ],
)
def test_wide_intervals_cover_the_exact_backlog(effort, batch, seeds):
    slots = 128_000 if seeds < 100 else None
    results = [evaluate(lazy(effort, seed), ONE_LINK, slots=slots, batch=batch, seed=seed) for seed in range(seeds)]
    given = [result.backlog_interval for result in results if np.isfinite(result.backlog)]
    missed = sum(not low <= exact(effort) <= high for low, high in given)
    print(f"effort {effort}, batch {batch}: {len(given)} of {seeds} give a figure, and {missed} of those miss")
    assert len(given) >= 0.9 * seeds
    slowest_in_shortest_runs = effort < 0.4 and batch > 256  # The manual gives 90% for that.
    assert missed <= (0.15 if slowest_in_shortest_runs else 0.1) * len(given)


def test_a_policy_too_slow_for_short_runs_gets_no_figure():
    result = evaluate(lazy(0.35, 0), ONE_LINK, batch=2_048)
    assert result.run_backlog < 0.95 * exact(0.35)
    assert (result.verdict, np.isnan(result.backlog)) == ("undecided", True)


@pytest.mark.parametrize("batch", [8, 100, 2**20, 32.5])
def test_a_batch_is_a_multiple_of_the_replications(batch):
    with pytest.raises(ValueError, match="batch"):
        evaluate("lcq", ONE_LINK, batch=batch)
