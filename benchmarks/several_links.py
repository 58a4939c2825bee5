"""The evaluator where several links send in a slot, beside what one would write by hand. Run it on an idle machine."""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from timing import Work, faster, outcome, row, side_by_side, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_env import Poisson, Scenario, conflicts_in_range, get_scenario

Schedule = Callable[[Scenario, Any, Any], Any]
"""From the queues and the channels, a row for each band, to the rate that each link gets."""


def by_hand(s: Scenario, schedule: Schedule, slots: int) -> Work:
    """It keeps no delays, and breaks ties by rounding noise or not at all."""
    pmfs, rng, links = [channel.pmf for channel in s.channels], np.random.default_rng(0), np.arange(s.n_links)
    values, edges = np.array([list(pmf) for pmf in pmfs]), np.cumsum([list(pmf.values()) for pmf in pmfs], axis=1)

    def work() -> float:
        queues, total = np.zeros(s.n_links, np.int64), 0
        for _ in range(slots):
            rates = values[links, (rng.random((s.bands, s.n_links, 1)) > edges[:, :-1]).sum(axis=2)]
            queues = np.maximum(queues - schedule(s, queues, rates), 0) + rng.poisson(s.arrival_rates)
            total += queues.sum()
        return total / slots

    return work


def largest_few(s: Scenario, queues: Any, rates: Any) -> Any:
    chosen, given = np.argpartition(-queues * rates[0], s.senders)[: s.senders], np.zeros_like(queues)
    given[chosen] = rates[0, chosen]
    return given


def largest_on_each_band(s: Scenario, queues: Any, rates: Any) -> Any:
    winners, given = (queues * rates).argmax(axis=1), np.zeros_like(queues)
    np.add.at(given, winners, rates[np.arange(s.bands), winners])
    return given


def band_by_band(s: Scenario, queues: Any, rates: Any) -> Any:
    left = queues.copy()
    for band in rates:
        link = (left * band).argmax()
        left[link] -= min(left[link], band[link])
    return queues - left


def heaviest_clique(s: Scenario) -> Schedule:
    friends = nx.complement(nx.Graph(list(s.conflicts or ())))

    def schedule(s: Scenario, queues: Any, rates: Any) -> Any:
        nx.set_node_attributes(friends, dict(enumerate((queues * rates[0]).tolist())), "weight")
        chosen, given = nx.max_weight_clique(friends)[0], np.zeros_like(queues)
        given[chosen] = rates[0, chosen]
        return given

    return schedule


def evaluation(policy: str, s: Scenario, slots: int) -> Work:
    return lambda: evaluate(policy, s, slots=slots, progress=False)


def sparse(n_links: int) -> Scenario:
    """About four conflicts a link."""
    pairs, channel = conflicts_in_range(n_links, (4 / np.pi / n_links) ** 0.5), get_scenario("Grid").channels[0]
    return Scenario([Poisson(0.2)] * n_links, [channel] * n_links, conflicts=pairs)


def main() -> None:
    start_table("work", "beside", "measured", "ratio", "target", "")
    grid = get_scenario("Grid")
    cases = [
        ("MultiUser", "max-weight", largest_few, "a NumPy loop", 20_000, 50),
        ("Ofdma", "max-weight", largest_on_each_band, "a NumPy loop", 20_000, 50),
        ("Ofdma", "greedy-max-weight", band_by_band, "a NumPy loop", 20_000, 50),
        ("Grid", "max-weight", heaviest_clique(grid), "a loop around NetworkX", 1_000, 100),
    ]
    for name, policy, schedule, peer, slots, target in cases:
        s = get_scenario(name)
        times = side_by_side(evaluation(policy, s, 2 * 10**6), by_hand(s, schedule, slots), rounds=5)
        faster(f"{policy} on {name}", peer, times, (2 * 10**6, slots), target)
    works = [evaluation("greedy-max-weight", sparse(n), 100_000) for n in (1_000, 100)]
    results: list[Any] = [work() for work in works]  # The larger system has the longer warm-up, whose slots count too.
    times = side_by_side(*works, rounds=3)
    large, small = (time / (result.slots + 16 * result.warm_up) for time, result in zip(times, results, strict=True))
    figures = f"{large * 1e9:,.0f} ns, against {small * 1e9:,.0f}", f"{large / small:.1f}x the time"
    row("greedy-max-weight on 1,000 sparse links", "100 links", *figures, "at most 15x", outcome(large <= 15 * small))


if __name__ == "__main__":
    main()
