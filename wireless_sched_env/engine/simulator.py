"""The Python side of the engine: it owns the arrays, and checks what goes into the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, Ints
from ..observations import Blocks
from ..processes.basic import poisson_pmf
from ..processes.clarke import MEMORY
from ..processes.forecasts import NO_LAW
from ..scenarios.families.family import Family
from ..scenarios.scenario import Scenario
from . import records as r
from . import stepping
from .compiler import bound
from .model import LIGHT
from .readings import Reading, last_picks
from .records import Array, Cycle, Model, Picks, Side, State, View
from .rule import Rule, feature_codes, scheduler_for
from .streams import root_key
from .systems import Systems

MAX_CELLS, MAX_RUNS = 100_000_000, 10_000_000
"""The limits of one simulator: on runs x links x bands x slots of unreported channels, and on runs."""
_FLOAT = np.dtype(np.float32)

MAX_GAINS = 500_000
"""The most runs x links x bands with Clarke fading. Each takes 2 kB."""

_TRACKED_FEATURES = {"head_of_line", "throughput", *r.RUNNING_MEANS}


@dataclass(frozen=True)
class SimulatorSettings:
    """The features, guard, reward and kind of action of a simulator.

    `drift` holds the coefficients `separate` and `together` of the Lyapunov function in a drift reward.
    """

    features: tuple[str, ...] = ()
    guard_slack: float | None = None
    reward: str = "cost"
    drift: tuple[float, float] = (1.0, 0.0)
    throughput_window: float = r.THROUGHPUT_WINDOW
    scored: bool = False  # An action is a score for each link and band. The model must be built for it.
    seen_window: float | None = None
    histograms: tuple[int, ...] = (0,)  # for each run, the number of the histogram of delays that it adds to


class Simulator:
    """Simulates independent runs of one scenario or of a family.

    It tracks individual packets if `tracked` is set, or if deadlines or features need their ages.
    """

    def __init__(
        self, source: Model | Family, n_runs: int, settings: SimulatorSettings, *, tracked: bool = False
    ) -> None:
        self.systems: Systems | None = None
        if isinstance(source, Family):
            _check_size(n_runs, source.max_links, 1)
            self.systems = Systems(source, n_runs, scored=settings.scored)
            model, n, timed = self.systems.common, source.max_links, source.may_have("deadline")
        else:
            model, n, timed = source, source.n_links, bool(source.terms and len(source.terms.timed))
        _check_size(n_runs, n, model.bands * (1 + model.reporting.delay if model.reporting else 1))
        tracked = tracked or timed or bool(_TRACKED_FEATURES & set(settings.features))
        plain = not (tracked or settings.features) and settings.guard_slack is None
        self.model, self._features = model, settings.features
        for phase in model.phases:
            self._check_law(phase)
        self.state = self._new_state(n_runs, n, settings, None if plain else tracked)
        blocks = Blocks(n, model.bands, settings.scored, settings.features, model.may_idle)
        self.view, self._obs_shape = self._new_view(n_runs, blocks, settings, plain), (n_runs, blocks.size)
        self._step: Callable[..., int] | None = None
        self._restart: Callable[..., None] | None = None

    def _new_state(self, n_runs: int, n: int, settings: SimulatorSettings, tracked: bool | None) -> State:
        """Allocate the state of the runs, with room for any system of a family, and for every phase."""
        model, family = self.model, self.systems is not None
        terms, late = model.terms, model.reporting is not None
        phases, cycle = model.phases, None
        if model.phase:
            cycle = Cycle(np.array([phase.address for phase in phases]), np.full(n_runs, model.phase.slots))
        heavy, points = max(len(phase.heavy) for phase in phases), max(phase.most_points for phase in phases)
        if family:
            heavy, points = n, int(poisson_pmf(-n * np.log1p(-LIGHT)).values[-1])

        runs = np.zeros(n_runs, r.RUN)
        runs["first_bin"] = np.multiply(settings.histograms, r.N_DELAY_BINS)

        def per_link(dtype: Any, needed: Any = True, bands: int = 1) -> Array:
            return np.zeros((n_runs * bands, n if needed else 0), dtype)

        return State(
            tracked=tracked,
            window=float(settings.throughput_window if "throughput" in settings.features else 0),
            seen_window=float(settings.seen_window or np.inf),
            most_batches=heavy + points,
            runs=runs,
            queues=per_link(np.int64),
            rates=per_link(np.int64, bands=model.bands),
            arrival_phases=per_link(np.int64, any(_has_state(phase.arrivals) for phase in phases)),
            channel_phases=per_link(np.int64, any(_has_state(phase.channels) for phase in phases), model.copies),
            arrival_gains=_gains(model.arrivals, n_runs),
            channel_gains=_gains(model.channels, n_runs * model.copies),
            ledgers=per_link(r.LEDGER, tracked or family or any(len(phase.bins) for phase in phases)),
            fresh=np.zeros((2, heavy + 1), np.uint32),
            waiting=per_link(np.uint32, tracked),
            batches=np.zeros(1024 if tracked else 0, r.BATCH),
            pool=np.zeros(1, r.POOL),
            delays=np.zeros(r.N_DELAY_BINS * (max(settings.histograms) + 1) if tracked else 0, np.int64),
            picks=terms
            and Picks(
                np.zeros(n_runs, r.TURN),
                per_link(np.int64),
                per_link(np.int64),
                np.zeros((n_runs, n if terms.graph else terms.picks), np.int64),
            ),
            reports=per_link(r.REPORT, bands=model.copies) if late else None,
            recent=np.zeros((n_runs * model.copies, model.reporting.delay + 1, n), np.int32) if late else None,
            sums=per_link(r.SUMS) if set(r.RUNNING_MEANS) & set(settings.features) else None,
            models=np.full(n_runs, model.address) if family or cycle else None,
            cycle=cycle,
        )

    def _new_view(self, n_runs: int, blocks: Blocks, settings: SimulatorSettings, plain: bool) -> View:
        model, slack, n, shown = self.model, settings.guard_slack, blocks.n_links, blocks.bands_shown
        by_action = Rule("scores", None, guard_slack=slack, separable=True, may_idle=True)
        return View(
            None if plain else feature_codes(settings.features),
            None if plain else slack is not None,
            r.NO_GUARD if slack is None else float(slack),
            blocks.n_actions,
            r.REWARDS.index(settings.reward),
            float(settings.drift[0]),
            float(settings.drift[1]),
            links=np.zeros(0 if slack is None else n, r.LINK),
            actions=np.zeros(n_runs, np.int64),
            scores=np.zeros((n_runs, shown * n)) if settings.scored else None,
            how=scheduler_for(by_action, model, n) if settings.scored else None,
            idle=np.zeros(n_runs, np.bool_),
            masks=np.ones((n_runs, shown * blocks.n_actions), np.int8),
            rewards=np.zeros(n_runs),
            counts=np.zeros((len(r.COUNTS) if model.terms else r.SLOT_ENDED, n_runs), np.int64),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_step": None, "_restart": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if self.systems:
            self.state.models[:] = [model.address for model in self.systems.models]
        if cycle := self.state.cycle:
            new = dict(zip(cycle.models.tolist(), (phase.address for phase in self.model.phases), strict=True))
            for addresses in self.state.models, cycle.models:
                addresses[:] = [new[old] for old in addresses.tolist()]

    def seed(self, row: int, seed: int, episode: int = 0) -> None:
        """Seed the run in `row`, so that its next episode is episode number `episode` of this seed."""
        self.state.runs["root"][row] = root_key(seed)
        self.state.runs["episode"][row] = episode - 1

    def redraw(self, seeds: Ints) -> None:
        """Reseed each run, for the rest of its present episode and for later ones."""
        self.state.runs["root"], self.state.runs["episode"] = [root_key(seed) for seed in seeds], 0
        stepping.redraw(self.state.runs)

    def upcoming(self, row: int) -> Scenario:
        """Return the system that a family's run draws for its next episode."""
        assert self.systems is not None
        return self.systems.upcoming(self.state.runs[row])

    def restart(self, rows: Any, queues: Array | None = None, systems: Sequence[Scenario] | None = None) -> None:
        """Begin the next episode in these runs.

        `queues` has a row for every run, and `systems` an entry for each restarted one.
        """
        if self.systems:
            for row, s in zip(rows, systems or list(map(self.upcoming, rows)), strict=True):
                self._enter(row, self.systems.enter(row, s))
        if self.state.cycle:
            self.state.models[list(rows)] = self.model.address
            self.state.cycle.ends[list(rows)] = self.model.phase.slots
        if queues is None:
            queues = np.zeros((0, 0), np.int64)
        while self.state.tracked and self.waiting_batches + queues.size > len(self.state.batches):
            self._grow()
        arguments = self.model, self.state, np.array(rows, np.int64), np.array(queues, np.int64, order="C")
        if self._restart is None:
            self._restart = bound(stepping.restart, *arguments)
        self._restart(*arguments)

    def observe(self) -> Array:
        """Return the observation of every run, without taking an action."""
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
            raise bad_action(view.actions[(view.actions < 0) | (view.actions >= view.n_actions)][0], view.n_actions)
        return obs

    def take(self, actions: Any) -> None:
        """Copy one action for each run into `view`. Link numbers that are out of range are refused later, by `step`."""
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
        shape, n, bands = self.view.scores.shape, self.queues.shape[1], self.model.bands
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
        """The number of slots that each run has finished."""
        return self.state.runs["slot"]

    @property
    def backlogs(self) -> Ints:
        return self.state.runs["backlog"]

    @property
    def queues(self) -> Ints:
        """The queue lengths at the start of the present slot, with a row for each run."""
        return self.state.queues

    @property
    def waiting_batches(self) -> int:
        """The number of queued batches of packets whose arrival slot is being tracked. Each takes 16 bytes."""
        return int(self.state.pool["in_use"][0])

    @property
    def delays(self) -> Ints:
        """The histograms of the delivered packets' delays, concatenated in one array that the caller may clear."""
        return self.state.delays

    def rates(self, row: int) -> Ints:
        """Return a run's channels as they were last observed, with a row for each band."""
        return self.state.rates[row * self.model.bands : (row + 1) * self.model.bands]

    def true_rates(self, row: int) -> Ints | None:
        """Return a run's true channels under delayed CSI, with a row for each band, or None if there is no delay."""
        if self.model.reporting is None:
            return None
        copies, recent = self.model.copies, self.state.recent
        rates = recent[row * copies : (row + 1) * copies, self.slots[row] % recent.shape[1]]
        return np.broadcast_to(rates, (self.model.bands, rates.shape[1])).astype(np.int64)

    def powers(self) -> Floats:
        """The power that each run spent in the slot that the last step ended, or 0 if that step ended none."""
        return self.state.picks.turns["power"] * self.view.counts[r.SLOT_ENDED]

    def last_picks(self, row: int) -> tuple[Ints, bool]:
        return last_picks(self.state, row)

    def reading(self, row: int) -> Reading:
        return Reading.of(self.systems.models[row] if self.systems else self.model, self.state, row)

    def _enter(self, row: int, model: Model) -> None:
        """Assign a system's model to one run of a family, and allocate room for the gains of its fading links."""
        self.state.models[row] = model.address
        self._check_law(model)
        for name, side in (("arrival_gains", model.arrivals), ("channel_gains", model.channels)):
            held = getattr(self.state, name)
            if len(side.fading.links) > held.shape[1]:
                gains: Array = _gains(side, len(held))
                gains[:, : held.shape[1]] = held
                self.state = replace(self.state, **{name: gains})

    def _check_law(self, model: Model) -> None:
        if model.reporting and "expected_rate" in self._features and np.isnan(model.reporting.means).any():
            raise ValueError(NO_LAW)

    def _grow(self) -> None:
        """Double the room for waiting packets."""
        batches = np.zeros(2 * len(self.state.batches), r.BATCH)
        batches[: len(self.state.batches)] = self.state.batches
        self.state = replace(self.state, batches=batches)


def _check_size(n_runs: int, n_links: int, channels: int) -> None:
    if n_runs * n_links * channels > MAX_CELLS or n_runs > MAX_RUNS:
        held = f", with {channels:,} values of each channel," if channels > 1 else ""
        raise checks.TooLargeError(
            f"{n_runs:,} runs of {n_links:,} links{held} are more than {MAX_RUNS:,} runs or {MAX_CELLS:,} queues and "
            "channels."
        )


def _has_state(side: Side) -> bool:
    return bool(len(side.moving) or side.fading)


def _gains(side: Side, rows: int) -> Array | None:
    if side.fading is None:
        return None
    if (count := rows * len(side.fading.links)) > MAX_GAINS:
        raise checks.TooLargeError(
            f"runs x links x bands with Clarke fading come to {count:,}, and the limit is {MAX_GAINS:,}. "
            "Use fewer, or model='chain'."
        )
    return np.zeros((rows, len(side.fading.links), MEMORY, 2))


def bad_action(action: object, n_actions: int) -> ValueError:
    return ValueError(f"an action must be an integer from 0 to {n_actions - 1}, got {checks.shown(action)}.")
