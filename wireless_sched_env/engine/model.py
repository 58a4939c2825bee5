"""Turning a scenario into the tables that kernels read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..checks import Floats, Ints, TooLargeError
from ..processes import clarke
from ..processes.basic import poisson_pmf
from ..processes.forecasts import forecasts, slow_modes
from ..processes.process import Chain, Gain, Law, Pmf, Process, Replay
from ..processes.process_list import BERNOULLI, POISSON, ProcessList
from ..scenarios.cycle_means import carries_state
from ..scenarios.families.family import Family
from ..scenarios.per_link import largest_debt
from ..scenarios.scenario import Scenario
from ..scenarios.validity import require
from ..scenarios.whole_system import MAX_DELAY
from . import records as r
from .compiler import kernel
from .lanes import WIDTH
from .records import Array, Budget, Fading, Model, Phase, Reporting, Side, Terms
from .streams import ONE

LIGHT = 1 / 16
"""The arrival probability below which a link is light, as `Model` explains. Changing it changes every trajectory."""

MAX_ATOMS = 20_000_000
"""The most values in all of a scenario's distinct distributions together."""

MAX_DOPPLERS = 1_000
"""The most distinct Doppler shifts under Clarke's model. Each has 130 kB of filters."""

_IN_TERMS = (
    "senders", "bands", "conflicts", "weights", "deadline", "error_rate", "report_delay", "flat_bands", "power_budget",
    "power",
)  # fmt: skip
_NO_FADING = Fading(np.zeros(0, r.FADER), np.zeros((0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))


def build_model(scenario: Scenario, *, scored: bool = False, family: Family | None = None) -> Model:
    """Return the `Model` of a scenario, which holds the tables that the compiled simulator reads.

    With `scored`, the action is a score for each link. The models of one `family` all get the same Numba type.
    """
    require("the simulator", scenario, ("buffer", "phases", *_IN_TERMS))
    if scenario.schedule:
        return _model_of_phases(scenario, scored)
    has_terms = scored or any(map(family.may_have if family else scenario.terms.__contains__, _IN_TERMS))
    arrivals, channels, tables = scenario.arrivals, scenario.channels, _Tables()
    iid = np.array([isinstance(process.law(), Pmf) for process in arrivals.others] + [True, True])
    light = (arrivals.p_positive < LIGHT) & iid[arrivals.codes] & (arrivals.joint is None)
    hit = np.flatnonzero(light & (arrivals.means > 0))
    hazards = -np.log1p(-arrivals.p_positive[hit])
    points = poisson_pmf(hazards.sum())
    points_law = tables.add(points)
    no_fading, clocks = _NO_FADING if family else None, _clocks(arrivals, channels)
    sides = tables.side(arrivals, light, no_fading), tables.side(channels, np.zeros_like(light), no_fading)
    budget, debt = scenario.power_budget, largest_debt((family.first if family else scenario).link_powers)
    buffers = np.zeros(0) if scenario.buffer is None else np.broadcast_to(scenario.buffer, scenario.n_links)
    return Model(
        scenario.n_links,
        scenario.bands,
        1 if scenario.flat_bands else scenario.bands,
        *sides,
        laws=np.array(tables.laws, dtype=r.LAW),
        edges=np.concatenate([*tables.edges, np.full(WIDTH, ONE)]),
        values=np.concatenate(tables.values, dtype=np.int64),
        replayed=np.concatenate(tables.replayed, dtype=np.int32),
        heavy=np.flatnonzero(~light).astype(np.uint32),
        bins=_alias_table(hit, hazards),
        points_law=points_law,
        most_points=int(points.values[-1]),
        poisson=arrivals.codes == POISSON,
        buffers=buffers.astype(np.int64),
        statistics=link_statistics(scenario),
        terms=terms_of(scenario) if has_terms else None,
        clocks=clocks if family or len(clocks) else None,
        reporting=None if scenario.report_delay is None else _reporting(scenario),
        budget=None if budget is None else Budget(budget, np.array(scenario.link_powers, order="C"), debt),
        may_idle=scenario.may_idle,
    )


def _model_of_phases(scenario: Scenario, scored: bool) -> Model:
    """Build a model for each phase, and return the first, whose field `later` holds the others.

    Phases with equal scenarios share their tables.
    """
    systems, models = scenario.systems, []
    plain = {s: build_model(s, scored=scored) for s in dict.fromkeys(systems)}
    no_clocks = np.zeros(0, r.CLOCK)
    clocked = any(model.clocks is not None for model in plain.values())
    for index, (slots, s) in enumerate(scenario.schedule):
        model, before = plain[s], systems[index - 1]
        clocks = no_clocks if model.clocks is None else model.clocks
        new_arrivals = _not_carried_over(model.arrivals.moving, before.arrivals, s.arrivals)
        new_channels = _not_carried_over(model.channels.moving, before.channels, s.channels)
        # Replays on one clock must stay in step, so if one of them starts anew, all do.
        is_new = np.where(clocks["is_channel"], *(np.isin(clocks["link"], new) for new in (new_channels, new_arrivals)))
        new_clocks = clocks[np.isin(clocks["clock"], clocks["clock"][is_new])]
        phase = Phase(index, (index + 1) % len(systems), slots, new_arrivals, new_channels, new_clocks)
        models.append(replace(model, phase=phase, clocks=clocks if clocked else None))
    return replace(models[0], later=tuple(models[1:]))


def _not_carried_over(links: Ints, before: ProcessList, after: ProcessList) -> Ints:
    """Return the links whose Markov chain or trace restarts when the processes change from `before` to `after`.

    A chain keeps its state if the next one has as many states, and a trace keeps its position only if it stays the
    same.
    """

    def carries_over(link: int) -> bool:
        old, new = before[link].law(), after[link].law()
        if isinstance(new, Chain):
            return carries_state(old, new)
        return before[link] == after[link] and before.clocks.get(link) == after.clocks.get(link)

    return np.array([link for link in links.tolist() if not carries_over(link)], np.int64)


def link_statistics(s: Scenario) -> Array:
    """Return a row for each of STATIC_FEATURES. For a scenario with phases they are the means over a cycle."""
    channels = s.channels.means, 1 - s.channels.p_positive
    return np.array([s.arrivals.means, *channels, s.link_weights, s.link_error_rates, s.link_deadlines], np.float32)


def terms_of(s: Scenario) -> Terms:
    graph, pairs = s.conflicts is not None, s.sharing.pairs
    ends, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    return Terms(
        s.n_links if graph else max(s.senders, s.bands),
        graph,
        np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=s.n_links))]).astype(np.uint32),
        others[np.argsort(ends, kind="stable")].astype(np.uint32),
        np.array(s.link_weights, order="C"),
        np.array(s.link_deadlines),
        np.flatnonzero(s.link_deadlines).astype(np.uint32),
        np.rint(s.link_error_rates * ONE).astype(np.int64),
        *priorities(s),
    )


