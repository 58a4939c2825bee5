"""The model-based baseline, which estimates the distributions by counting and schedules by a Whittle-like index."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env import Categorical, Scenario
from wireless_sched_env.engine import Rule
from wireless_sched_env.scenarios.keywords import STRUCTURE

from ...rules.compiled import CompiledPolicy
from ...rules.priced import PricedIndex
from .meter import BudgetSpent
from .task import Task, UnsupportedTask

_FEATURES = ("throughput", "expiring", "head_of_line")  # With a window of 1, the first is what a slot delivered.
_VALID_FOR = ("senders", "bands", "flat_bands", "conflicts", "weights", "deadline", "buffer")
_FIRST_PLAN = 100  # slots
_SLOTS_FOR_A_COPY, _MOST_COPIES = 2_000, 64


def estimate_and_plan(task: Task) -> None:
    """Learn by certainty equivalence. Start as greedy max-weight, and plan again each time the data have doubled."""
    if task.own_env:
        raise UnsupportedTask("estimate-and-plan plans for our model, so it cannot run on a custom env.")
    for key, value in vars(task).items():
        if key in (*STRUCTURE, "max_links") and value is not None and key not in _VALID_FOR:
            raise UnsupportedTask(f"estimate-and-plan needs a task without `{key}`.")
    n = task.n_links
    copies = 1 if task.online else int(np.clip(task.slots // _SLOTS_FOR_A_COPY, 1, _MOST_COPIES))
    env = task.make_vec(copies, features=_FEATURES, throughput_window=1, max_episode_steps=None)
    obs, counts = env.reset(seed=task.seed)[0], _Counts(task, copies)
    weights = np.broadcast_to(1 if task.weights is None else task.weights, n)
    plan: CompiledPolicy | None = None
    next_plan = _FIRST_PLAN
    with suppress(BudgetSpent):
        while True:
            if task.spent >= next_plan:
                index, next_plan = EstimatedIndex(counts.scenario()), 2 * task.spent
                task.submit(index)
                plan = index.for_scenario(index.estimate, _FEATURES)
            picks = plan.predict(obs)[0] if plan else (weights * obs[:, :n] * obs[:, n : 2 * n]).argmax(axis=1)
            after, *_, info = env.step(picks)
            counts.add(obs, picks, after, info.get("slot_ended", np.ones(copies, np.bool_)))
            obs = after
    task.submit(EstimatedIndex(counts.scenario()))


class EstimatedIndex(PricedIndex):
    """The index policy `PricedIndex`, computed from an estimated model and not from the system that it runs on."""

    name = "estimate-and-plan"

    def __init__(self, estimate: Scenario) -> None:
        super().__init__()
        self.estimate = estimate

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        return super().compiled(self.estimate, n_links, slack)

    def reads_laws(self, scenario: Scenario) -> bool:
        return False

    def proven_stable(self, scenario: Scenario) -> bool:
        return False


class _Counts:
    """Counts of each link's arrivals, channel rates and failed transmissions.

    Slots are taken to be i.i.d., and links to be independent. Packets that a full buffer drops are not seen.
    """

    def __init__(self, task: Task, copies: int) -> None:
        self._task, n = task, task.n_links
        # One made-up slot keeps a link that has not yet been seen to send, or to get a packet, in the plan.
        self._arrivals, self._rates = ([Counter({1: 1}) for _ in range(n)] for _ in range(2))
        self._new_arrivals: list[NDArray[Any]] = []
        self._new_rates: list[NDArray[Any]] = []
        self._attempts, self._failures = np.zeros((2, n))
        self._first_pick = np.ones(copies, np.bool_)
        self._queues, self._expiring, self._granted = np.zeros((3, copies, n))

    def add(self, obs: NDArray[Any], picks: NDArray[Any], after: NDArray[Any], ended: NDArray[np.bool_]) -> None:
        first, rows, n = self._first_pick, np.arange(len(obs)), self._task.n_links
        queues, rates, _, expiring, _ = obs.reshape(len(obs), -1, n).swapaxes(0, 1)
        self._queues[first], self._expiring[first], self._granted[first] = queues[first], expiring[first], 0
        self._granted[rows, picks] += np.minimum(queues[rows, picks], rates[rows, picks])
        # Each band has channels of its own. Otherwise a later pick shows 0 for the links that are taken or blocked.
        self._new_rates.append(rates if self._task.bands > 1 else rates[first])
        if ended.any():
            delivered, attempted = np.rint(after[ended, 2 * n : 3 * n]), self._granted[ended] > 0
            gone = np.maximum(delivered, self._expiring[ended])
            self._new_arrivals.append(after[ended, :n] - self._queues[ended] + gone)
            self._attempts += attempted.sum(axis=0)
            self._failures += (attempted & (delivered == 0)).sum(axis=0)
        self._first_pick = ended
        if len(self._new_rates) > 1_000:
            self._count()

    def scenario(self) -> Scenario:
        self._count()
        task = self._task
        errors = self._failures / (self._attempts + 1)
        return Scenario(
            [_law(counter) for counter in self._arrivals],
            [_law(counter) for counter in self._rates],
            senders=task.senders if task.senders > 1 else None,
            bands=task.bands if task.bands > 1 else None,
            flat_bands=task.flat_bands,
            conflicts=task.conflicts,
            weights=task.weights,
            deadline=task.deadline,
            error_rate=errors.tolist() if errors.any() else None,
        )

    def _count(self) -> None:
        for counters, batches in (self._arrivals, self._new_arrivals), (self._rates, self._new_rates):
            if batches:
                for counter, seen in zip(counters, np.concatenate(batches).astype(np.int64).T, strict=True):
                    values, times = np.unique(seen, return_counts=True)
                    counter.update(dict(zip(values.tolist(), times.tolist(), strict=True)))
            batches.clear()


def _law(counter: Counter[int]) -> Categorical:
    return Categorical({value: times / counter.total() for value, times in counter.items()})
