"""Counting the slots that a learner uses, in all of its envs together."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env.engine import Simulator
from wireless_sched_env.envs.time_limit import resetting

from ...evaluation.wrappers import may_matter

ONE_PROCESS = (
    "a task and its envs count slots in one process, so they cannot go to another or be pickled. "
    "For many envs, use task.make_vec(n), SB3VecEnv(task, n), or a vector of task.make_env() in this process."
)


class BudgetSpent(Exception):
    """A step would take a task past its budget of slots. `benchmark` catches it, and scores what was submitted."""


class Meter:
    """Counts the slots that a learner uses against its task's budget.

    `marks` lists the evaluation checkpoints, in slots. When a step passes some, `at_marks` is called with how many.
    """

    def __init__(self, slots: int, marks: Sequence[int], at_marks: Callable[[int], None]) -> None:
        self.slots, self.spent = slots, 0
        self.steps = self.resets = 0  # of all copies of its envs
        self.told_the_laws = self.guarded = False
        self.wrappers: set[str] = set()  # that were seen around the envs, and may change what a policy meets
        self.lock = threading.RLock()
        self._marks, self._at_marks = list(marks), at_marks
        self._process, self._paused = os.getpid(), False

    def __deepcopy__(self, memo: dict[int, Any]) -> Meter:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(ONE_PROCESS)

    def check_process(self) -> None:
        if os.getpid() != self._process:  # A forked process gets a copy with no pickling.
            raise RuntimeError(ONE_PROCESS)

    def check_not_scoring(self) -> None:
        if self._paused:
            raise RuntimeError(
                "a submitted policy is scored on other runs than the task's envs, and may neither step those nor read "
                "their masks. For its masks, give it a parameter called action_masks."
            )

    def make_room(self, slots: int) -> None:
        """Check that the budget allows this many more slots, and score the policy at any checkpoints that they pass."""
        self.check_process()
        self.check_not_scoring()
        if self.spent + slots > self.slots:
            raise BudgetSpent(f"{self.spent:,} of the task's {self.slots:,} slots are spent.")
        if self._marks and self.spent + slots > self._marks[0]:
            passed = sum(mark < self.spent + slots for mark in self._marks)
            del self._marks[:passed]
            self._at_marks(passed)

    def note_wrappers(self) -> None:
        """Record which wrappers are around an env.

        Call this from the env's `reset`, because the wrappers are found in the call stack.
        """
        self.wrappers.update(type(x).__name__ for x in resetting() if may_matter(type(x)))

    def tell_the_laws(self) -> None:
        self.told_the_laws = True

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Pause the meter while a policy is being scored."""
        self._paused = True
        try:
            yield
        finally:
            self._paused = False


class MeteredSimulator:
    """A proxy for an env's simulator that counts slots.

    A slot counts against the budget at its first env step, even if a reset then ends it early.
    """

    def __init__(self, simulator: Simulator, meter: Meter) -> None:
        self._simulator, self._meter = simulator, meter
        self._under_way = np.zeros(len(simulator.slots), np.bool_)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # A copy asks for these before it has a simulator.
            raise AttributeError(name)
        return getattr(self._simulator, name)

    def restart(self, rows: Any, queues: Any = None, systems: Any = None) -> None:
        self._simulator.restart(rows, queues, systems)
        self._under_way[rows] = False
        self._meter.resets += len(rows)

    def step(self, idle: NDArray[np.bool_] | None = None) -> NDArray[np.float32]:
        free = self._under_way if idle is None else self._under_way | idle
        begun = len(free) - int(np.count_nonzero(free))
        with self._meter.lock:
            self._meter.make_room(begun)
            before = self._simulator.slots.copy()
            obs = self._simulator.step(idle)
            self._meter.spent += begun
            self._meter.steps += len(free)
        unfinished = self._simulator.slots == before
        self._under_way = unfinished if idle is None else np.where(idle, self._under_way, unfinished)
        return obs


class LifelongSimulator(MeteredSimulator):
    """The simulator of an online task. It cannot be emptied, reseeded or copied."""

    def __init__(self, simulator: Simulator, meter: Meter, seed: int) -> None:
        super().__init__(simulator, meter)
        simulator.seed(0, seed)
        simulator.restart([0])

    def __deepcopy__(self, memo: dict[int, Any]) -> NoReturn:
        raise TypeError("an online task has one env, and a copy of it would show its future.")

    def seed(self, row: int, seed: int, episode: int = 0) -> None:
        """Ignore the new seed, so that all learners meet the same arrivals and channels."""

    def redraw(self, seeds: Any) -> None:
        """Ignore the new seeds, so that all learners meet the same arrivals and channels."""

    def restart(self, rows: Any, queues: Any = None, systems: Any = None) -> None:
        if queues is not None:
            raise ValueError("the queues of an online task cannot be set.")