def priorities(s: Scenario) -> tuple[Floats, float]:
    """Return each link's weight x (1 - error rate) scaled to a whole number, and the power of ten that scales it.

    Scores that are mathematically equal, such as 8 x 0.3 and 3 x 0.8, then tie exactly, with no floating-point error.
    If no scale up to a million gives whole numbers, the values are returned with a scale of 1.
    """
    exact = s.link_weights * (1 - s.link_error_rates)
    for scale in 10.0 ** np.arange(7):
        if np.allclose(whole := np.rint(exact * scale), exact * scale, rtol=1e-13, atol=0):
            return whole, float(scale)
    return exact, 1.0


class _Tables:
    """Collects the distributions of a scenario into flat arrays."""

    def __init__(self) -> None:
        self.laws: list[tuple[int, int, int]] = []
        self.edges: list[Array] = []
        self.values: list[Array] = []
        self.replayed: list[Array] = [np.zeros(0, np.int32)]
        self._n_atoms = 0

    def side(self, processes: ProcessList, light: Array, no_fading: Fading | None) -> Side:
        law = np.full(len(processes), r.COIN, dtype=np.int32)
        if processes.joint:
            outcomes, probabilities = processes.joint.table()
            law[:] = [self.add(Pmf(column, probabilities), r.SHARED_TABLE) for column in outcomes.T]
        else:
            tabled = np.flatnonzero((processes.codes != BERNOULLI) & ~(light & (processes.codes == POISSON)))
            if len(tabled):
                _, first, index = np.unique(processes.classes[tabled], return_index=True, return_inverse=True)
                law[tabled] = np.array([self._process(processes[i], light[i]) for i in tabled[first]])[index]
        coin = np.rint(np.where(light, 1, np.minimum(processes.means, 1)) * ONE).astype(np.int64)
        kinds = np.array([kind for kind, _, _ in self.laws] + [r.TABLE])[law]
        moving, fading = kinds >= r.CHAIN, _fading(processes)
        if fading:
            moving[fading.links["link"]] = False
        starts = np.array([start if kind == r.TABLE else -1 for kind, start, _ in self.laws] + [-1], np.int32)[law]
        return Side(law, coin, starts, np.flatnonzero(moving), bool((law == r.COIN).all()), fading or no_fading)

    def _process(self, process: Process, light: bool) -> int:
        law = process.law()
        if light and process.mean > 0:
            assert isinstance(law, Pmf)
            law = Pmf.of(law.values, law.probabilities * (law.values > 0))
        return self.add(law)

    def add(self, law: Law, kind: int = r.TABLE) -> int:
        if isinstance(law, Replay):
            self.laws.append((r.CLOCKED if law.clock else r.REPLAY, sum(map(len, self.replayed)), len(law.values)))
            self.replayed.append(law.values)
        elif isinstance(law, Chain | Gain):
            start, states = len(self.laws), np.arange(len(law.emissions))
            moves = [*law.transition, law.stationary] if isinstance(law, Chain) else []
            for pmf in [*law.emissions, *(Pmf.of(states, row) for row in moves)]:
                self.add(pmf)
            self.laws.append((r.CHAIN, start, len(states)))
        else:
            self.laws.append((kind, self._n_atoms, len(law.values)))
            self.edges.append(np.append(np.rint(np.cumsum(law.probabilities[:-1]) * ONE), ONE).astype(np.int64))
            self.values.append(law.values)
            self._n_atoms += len(law.values)
            if self._n_atoms > MAX_ATOMS:
                raise TooLargeError(
                    f"the distributions of this scenario have more than {MAX_ATOMS:,} values in all. "
                    "Let links share their processes, or count in larger packets."
                )
        return len(self.laws) - 1


