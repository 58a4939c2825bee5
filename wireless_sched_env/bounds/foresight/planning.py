"""Each link plans over a known path, under a price for each slot and penalties that are fitted to raise the floor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Ints
from . import kernels, penalties
from .head_start import HeadStart, head_start
from .kernels import Course, Terms
from .penalties import Penalty
from .surprises import Surprises
from .system import MAX_CAP, Flight, System

_START, _LAST_STEP = 1.5, 0.01  # The first prices and their last step, as shares of the pilot's gains.
_RATE, _RATE_WITH_DEADLINE = 0.15, 0.015
_BATCH, _LONG = 2, 4


class Score(NamedTuple):
    """A path's means for a slot."""

    floor: float  # at most the least cost plus penalties
    pilot_penalty: float
    pilot_cost: float


class Case:
    """One path, with its price for each clique, slot and band."""

    def __init__(
        self, system: System, flight: Flight, surprises: Surprises, starts: list[HeadStart], usual: Floats
    ) -> None:
        self.courses = [Course(*parts) for parts in zip(*flight.course, strict=True)]
        caps = np.array([starts[group].table.shape[1] - 1 for group in system.groups])
        self.outcomes = [starts[group].rows(course) for group, course in zip(system.groups, self.courses, strict=True)]
        self.surprises = surprises.of(flight.path, flight.log.shocks)
        self.bases = [
            penalties.of_ages(cap, deadline, course.arrivals)
            if deadline and cap <= penalties.MAX_AGED
            else penalties.of_length(cap, length)
            for cap, length, deadline, course in zip(caps, usual, system.deadlines, self.courses, strict=True)
        ]
        self.pilot_queues, self.pilot_cost = np.minimum(flight.log.queues, caps[:, None]), flight.cost
        self.worth = system.largest_in_cliques(flight.course.rates * system.workloads[:, None, None].astype(np.float32))
        shared = system.cliques.members.sum(axis=0)[:, None, None]
        # A price that starts far too high takes long to fall, and packets about to expire make such gains.
        gains = flight.log.gains * (system.deadlines == 0)[:, None, None]
        gains = np.minimum(gains, gains.sum() / max(np.count_nonzero(gains), 1) * _START)
        self.prices = system.largest_in_cliques(gains / shared * _START)
        self.speeds = np.zeros_like(self.worth)

    def functions(self, link: int, queues: Ints, others: Ints) -> Any:
        """The link's functions at each slot's queue, less their values at another."""
        found = np.empty((len(queues), 4), np.float32)
        kernels.difference(self.bases[link], queues, others, found)
        return found


