"""Solving each link's problem on a known sample path, with prices and penalties fitted to raise the lower bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Ints
from . import kernels, penalties
from .innovations import Innovations
from .kernels import Inputs, Terms
from .penalties import Penalty
from .system import MAX_CAP, Rollout, System
from .value_penalty import ValuePenalty, value_penalty

_START, _LAST_STEP = 1.5, 0.01  # The first prices and their last step, as shares of the base policy's gains.
_RATE, _RATE_WITH_DEADLINE = 0.15, 0.015
_BATCH, _LONG = 2, 4


class Score(NamedTuple):
    """The lower bound and related results of one sample path, each as a mean over its slots."""

    floor: float  # at most the least cost plus penalties
    base_penalty: float
    base_cost: float


class PricedPath:
    """A sample path, with a Lagrange multiplier (price) for each clique, slot and band."""

    def __init__(
        self, system: System, rollout: Rollout, innovations: Innovations, fixed: list[ValuePenalty], usual: Floats
    ) -> None:
        self.inputs = [Inputs(*parts) for parts in zip(*rollout.inputs, strict=True)]
        caps = np.array([fixed[group].table.shape[1] - 1 for group in system.groups])
        self.outcomes = [fixed[group].rows(inputs) for group, inputs in zip(system.groups, self.inputs, strict=True)]
        self.innovations = innovations.of(rollout.path, rollout.log.innovations)
        self.bases = [
            penalties.of_ages(cap, deadline, inputs.arrivals)
            if deadline and cap <= penalties.MAX_AGED
            else penalties.of_length(cap, length)
            for cap, length, deadline, inputs in zip(caps, usual, system.deadlines, self.inputs, strict=True)
        ]
        self.base_queues, self.base_cost = np.minimum(rollout.log.queues, caps[:, None]), rollout.cost
        self.scales = system.largest_in_cliques(
            rollout.inputs.rates * system.workloads[:, None, None].astype(np.float32)
        )
        shared = system.cliques.members.sum(axis=0)[:, None, None]
        # A price that starts far too high takes long to fall, and packets about to expire make such gains.
        gains = rollout.log.gains * (system.deadlines == 0)[:, None, None]
        gains = np.minimum(gains, gains.sum() / max(np.count_nonzero(gains), 1) * _START)
        self.prices = system.largest_in_cliques(gains / shared * _START)
        self.velocities = np.zeros_like(self.scales)

    def functions(self, link: int, queues: Ints, others: Ints) -> Any:
        """Return a row for each slot t: the link's basis functions at `queues[t]`, minus those at `others[t]`."""
        found = np.empty((len(queues), 4), np.float32)
        kernels.difference(self.bases[link], queues, others, found)
        return found


