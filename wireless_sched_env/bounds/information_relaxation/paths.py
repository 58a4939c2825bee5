"""Sample paths of a scenario's arrivals, channels and failures.

The simulator draws them, so every kind of process works.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...checks import Ints
from ...engine import Simulator, SimulatorSettings, build_model
from ...processes.process import Chain
from ...scenarios.scenario import Scenario

_FOLD = 32


class Drawn(NamedTuple):
    """The arrivals or the channels of a path, by link, slot and band.

    A chain's `states` start one slot before `values`.
    """

    values: Any
    states: Any


class Path(NamedTuple):
    arrivals: Drawn
    channels: Drawn
    failures: Any  # by link and slot
    seed: int  # for any further draws


def draw(s: Scenario, links: Ints, count: int, slots: int, seed: int, use: int) -> list[Path]:
    """Return `count` independent stationary sample paths of these links.

    `use` is a second seed, so that one `seed` can give several independent sets of paths. Arrivals and channels come
    from one simulation run, because their traces may share a clock. Each band after the first is drawn in a separate
    run.
    """
    rng, n, bands = np.random.default_rng([seed, use]), s.n_links, s.bands
    fold = _FOLD if s.arrivals.iid and s.channels.iid else 1  # Short runs of independent slots join to a long one.
    sides = _observed(s, count * fold * bands, -(-(slots + 1) // fold), int(rng.integers(2**62)))

    def of_path(drawn: Any, path: int, first: int, shown: int) -> Any:
        if drawn is None:
            return None
        own = drawn.reshape(-1, count, fold, bands, n)[:, path].reshape(-1, bands, n)
        return np.ascontiguousarray(own[first : slots + 1, :shown].transpose(2, 0, 1)[links])

    paths = []
    for path in range(count):
        arrivals, channels = (
            Drawn(of_path(side.values, path, 1, shown), of_path(side.states, path, 0, shown))
            for side, shown in zip(sides, (1, bands), strict=True)
        )
        failures = rng.random((len(links), slots)) < s.link_error_rates[links, None]
        paths.append(Path(arrivals, channels, failures, int(rng.integers(2**62))))
    return paths


def pieces(path: Path, slots: int) -> list[Path]:
    """Cut a sample path into shorter ones. They are not independent, so they serve only to estimate the work."""

    def cut(side: Drawn, start: int) -> Drawn:
        states = None if side.states is None else side.states[:, start : start + slots + 1].copy()
        return Drawn(side.values[:, start : start + slots].copy(), states)

    return [
        Path(cut(path.arrivals, start), cut(path.channels, start), path.failures[:, start : start + slots].copy(), 0)
        for start in range(0, path.failures.shape[1] - slots + 1, slots)
    ]


def _observed(s: Scenario, runs: int, steps: int, seed: int) -> list[Drawn]:
    """Return the arrivals and the channels by slot, run and link, from runs whose queues are emptied each slot."""
    simulator, shape = (
        Simulator(build_model(Scenario(s.arrivals, s.channels)), runs, SimulatorSettings()),
        (steps, runs, s.n_links),
    )
    for run in range(runs):
        simulator.seed(run, seed, run)
    simulator.restart(range(runs))
    chains = (any(isinstance(process.law(), Chain) for process in side.others) for side in (s.arrivals, s.channels))
    arrivals, channels = (Drawn(np.zeros(shape, np.int32), np.zeros(shape, np.int16) if c else None) for c in chains)
    state, actions = simulator.state, np.zeros(runs, np.int64)
    simulator.observe()
    for step in range(steps):
        channels.values[step] = state.rates
        if channels.states is not None:
            channels.states[step] = state.channel_phases
        simulator.step(actions)
        arrivals.values[step], state.queues[:] = state.queues, 0
        if arrivals.states is not None:
            arrivals.states[step] = state.arrival_phases
    return [arrivals, channels]