def _fading(processes: ProcessList) -> Fading | None:
    gains = {code: law for code, process in enumerate(processes.others) if isinstance(law := process.law(), Gain)}
    if not gains:
        return None
    dopplers, shift = np.unique([gain.doppler for gain in gains.values()], return_inverse=True)
    if len(dopplers) > MAX_DOPPLERS:
        raise TooLargeError(
            f"Clarke fading takes up to {MAX_DOPPLERS:,} distinct Doppler shifts, got {len(dopplers):,}. Round them."
        )
    predictors, interpolators = zip(*map(clarke.filters, dopplers), strict=True)
    spacings = np.array([len(table) for table in interpolators])
    floors = np.full((len(gains), max(len(gain.floors) for gain in gains.values())), np.inf)
    for row, gain in zip(floors, gains.values(), strict=True):
        row[: len(gain.floors)] = gain.floors
    links = np.flatnonzero(np.isin(processes.codes, list(gains)))
    faders, own = np.zeros(len(links), r.FADER), np.searchsorted(list(gains), processes.codes[links])
    faders["link"], faders["floors"], faders["predictor"] = links, own, shift[own]
    faders["spacing"], faders["interpolator"] = spacings[shift[own]], (np.cumsum(spacings) - spacings)[shift[own]]
    return Fading(faders, np.array(predictors), np.ascontiguousarray(np.concatenate(interpolators)), floors)


def _reporting(s: Scenario) -> Reporting:
    delay = 0 if isinstance(s.report_delay, str) else s.report_delay or 0
    tables = [forecasts(process, delay or MAX_DELAY) for process, _ in s.channels.distinct()]
    entries = np.zeros(len(tables), r.FORECAST)
    entries["n_values"], sizes = [len(table.values) for table in tables], [table.means.size for table in tables]
    entries["first_value"] = np.cumsum(entries["n_values"]) - entries["n_values"]
    entries["first_mean"], entries["oldest"] = np.cumsum(sizes) - sizes, sizes // entries["n_values"] - 1
    values = np.concatenate([table.values for table in tables], dtype=np.int64)
    means = np.concatenate([table.means.ravel() for table in tables])
    # With a delay no report outlives its table.
    modes = [np.zeros((0, 0, 4)) if delay else slow_modes(process, MAX_DELAY) for process, _ in s.channels.distinct()]
    entries["n_modes"], counts = [own.shape[1] for own in modes], [own.size // 4 for own in modes]
    entries["first_mode"] = np.cumsum(counts) - counts
    rows = np.concatenate([own.reshape(-1, 4) for own in modes])
    return Reporting(delay, entries[s.channels.classes], values, means, rows)


def _clocks(*sides: ProcessList) -> Array:
    numbers: dict[tuple[str, int], int] = {}
    entries = [
        (is_channel, link, numbers.setdefault(clock, len(numbers)))
        for is_channel, side in enumerate(sides)
        for link, clock in side.clocks.items()
    ]
    return np.array(entries, r.CLOCK)


def _alias_table(links: Ints, weights: Floats) -> Array:
    bins = np.zeros(len(links), r.BIN)
    if len(links):
        bins["own"] = bins["alias"] = links
        bins["edge"] = weights / weights.mean()
        _fill_aliases(bins, np.flatnonzero(bins["edge"] < 1), np.flatnonzero(bins["edge"] >= 1))
    return bins


@kernel
def _fill_aliases(bins: Array, short: Array, tall: Array) -> None:
    """Build the table for Walker's alias method of sampling, by topping up each unlikely bin from a likely one."""
    donor = 0
    for index in short:
        taker = index
        while donor < len(tall):
            giver = bins[tall[donor]]
            bins[taker].alias = giver.own
            giver.edge -= 1 - bins[taker].edge
            if giver.edge >= 1:
                break
            taker = tall[donor]
            donor += 1