class Planner:
    """It takes its caps and its penalties from `flights`, and then gives floors for other paths."""

    def __init__(self, system: System, flights: list[Flight]) -> None:
        self._system, members = system, system.cliques.members
        caps, usual = system.queue_sizes(flights)
        caps = np.minimum(caps, MAX_CAP)
        samples = sum(flight.log.queues.shape[1] for flight in flights)
        surprises = Surprises(system.scenario, system.links, system.groups, system.cliques, samples)
        _, firsts, sizes = np.unique(system.groups, return_index=True, return_counts=True)
        starts = [
            head_start(system, link, caps[link], samples * size) for link, size in zip(firsts, sizes, strict=True)
        ]
        self._case = lambda flight: Case(system, flight, surprises, starts, usual)
        self._training = [self._case(flight) for flight in flights]
        gains = np.concatenate([flight.log.gains[flight.log.gains > 0] for flight in flights])
        share = members.shape[1] / members.nnz / max(len(gains), 1)
        first = max(float(gains.sum()) * share, 1e-12)
        # With deadlines a pick may gain far more than a slot costs, and the prices must end finer than that.
        cost = float(np.mean([flight.cost for flight in flights])) * samples * share
        self._steps = first, _LAST_STEP * float(np.clip(3 * cost, first / 100, first))
        self._terms, self._penalties = [], []
        for link, start in zip(firsts, starts, strict=True):
            weight, timed = system.weights[link], bool(system.deadlines[link])
            costs = weight * (not timed), weight * timed, weight * (timed and caps[link] == system.buffers[link])
            self._terms.append(Terms(*costs, start.table, *np.zeros((3, caps[link] + 1))))
            self._penalties.append(
                self._first_penalties(
                    link, weight * (_RATE_WITH_DEADLINE if timed else _RATE * max(usual[link] / _LONG, 1))
                )
            )

    def _first_penalties(self, link: int, rate: float) -> list[Penalty]:
        own, case = self._system.groups == self._system.groups[link], self._training[0]
        queues = np.maximum(case.pilot_queues[link], 1)
        slopes = case.functions(link, queues, queues - 1)
        if self._system.deadlines[link]:
            slopes = np.vstack([slopes[case.pilot_queues[link] > 0], slopes[:1]])
        stages = (np.vstack([z for case in self._training for z in case.surprises[stage][own]]) for stage in (0, 1))
        return [Penalty(surprises[:: 1 + len(surprises) // 50_000], slopes, rate) for surprises in stages]

    def fit(self, rounds: int, swept: Callable[[], None]) -> list[Score]:
        """Returns the scores of the paths that it fitted to. Those are too high to be floors."""
        for step, pace in zip(np.geomspace(*self._steps, rounds), np.geomspace(1, 0.05, rounds), strict=True):
            for done, case in enumerate(self._training, 1):
                self._sweep(case, self._factors(case), step, learning=True)
                swept()
                for stages in self._penalties if done % _BATCH == 0 else []:
                    for penalty in stages:
                        penalty.learn(pace)
        cases, self._training = self._training, []
        return [self._scored(case, np.zeros(1), lambda: None) for case in cases]

    def score(self, flight: Flight, rounds: int, swept: Callable[[], None]) -> Score:
        return self._scored(self._case(flight), np.geomspace(*self._steps, rounds), swept)

    def _scored(self, case: Case, steps: Floats, swept: Callable[[], None]) -> Score:
        """Every round's prices give a floor, so the highest counts."""
        factors, best, paid = self._factors(case), -np.inf, 0.0
        for step in steps:
            best = max(best, self._sweep(case, factors, step))
            swept()
        for link, queues in enumerate(case.pilot_queues):
            paid += (case.functions(link, queues, 0 * queues) * sum(factors[link])).sum(dtype=float) / len(queues)
            paid += self._terms[self._system.groups[link]].table[case.outcomes[link], queues].sum(dtype=float) / len(
                queues
            )
        return Score(best, paid, case.pilot_cost)

    def _factors(self, case: Case) -> list[list[Any]]:
        """For each link and stage, what each function is multiplied by in each slot."""
        return [
            [
                z[link] @ one.factors.astype(np.float32)
                for z, one in zip(case.surprises, self._penalties[group], strict=True)
            ]
            for link, group in enumerate(self._system.groups)
        ]

    def _sweep(self, case: Case, factors: list[list[Any]], step: float, *, learning: bool = False) -> float:
        """The floor at the path's prices, which then move towards those that clear each slot."""
        members, room, (_, slots, bands) = self._system.cliques.members, self._system.cliques.room, case.prices.shape
        flat = case.prices.reshape(len(room), -1)
        charged = (members.T @ flat).reshape(-1, slots, bands)
        total, picks, queues = -room @ flat.sum(axis=1), np.empty(charged.shape), np.empty((2, slots), np.int64)
        picked = np.empty(slots * bands * max(len(terms.values) for terms in self._terms), np.bool_)
        for link, (group, course) in enumerate(zip(self._system.groups, case.courses, strict=True)):
            terms = self._terms[group]
            total += kernels.plan(
                terms, course, charged[link], case.bases[link], *factors[link], case.outcomes[link], picked
            )
            kernels.follow(course, len(terms.values) - 1, picked, picks[link], *queues)
            if learning:
                for z, penalty, lengths in zip(case.surprises, self._penalties[group], queues, strict=True):
                    # The pilot's part has mean 0, and takes much of the noise with it.
                    penalty.gradient += z[link].T @ case.functions(link, lengths, case.pilot_queues[link])
        excess = (members @ picks.reshape(len(picks), -1) - room[:, None]).reshape(case.prices.shape)
        kernels.adjust(case.prices, case.speeds, excess, case.worth, step, np.empty(slots))
        return float(total / slots)