class Planner:
    """Computes the information relaxation's lower bound on new sample paths.

    It first fits the penalties and the queues' truncation on the training paths `rollouts`.
    """

    def __init__(self, system: System, rollouts: list[Rollout]) -> None:
        self._system, members = system, system.cliques.members
        caps, usual = system.queue_sizes(rollouts)
        caps = np.minimum(caps, MAX_CAP)
        samples = sum(rollout.log.queues.shape[1] for rollout in rollouts)
        innovations = Innovations(system.scenario, system.links, system.groups, system.cliques, samples)
        _, firsts, sizes = np.unique(system.groups, return_index=True, return_counts=True)
        fixed = [
            value_penalty(system, link, caps[link], samples * size) for link, size in zip(firsts, sizes, strict=True)
        ]
        self._case = lambda rollout: PricedPath(system, rollout, innovations, fixed, usual)
        self._training = [self._case(rollout) for rollout in rollouts]
        gains = np.concatenate([rollout.log.gains[rollout.log.gains > 0] for rollout in rollouts])
        share = members.shape[1] / members.nnz / max(len(gains), 1)
        first = max(float(gains.sum()) * share, 1e-12)
        # With deadlines a pick may gain far more than a slot costs, and the prices must end finer than that.
        cost = float(np.mean([rollout.cost for rollout in rollouts])) * samples * share
        self._steps = first, _LAST_STEP * float(np.clip(3 * cost, first / 100, first))
        self._terms, self._penalties = [], []
        for link, penalty in zip(firsts, fixed, strict=True):
            weight, timed = system.weights[link], bool(system.deadlines[link])
            costs = weight * (not timed), weight * timed, weight * (timed and caps[link] == system.buffers[link])
            self._terms.append(Terms(*costs, penalty.table, *np.zeros((3, caps[link] + 1))))
            self._penalties.append(
                self._first_penalties(
                    link, weight * (_RATE_WITH_DEADLINE if timed else _RATE * max(usual[link] / _LONG, 1))
                )
            )

    def _first_penalties(self, link: int, rate: float) -> list[Penalty]:
        own, case = self._system.groups == self._system.groups[link], self._training[0]
        queues = np.maximum(case.base_queues[link], 1)
        slopes = case.functions(link, queues, queues - 1)
        if self._system.deadlines[link]:
            slopes = np.vstack([slopes[case.base_queues[link] > 0], slopes[:1]])
        stages = (np.vstack([z for case in self._training for z in case.innovations[stage][own]]) for stage in (0, 1))
        return [Penalty(innovations[:: 1 + len(innovations) // 50_000], slopes, rate) for innovations in stages]

    def fit(self, rounds: int, swept: Callable[[], None]) -> list[Score]:
        """Fit the penalties, and return the results on the training paths.

        Those are biased upwards, so they are not bounds.
        """
        for step, pace in zip(np.geomspace(*self._steps, rounds), np.geomspace(1, 0.05, rounds), strict=True):
            for done, case in enumerate(self._training, 1):
                self._sweep(case, self._factors(case), step, learning=True)
                swept()
                for stages in self._penalties if done % _BATCH == 0 else []:
                    for penalty in stages:
                        penalty.learn(pace)
        cases, self._training = self._training, []
        return [self._scored(case, np.zeros(1), lambda: None) for case in cases]

    def score(self, rollout: Rollout, rounds: int, swept: Callable[[], None]) -> Score:
        return self._scored(self._case(rollout), np.geomspace(*self._steps, rounds), swept)

    def _scored(self, case: PricedPath, steps: Floats, swept: Callable[[], None]) -> Score:
        """Return the lower bound on one sample path.

        Every round of prices gives a valid bound, so the highest is taken.
        """
        factors, best, paid = self._factors(case), -np.inf, 0.0
        for step in steps:
            best = max(best, self._sweep(case, factors, step))
            swept()
        for link, queues in enumerate(case.base_queues):
            paid += (case.functions(link, queues, 0 * queues) * sum(factors[link])).sum(dtype=float) / len(queues)
            table = self._terms[self._system.groups[link]].table
            paid += table[case.outcomes[link], queues].sum(dtype=float) / len(queues)
        return Score(best, paid, case.base_cost)

    def _factors(self, case: PricedPath) -> list[list[Any]]:
        """Return the penalty's coefficient on each basis function in each slot, as an array for each link and stage."""
        return [
            [
                z[link] @ one.factors.astype(np.float32)
                for z, one in zip(case.innovations, self._penalties[group], strict=True)
            ]
            for link, group in enumerate(self._system.groups)
        ]

    def _sweep(self, case: PricedPath, factors: list[list[Any]], step: float, *, learning: bool = False) -> float:
        """Return the bound at the path's present prices, and take a subgradient step on those prices."""
        members, room, (_, slots, bands) = self._system.cliques.members, self._system.cliques.room, case.prices.shape
        flat = case.prices.reshape(len(room), -1)
        charged = (members.T @ flat).reshape(-1, slots, bands)
        total, picks, queues = -room @ flat.sum(axis=1), np.empty(charged.shape), np.empty((2, slots), np.int64)
        picked = np.empty(slots * bands * max(len(terms.values) for terms in self._terms), np.bool_)
        for link, (group, inputs) in enumerate(zip(self._system.groups, case.inputs, strict=True)):
            terms = self._terms[group]
            total += kernels.plan(
                terms, inputs, charged[link], case.bases[link], *factors[link], case.outcomes[link], picked
            )
            kernels.follow(inputs, len(terms.values) - 1, picked, picks[link], *queues)
            if learning:
                for z, penalty, lengths in zip(case.innovations, self._penalties[group], queues, strict=True):
                    # The base policy's part has mean 0, and takes much of the noise with it.
                    penalty.gradient += z[link].T @ case.functions(link, lengths, case.base_queues[link])
        excess = (members @ picks.reshape(len(picks), -1) - room[:, None]).reshape(case.prices.shape)
        kernels.adjust(case.prices, case.velocities, excess, case.scales, step, np.empty(slots))
        return float(total / slots)
