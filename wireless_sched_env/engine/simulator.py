"""The Python side of the engine: it owns the arrays, and checks what goes into the kernels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Ints
from ..processes.clarke import MEMORY
from . import records as r
from . import stepping
from .compiler import bound
from .readings import Reading, last_picks
from .records import Array, Model, Picks, Side, State, View
from .rule import Rule, feature_codes
from .streams import root_key

MAX_CELLS, MAX_RUNS = 100_000_000, 10_000_000
"""The most runs x links x bands, and the most runs, in one simulator."""
_FLOAT = np.dtype(np.float32)

MAX_GAINS = 500_000
"""The most runs x links x bands with Clarke fading. Each takes 2 kB."""


@dataclass(frozen=True)
class SimulatorSettings:
    """What a simulator shows, takes and pays. `drift` holds the two constants of a Lyapunov function."""

    features: tuple[str, ...] = ()
    guard_slack: float | None = None
    reward: str = "cost"
    drift: tuple[float, float] = (1.0, 0.0)
    throughput_window: float = r.THROUGHPUT_WINDOW
    scored: bool = False  # An action is a score for each link and band. The model must be built for it.


class Simulator:
    """Independent runs of one model. Single packets are followed if `tracked`, or where they must be."""

    def __init__(self, model: Model, n_runs: int, settings: SimulatorSettings, *, tracked: bool = False) -> None:
        n, terms = model.n_links, model.terms
        if n_runs * n * model.bands > MAX_CELLS or n_runs > MAX_RUNS:
            raise checks.TooLargeError(
                f"{n_runs:,} runs of {n:,} links are more than {MAX_RUNS:,} runs or {MAX_CELLS:,} queues and channels."
            )
        averaged = "throughput" in settings.features
        tracked = tracked or averaged or "head_of_line" in settings.features or bool(terms and len(terms.timed))
        plain = not (tracked or settings.features) and settings.guard_slack is None

        def per_link(dtype: Any, needed: Any = True, bands: int = 1) -> Array:
            return np.zeros((n_runs * bands, n if needed else 0), dtype)

        self.model = model
        self.state = State(
            tracked=None if plain else tracked,
            window=float(settings.throughput_window if averaged else 0),
            runs=np.zeros(n_runs, r.RUN),
            queues=per_link(np.int64),
            rates=per_link(np.int64, bands=model.bands),
            arrival_phases=per_link(np.int64, len(model.arrivals.moving) or model.arrivals.fading),
            channel_phases=per_link(np.int64, len(model.channels.moving) or model.channels.fading, model.bands),
            arrival_gains=_gains(model.arrivals, n_runs),
            channel_gains=_gains(model.channels, n_runs * model.bands),
            ledgers=per_link(r.LEDGER, tracked or len(model.bins)),
            fresh=np.zeros((2, len(model.heavy) + 1), np.uint32),
            waiting=per_link(np.uint32, tracked),
            batches=np.zeros(1024 if tracked else 0, r.BATCH),
            pool=np.zeros(1, r.POOL),
            delays=np.zeros(r.N_DELAY_BINS if tracked else 0, np.int64),
            picks=terms
            and Picks(
                np.zeros(n_runs, r.TURN),
                per_link(np.int64),
                per_link(np.int64),
                np.zeros((n_runs, terms.picks), np.int64),
            ),
        )
        scale, slack = terms.priority_scale if terms else 1.0, settings.guard_slack
        by_action = Rule("scores", None, guard_slack=slack, separable=True)
        shown = model.bands if settings.scored else 1
        self.view = View(
            None if plain else feature_codes(settings.features),
            None if plain else slack is not None,
            r.NO_GUARD if slack is None else slack * scale,
            r.REWARDS.index(settings.reward),
            float(settings.drift[0]),
            float(settings.drift[1]),
            links=np.zeros(0 if slack is None else n, r.LINK),
            actions=np.zeros(n_runs, np.int64),
            scores=np.zeros((n_runs, shown * n)) if settings.scored else None,
            how=by_action.scheduler(n, scale, picks=True) if settings.scored else None,
            idle=np.zeros(n_runs, np.bool_),
            masks=np.zeros((n_runs, shown * n), np.int8),
            rewards=np.zeros(n_runs),
            counts=np.zeros((len(r.COUNTS) if terms else r.SLOT_ENDED, n_runs), np.int64),
        )
        self._obs_shape = n_runs, (1 + shown + len(settings.features)) * n
        self._step: Callable[..., int] | None = None
        self._restart: Callable[..., None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_step": None, "_restart": None}

    def seed(self, row: int, seed: int, episode: int = 0) -> None:
        """Make the run's next episode the given one of this seed."""
        self.state.runs["root"][row] = root_key(seed)
        self.state.runs["episode"][row] = episode - 1

    def redraw(self, seeds: Ints) -> None:
        """Take all that is still to be drawn, in these episodes and later ones, from a new seed for each run."""
        self.state.runs["root"], self.state.runs["episode"] = [root_key(seed) for seed in seeds], 0
        stepping.redraw(self.state.runs)

    def restart(self, rows: Any, queues: Array | None = None) -> None:
        """Begin the next episode in these runs. `queues` has a row for every run."""
        if queues is None:
            queues = np.zeros((0, 0), np.int64)
        while self.state.tracked and self.waiting_batches + queues.size > len(self.state.batches):
            self._grow()
        arguments = self.model, self.state, np.array(rows, np.int64), np.array(queues, np.int64, order="C")
        if self._restart is None:
            self._restart = bound(stepping.restart, *arguments)
        self._restart(*arguments)

    def observe(self) -> Array:
        """Look at every run, and take no action."""
        self.view.actions[:] = 0
        return self.step(True)

    def step(self, idle: Any = None) -> Array:
        """Take the actions in `view`, in each run that is not `idle`, and return new observations.

        The masks, rewards and counts are in `view`, until the next step overwrites them.
        """
        obs, view = np.empty(self._obs_shape, _FLOAT), self.view
        if self._step is None:
            self._step = bound(stepping.step, self.model, self.state, view, obs)
        try:
            if idle is not None:
                view.idle[:] = idle
            while (status := self._step(self.model, self.state, view, obs)) == r.NEEDS_ROOM:
                self._grow()
        finally:
            if idle is not None:
                view.idle[:] = False
        if status:
            raise bad_action(
                view.actions[(view.actions < 0) | (view.actions >= self.model.n_links)][0], self.model.n_links
            )
        return obs

    def take(self, actions: Any) -> None:
        """Put an action for each run into `view`. `step` checks the range of links."""
        array, n_runs = np.asarray(actions), len(self.view.actions)
        if self.view.scores is not None:
            self.view.scores[:] = self._checked_scores(array)
            return
        if array.shape not in ((n_runs,), (n_runs, 1)):
            advice = " For a score for each link, use action='scores'." if array.size > n_runs == len(array) else ""
            raise ValueError(
                f"expected {n_runs} actions, one for each env, got an array of shape {array.shape}.{advice}"
            )
        if array.dtype.kind not in "iu":
            raise ValueError(f"actions must be integers, got {array.dtype} values: {checks.shown(array.tolist())}.")
        self.view.actions[:] = array if array.ndim == 1 else array[:, 0]

    def _checked_scores(self, array: Array) -> Array:
        shape, n, bands = self.view.scores.shape, self.model.n_links, self.model.bands
        if array.shape not in (shape, (shape[0], bands, n)) or array.dtype.kind not in "fiub":
            what = f"{n} links on each of {bands} bands, band by band" if bands > 1 else f"{n} links"
            raise ValueError(
                f"each env's action must be {shape[1]} scores, for {what}. "
                f"Got {array.dtype} values of shape {array.shape[1:] if array.shape[:1] == (1,) else array.shape}."
            )
        scores = array.reshape(shape)
        if (broken := np.isnan(scores)).any():
            raise ValueError(f"the score of link {broken.argmax() % n} is NaN. Has training diverged?")
        return scores

    @property
    def slots(self) -> Ints:
        """The slots that each run has finished."""
        return self.state.runs["slot"]

    @property
    def backlogs(self) -> Ints:
        return self.state.runs["backlog"]

    @property
    def queues(self) -> Ints:
        """A row for each run, as at its slot's start."""
        return self.state.queues

    @property
    def waiting_batches(self) -> int:
        """How many batches of packets are being followed. Each takes 16 bytes."""
        return int(self.state.pool["in_use"][0])

    @property
    def delays(self) -> Ints:
        """The histogram of the delivered packets' delays, over all runs. It may be cleared in place."""
        return self.state.delays

    def rates(self, row: int) -> Ints:
        """A run's channels as last observed, a row for each band."""
        return self.state.rates[row * self.model.bands : (row + 1) * self.model.bands]

    def last_picks(self, row: int) -> tuple[Ints, bool]:
        return last_picks(self.state, row)

    def reading(self, row: int) -> Reading:
        return Reading.of(self.model, self.state, row)

    def _grow(self) -> None:
        """Double the room for waiting packets."""
        batches = np.zeros(2 * len(self.state.batches), r.BATCH)
        batches[: len(self.state.batches)] = self.state.batches
        self.state = replace(self.state, batches=batches)


def _gains(side: Side, rows: int) -> Array | None:
    if side.fading is None:
        return None
    if (count := rows * len(side.fading.links)) > MAX_GAINS:
        raise checks.TooLargeError(
            f"runs x links x bands with Clarke fading come to {count:,}, and the limit is {MAX_GAINS:,}. "
            "Use fewer, or model='chain'."
        )
    return np.zeros((rows, len(side.fading.links), MEMORY, 2))


def bad_action(action: object, n_links: int) -> ValueError:
    return ValueError(f"an action must be an integer from 0 to {n_links - 1}, got {checks.shown(action)}.")
