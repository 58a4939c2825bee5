"""The Python side of the engine: it owns the arrays, and is the only caller of the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from . import records as r
from . import stepping
from .compiler import bound
from .records import Array, Model, State, View
from .streams import root_key

MAX_CELLS = 100_000_000
"""The most runs x links in one simulator."""


class Outcome(NamedTuple):
    """What a step returns, in new arrays with a row for each run. `counts` has a column for each."""

    obs: Array
    masks: Array
    rewards: Array
    counts: Array


def make_view(
    features: Sequence[str] = (),
    guard_slack: float | None = None,
    reward: str = "backlog",
    drift: tuple[float, float] = (1.0, 0.0),
) -> View:
    codes = np.array([r.FEATURES.index(name) for name in features], dtype=np.int64)
    guard = r.NO_GUARD if guard_slack is None else float(guard_slack)
    return View(codes, guard, r.REWARDS.index(reward), float(drift[0]), float(drift[1]))


class Simulator:
    """Independent runs of one model. Single packets are followed if `tracked`, or if a feature needs them."""

    def __init__(self, model: Model, n_runs: int, view: View, *, tracked: bool = False) -> None:
        n = model.n_links
        if n_runs * n > MAX_CELLS:
            raise checks.TooLargeError(f"{n_runs:,} runs of {n:,} links are more than {MAX_CELLS:,} queues.")
        averaged = bool(r.THROUGHPUT in view.features)
        tracked = tracked or averaged or bool(r.HEAD_OF_LINE in view.features)

        def per_link(dtype: Any, needed: Any = True) -> Array:
            return np.zeros((n_runs, n if needed else 0), dtype)

        self.model, self.view = model, view
        self.state = State(
            tracked=tracked,
            averaged=averaged,
            runs=np.zeros(n_runs, r.RUN),
            queues=per_link(np.int64),
            rates=per_link(np.int64),
            arrival_phases=per_link(np.int64, len(model.arrivals.moving)),
            channel_phases=per_link(np.int64, len(model.channels.moving)),
            ledgers=per_link(r.LEDGER, tracked or len(model.bins)),
            waiting=per_link(np.uint32, tracked),
            batches=np.zeros(1024 if tracked else 0, r.BATCH),
            pool=np.zeros(1, r.POOL),
            delays=np.zeros(r.N_DELAY_BINS if tracked else 0, np.int64),
        )
        self._shapes = (n_runs, (2 + len(view.features)) * n), (n_runs, n), n_runs, (4, n_runs)
        self._none_idle = np.zeros(n_runs, np.bool_)
        self._step: Callable[..., int] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_step": None}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        # Unpickling may hand back read-only arrays, which kernels would write to all the same.
        self.__dict__.update(saved)
        self.state = State._make(np.array(part) if isinstance(part, np.ndarray) else part for part in self.state)

    def seed(self, row: int, seed: int, episode: int = 0) -> None:
        """Make the run's next episode the given one of this seed."""
        self.state.runs["root"][row] = root_key(seed)
        self.state.runs["episode"][row] = episode - 1

    def restart(self, rows: Any, queues: Array | None = None) -> None:
        """Begin the next episode in these runs. `queues` has a row for every run."""
        if queues is None:
            queues = np.zeros((0, 0), np.int64)
        while self.state.tracked and self.state.pool["in_use"][0] + queues.size > len(self.state.batches):
            self.grow()
        stepping.restart(self.model, self.state, np.array(rows, np.int64), np.array(queues, np.int64, order="C"))

    def grow(self) -> None:
        """Double the room for waiting packets."""
        batches = np.zeros(2 * len(self.state.batches), r.BATCH)
        batches[: len(self.state.batches)] = self.state.batches
        self.state = self.state._replace(batches=batches)

    def observe(self) -> Outcome:
        """Look at every run, and take no slot."""
        return self.step(np.zeros(len(self._none_idle), np.int64), ~self._none_idle)

    def step(self, actions: Array, idle: Array | None = None) -> Outcome:
        """Take a slot in each run that is not idle. `actions` must come from `checked_actions`, or be like them."""
        obs, masks, rewards, counts = self._shapes
        out = Outcome(
            np.empty(obs, np.float32), np.empty(masks, np.int8), np.empty(rewards), np.empty(counts, np.int64)
        )
        idle = self._none_idle if idle is None else idle
        if self._step is None:
            self._step = bound(stepping.step, self.model, self.state, self.view, actions, idle, *out)
        while status := self._step(self.model, self.state, self.view, actions, idle, *out):
            if status == stepping.BAD_ACTION:
                raise bad_action(actions[(actions < 0) | (actions >= self.model.n_links)][0], self.model.n_links)
            self.grow()
        return out

    def checked_actions(self, actions: Any) -> Array:
        """One whole number for each run, in the layout that the kernel reads. The kernel checks their range."""
        array, n_runs = np.asarray(actions), len(self._none_idle)
        if array.shape != (n_runs,):
            raise ValueError(f"expected {n_runs} actions, one for each env, got an array of shape {array.shape}.")
        if array.dtype.kind not in "iu":
            raise ValueError(f"actions must be integers, got {array.dtype} values: {checks.shown(array.tolist())}.")
        return array.astype(np.int64)


def bad_action(action: object, n_links: int) -> ValueError:
    return ValueError(f"an action must be an integer from 0 to {n_links - 1}, got {checks.shown(action)}.")
