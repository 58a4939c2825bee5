"""Each link plans over a known path, under a price for each slot and penalties that are fitted to raise the floor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats, Ints
from . import kernels
from .kernels import Course, Terms
from .surprises import Surprises
from .system import Flight, System

_FIRST_STEP, _LAST_STEP = 0.2, 0.01  # of the prices, as shares of the pilot's mean gain
_LEARNING_RATE, _WITH_DEADLINE = 0.15, 0.1
_RIDGE = 0.03


class Penalty:
    """One stage of a group's penalty: surprises x factors x functions of the queue. Adam fits the factors."""

    def __init__(self, surprises: Any, slopes: Floats, rate: float) -> None:
        spreads = np.sqrt(np.mean(np.square(surprises), axis=0, dtype=np.float64))
        scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 1e-4 * spreads.max())
        # Steps are taken where the surprises, and the functions' slopes, are about uncorrelated.
        self._left, self._right = scales[:, None] * _whitening(surprises * scales), _whitening(slopes)
        self._rate, self._steps, self._power = rate, 0, 0.0
        self.factors, self.gradient, self._speed = np.zeros((3, surprises.shape[1], slopes.shape[1]))

    def learn(self, pace: float) -> None:
        gradient = self._left.T @ self.gradient @ self._right
        self._steps, self._power = self._steps + 1, 0.95 * self._power + 0.05 * np.mean(gradient**2)
        self._speed = 0.8 * self._speed + 0.2 * gradient
        step = self._rate * pace * self._speed / np.sqrt(self._power / (1 - 0.95**self._steps) + 1e-12)
        self.factors += self._left @ step @ self._right.T
        self.gradient[:] = 0


class Prices:
    """One path, and its price for each clique, slot and band."""

    def __init__(self, system: System, flight: Flight, surprises: Surprises) -> None:
        self.courses = [Course(*parts) for parts in zip(*flight.course, strict=True)]
        self.surprises = surprises.of(flight.path)
        self.worth = system.largest_in_cliques(flight.course.rates * system.workloads[:, None, None].astype(np.float32))
        shared = system.cliques.members.sum(axis=0)[:, None, None]
        self.prices = system.largest_in_cliques(flight.gains / shared / 2)
        self.speeds = np.zeros_like(self.worth)


class Planner:
    """It takes its caps and its penalties from `flights`, and then gives floors for other paths."""

    def __init__(self, system: System, flights: list[Flight], caps: Ints, usual: Floats) -> None:
        self._system, members = system, system.cliques.members
        self._slots, bands = flights[0].course.rates.shape[1:]
        self._surprises = Surprises(
            system.scenario, system.links, system.groups, system.cliques, len(flights) * self._slots
        )
        self._training = [Prices(system, flight, self._surprises) for flight in flights]
        gains = np.concatenate([flight.gains[flight.gains > 0] for flight in flights])
        self._scale = float(gains.sum() / max(len(gains), 1) * members.shape[1] / members.nnz)
        self._picked = np.zeros(self._slots * bands * (caps.max() + 1), np.bool_)
        self._terms, self._penalties = [], []
        for group, link in enumerate(np.unique(system.groups, return_index=True)[1]):
            own, weight, timed = system.groups == group, system.weights[link], bool(system.deadlines[link])
            basis = _basis(caps[link], usual[link])
            costs = weight * (not timed), weight * timed, weight * (timed and caps[link] == system.buffers[link])
            self._terms.append(Terms(*costs, basis, *np.zeros((3, caps[link] + 1))))
            queues = np.concatenate([flight.queues[own, ::5].ravel() for flight in flights])
            slopes = np.diff(basis).T[np.minimum(queues, caps[link] - 1)]
            rate = _LEARNING_RATE * weight * (_WITH_DEADLINE if timed else 1)
            stages = (np.concatenate([np.vstack(p.surprises[stage][own]) for p in self._training]) for stage in (0, 1))
            self._penalties.append([Penalty(surprises, slopes, rate) for surprises in stages])

    def fit(self, rounds: int, swept: Callable[[], None]) -> None:
        for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds):
            for prices in self._training:
                self._sweep(prices, step, learning=True)
                swept()
            for stages in self._penalties:
                for penalty in stages:
                    penalty.learn(np.sqrt(step / _FIRST_STEP))
        self._training = []

    def floor(self, flight: Flight, rounds: int, swept: Callable[[], None]) -> float:
        """At most the least cost and penalties a slot on this path. Every round's prices give such a figure."""
        prices, best = Prices(self._system, flight, self._surprises), -np.inf
        for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds):
            best = max(best, self._sweep(prices, step))
            swept()
        return best

    def _sweep(self, path: Prices, step: float, learning: bool = False) -> float:
        """The floor at the path's prices, which then move towards those that clear each slot."""
        members, room, shape = self._system.cliques.members, self._system.cliques.room, path.prices.shape
        flat = path.prices.reshape(len(room), -1)
        charged = (members.T @ flat).reshape(-1, *shape[1:])
        total, picks, queues = -room @ flat.sum(axis=1), np.zeros(charged.shape), np.zeros((2, self._slots), np.int64)
        for link, (group, course) in enumerate(zip(self._system.groups, path.courses, strict=True)):
            terms, stages = self._terms[group], self._penalties[group]
            factors = [z[link] @ one.factors.astype(np.float32) for z, one in zip(path.surprises, stages, strict=True)]
            total += kernels.plan(terms, course, charged[link], *factors, self._picked)
            kernels.follow(course, len(terms.values) - 1, self._picked, picks[link], *queues)
            if learning:
                functions = terms.basis.T.astype(np.float32, order="C")
                functions -= functions[int(queues.mean())]  # A constant would add nothing but noise.
                for z, penalty, lengths in zip(path.surprises, stages, queues, strict=True):
                    penalty.gradient += z[link].T @ functions.take(lengths, axis=0)
        excess = (members @ picks.reshape(len(picks), -1) - room[:, None]).reshape(shape)
        kernels.adjust(path.prices, path.speeds, excess, path.worth, step * self._scale, np.zeros(self._slots))
        return float(total / self._slots)


def _basis(cap: int, usual: float) -> Floats:
    """The queue, and three functions that level off at different lengths. All are 0 on an empty queue."""
    queues = np.arange(cap + 1.0)
    return np.array(
        [queues, *(2 * (1 + length) * -np.expm1(-queues / length) for length in usual * np.array([0.25, 1, 4]))]
    )


def _whitening(samples: Any) -> Floats:
    values, vectors = np.linalg.eigh(samples.T @ samples / len(samples))
    return vectors / np.sqrt(np.maximum(values, 0) + _RIDGE)
