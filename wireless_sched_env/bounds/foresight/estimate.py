"""How many paths the hindsight floor takes, and which way it plans them."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Floats, Ints
from ...scenarios.scenario import Scenario
from .fluid import fluid_floor
from .paths import draw
from .planning import Planner
from .system import MAX_CAP, Flight, System

_PILOT, _TRAINING, _MEASURING = range(3)
_PILOT_CELLS = 200_000
_LONG_QUEUE = MAX_CAP // 2
_FLUID_WORK = 40


class Effort(NamedTuple):
    """Work is counted in units of about a nanosecond, so that every machine gives the same figures."""

    work: float
    paths: int
    rounds: int
    longest: int  # path, with tables


QUICK, THOROUGH = Effort(2e9, 16, 50, 20_000), Effort(2.5e10, 16, 100, 50_000)


def path_floors(
    s: Scenario, effort: Effort, slots: int | None, seed: int, report: Callable[[float], None]
) -> tuple[Floats, int]:
    """A floor for each of some independent paths, and their length. The mean of such a figure is a floor."""
    system = System(s)
    n, training = len(system.links), effort.paths * 3 // 4

    def flights(count: int, length: int, use: int) -> list[Flight]:
        return [system.fly(path) for path in draw(s, system.links, count, length, seed, use)]

    pilot_slots = int(np.clip(_PILOT_CELLS // (8 * n * s.bands), 256, slots or effort.longest))
    caps, _ = system.queue_sizes(flights(8, pilot_slots, _PILOT))
    if not _needs_fluid(system, caps):
        affordable = effort.work / effort.rounds / (effort.paths + training) / _work(system, caps)
        length = -(-slots // effort.paths) if slots else int(np.clip(affordable, 16, effort.longest))
        trials = flights(training, length, _TRAINING)
        longer_caps, usual = system.queue_sizes(trials)
        if not _needs_fluid(system, longer_caps):
            swept = _counter(report, effort.rounds * (effort.paths + training))
            planner = Planner(system, trials, np.minimum(longer_caps, np.minimum(4 * caps, MAX_CAP)), usual)
            del trials
            planner.fit(effort.rounds, swept)
            paths = draw(s, system.links, effort.paths, length, seed, _MEASURING)
            return system.unit * np.array([planner.floor(system.fly(p), effort.rounds, swept) for p in paths]), length
    rounds = effort.rounds * 2 // 3
    length = (
        -(-slots // effort.paths) if slots else int(effort.work / rounds / effort.paths / (_FLUID_WORK * n * s.bands))
    )
    swept, paths = (
        _counter(report, rounds * effort.paths),
        draw(s, system.links, effort.paths, length, seed, _MEASURING),
    )
    return system.unit * np.array([fluid_floor(system, path, rounds, swept) for path in paths]), length


def _needs_fluid(system: System, caps: Ints) -> bool:
    return bool(((caps > _LONG_QUEUE) & (system.deadlines == 0) & np.isinf(system.buffers)).any())


def _work(system: System, caps: Ints) -> float:
    """Of one slot of one sweep."""
    bands, members = system.scenario.bands, system.cliques.members
    states = np.minimum(caps, MAX_CAP).sum()
    return float(
        len(caps) * (50 + 15 * bands) + states * (0.9 + 0.3 * bands) + bands * (2 * members.nnz + 10 * members.shape[0])
    )


def _counter(report: Callable[[float], None], total: int) -> Callable[[], None]:
    done = itertools.count(1)
    return lambda: report(next(done) / total)
