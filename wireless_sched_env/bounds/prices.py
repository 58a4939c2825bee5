"""The Lagrangian (Whittle) relaxation: the constraints on picks hold only on average, and each has a price."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Chain, Pmf
from ..scenarios.keywords import SHARING
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.validity import refusal
from .chain_link import ChainQueue, Knowledge, as_chain, chain_problem
from .cliques import Cliques, numbered
from .hypotheses import (
    Bound,
    channels_of_a_link,
    costly,
    fails,
    has_on_off_channels,
    holds,
    link_buffers,
    overloaded,
    poisson_atoms,
)
from .lone_link import Link, Packets, Queue, Response, problem
from .power import underpowered
from .remembering import remembered

_VALID_FOR = (
    *(*SHARING, "buffer", "weights", "deadline", "error_rate"),
    *("report_delay", "flat_bands", "power_budget", "power"),
)
MAX_GROUPS = 400
"""The largest number of distinct links whose single-link problems are solved."""

_WORK, _LEAST_STEP = 4e6, 600  # about a microsecond each
_CHAIN_STEPS = 1.5e5  # for one step of all the links that are solved on a chain
_MAX_ATOMS = 2e6
_QUICK_LOAD = 32

Problem = Queue | Packets | ChainQueue


@dataclass(frozen=True, eq=False)
class LagrangianDual:
    """The solution of the Lagrangian dual: the best prices found, and each kind of link's best response to them."""

    floor: float
    groups: Ints  # for each link, or -1 if it can cost nothing
    prices: Floats  # of a pick, for each group
    responses: list[Response]
    power_price: float  # of a unit of power
    known: list[Knowledge | None]  # for each group that is solved on a chain


def priced(scenario: ScenarioLike) -> Bound:
    """Return the Lagrangian (Whittle) lower bound on every policy's cost, in which links pay a price for each pick.

    It needs i.i.d. arrivals, and channels that are i.i.d. or small Markov chains. `constants["price"]` is the links'
    mean price of a pick. Under a budget, `constants["power_price"]` is that of a unit of power.

    Args:
        scenario: A Scenario, or its name, dict or file.

    Example:
        >>> round(bounds.priced("Tiered").backlog, 2)
        14.72
    """
    s = get_scenario(scenario)
    if reason := refusal(s, _VALID_FOR) or beyond_chains(s):
        return fails("priced", reason)
    if not costly(s).any():
        return fails("priced", "needs some traffic")
    if reason := overloaded(s, solve=quick_load(s)) or underpowered(s, solve=quick_load(s)):
        return fails("priced", reason)
    found = lagrangian_dual(s, 1.0, on_chains(s))
    if found is None and not s.channels.iid:
        return fails("priced", "needs channels that are i.i.d. over slots, or fewer and smaller Markov chains")
    if found is None:
        return holds("priced", s, _unpriced(s), price=0.0)
    of_power = {} if s.power_budget is None else {"power_price": found.power_price}
    return holds("priced", s, found.floor, price=found.prices[found.groups[found.groups >= 0]].mean(), **of_power)


def slots_late(s: Scenario) -> float:
    return math.inf if isinstance(s.report_delay, str) else s.report_delay or 0


def on_chains(s: Scenario) -> bool:
    """Return whether a link's problem must track its channel's state, as with Markov channels or delayed CSI."""
    return s.report_delay is not None or not s.channels.iid


def beyond_chains(s: Scenario) -> str | None:
    """Return the reason why the single-link problems cannot model this scenario's processes, or None if they can."""
    return channels_beyond_chains(s) if s.arrivals.iid else "needs arrivals that are i.i.d. over slots"


def channels_beyond_chains(s: Scenario) -> str | None:
    if s.channels.iid:
        return None
    laws = [process.law() for process in s.channels.others]
    if not all(isinstance(law, Pmf | Chain) for law in laws):
        return "needs channels that are i.i.d. over slots, or Markov chains"
    if s.bands > 1 and not s.flat_bands:
        return "needs channels that are i.i.d. over slots with `bands`, or else `flat_bands`"
    chains = np.isin(s.channels.codes, [code for code, law in enumerate(laws) if isinstance(law, Chain)])
    if (chains & costly(s) & (s.link_deadlines > 0)).any():
        return "needs channels that are i.i.d. over slots on the links with a `deadline`"
    return None


def quick_load(s: Scenario) -> bool:
    """Return whether the load is quick to solve. Lower bounds are valid at any load, so a slow one is skipped."""
    if s.senders == 1 and s.conflicts is None and has_on_off_channels(s):
        return True
    return bool(link_kinds(s, np.arange(s.n_links)).max() < _QUICK_LOAD and (s.conflicts is None or s.n_links <= 64))


def link_kinds(s: Scenario, links: Ints) -> Ints:
    """Return a number for each of these links, which is the same for links that differ only in their conflicts."""
    columns = s.arrivals.codes, s.arrivals.means, s.channels.codes, s.channels.means, link_buffers(s)
    terms = s.link_weights, s.link_error_rates, s.link_deadlines, s.link_powers
    return numbered(*(part[links] for part in (*columns, *terms)))


@remembered
def lagrangian_dual(s: Scenario, share: float, chains: bool) -> LagrangianDual | None:
    """Solve the relaxation for this `share` of the traffic. Return None if there are too many distinct links or states.

    With `chains` it models Markov channels and delayed CSI. Otherwise it uses the stationary distributions, with no
    delay.
    """
    links = np.flatnonzero(costly(s))
    kinds = link_kinds(s, links)
    if not len(links) or kinds.max() >= MAX_GROUPS:
        return None
    # A packet that plans alone does not know that its link has one pick at most.
    cliques = Cliques.of(s, links, (s.link_deadlines[links] > 0) & (s.senders > 1 or s.conflicts is not None))
    groups, sets = cliques.alike(kinds, MAX_GROUPS // 4)
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    atoms = poisson_atoms(s.arrivals, links[first]) + poisson_atoms(s.channels, links[first])
    if len(first) > MAX_GROUPS or atoms > _MAX_ATOMS:
        return None
    unit = float(s.link_weights[links].max())
    problems = []
    for link in links[first]:
        if (own := _problem(s, link, _link(s, link, share, unit), chains, len(first))) is None:
            return None
        problems.append(own)
    uses = np.zeros((len(first), sets.max(initial=-1) + 1))  # how many sets of each group a link is in
    entries = cliques.members[:, first].tocoo()
    np.add.at(uses, (entries.col, sets[entries.row]), 1)
    room = np.bincount(sets, cliques.room * s.bands).astype(np.float64)
    spends, power_unit = np.zeros(uses.shape), float(s.link_powers[links].max()) or 1.0
    if s.power_budget is not None:  # It is one more limit, and has the last price.
        uses, room = np.pad(uses, ((0, 0), (0, 1))), np.append(room, s.power_budget / power_unit)
        spends = np.column_stack([spends, s.link_powers[links[first]] / power_unit])
    floor, prices, responses = _best_prices(problems, sizes, uses, spends, room)
    every = np.full(s.n_links, -1)
    every[links] = groups
    return LagrangianDual(
        unit * floor,
        every,
        unit * (uses @ prices),
        [one._replace(values=unit * one.values) for one in responses],
        0.0 if s.power_budget is None else unit * prices[-1] / power_unit,
        [one.known if isinstance(one, ChainQueue) else None for one in problems],
    )


def _problem(s: Scenario, place: int, link: Link, chains: bool, n_groups: int) -> Problem | None:
    """Return one link's problem.

    If delayed CSI is too hard to model, the channel counts as known, which only lowers the bound.
    """
    law = s.channels[place].law() if chains else link.channel
    assert isinstance(law, Pmf | Chain)
    delay = slots_late(s)
    if chains and (delay or isinstance(law, Chain)) and not link.deadline and (link.bands == 1 or link.flat):
        found = chain_problem(link, as_chain(law), delay, _CHAIN_STEPS / n_groups)
        if found or isinstance(law, Chain):
            return found
    return problem(link, max(_WORK / 100 / n_groups, _LEAST_STEP))


def _link(s: Scenario, link: int, share: float, unit: float) -> Link:
    arrivals = s.arrivals[link].marginal()
    if share < 1:
        arrivals = Pmf.mixture(np.array([1 - share, share]), [Pmf.of([0], [1.0]), arrivals])
    terms = s.link_weights[link] / unit, s.link_error_rates[link], int(s.link_deadlines[link]), link_buffers(s)[link]
    return Link(arrivals, s.channels[link].marginal(), s.bands, *terms, bool(s.flat_bands))


def _best_prices(
    problems: list[Problem], sizes: Ints, uses: Floats, spends: Floats, room: Floats
) -> tuple[float, Floats, list[Response]]:
    """Maximise the Lagrangian dual by Kelley's cutting planes.

    Return the best lower bound found, its prices, and each single-link problem's solution at those prices. Any prices
    give a lower bound, so stopping early is safe.

    `uses` and `spends` have a row for each group of links and a column for each constraint. `uses` is how much of the
    constraint every pick consumes, and `spends` is how much a pick consumes only if it sends a packet.
    """
    prices, limit, work, top = np.zeros(len(room)), 4.0, 0.0, math.inf
    best: tuple[float, Floats, list[Response]] = -1.0, prices, []
    lines = []
    for _ in range(60):
        responses = [one.respond(*own) for one, *own in zip(problems, uses @ prices, spends @ prices, strict=True)]
        least, costs, picks, sends = np.array([(*response[:3], response.sends) for response in responses]).T * sizes
        if (floor := float(least.sum() * (1 - 1e-12) - room @ prices)) > best[0]:
            best = floor, prices, responses
        lines.append((costs, picks, sends))
        work += sum(response.work for response in responses) + 10 * len(lines) * len(problems)
        free = not prices.any() and (picks @ uses + sends @ spends <= room).all()
        if free or work > _WORK or top - best[0] <= 1e-5 * best[0]:
            break
        prices, top = _highest(lines, uses, spends, room, limit)
        if prices.max() > 0.99 * limit:
            limit, top = min(3 * limit, 1e9), math.inf
    return best


def _highest(lines: list[Any], uses: Floats, spends: Floats, room: Floats, limit: float) -> tuple[Floats, float]:
    """Return the prices up to `limit` that maximise the cutting-plane model of the dual, and that maximum."""
    from scipy import optimize, sparse

    n, own = len(room), sparse.eye_array(len(uses), format="csr")[np.tile(np.arange(len(uses)), len(lines))]
    costs, picks, sends = (np.concatenate(part) for part in zip(*lines, strict=True))
    paid = sparse.diags_array(picks) @ own @ sparse.csr_array(uses)
    paid += sparse.diags_array(sends) @ own @ sparse.csr_array(spends)
    rows = sparse.hstack([-paid, own])
    ranges = [(0, limit)] * n + [(None, None)] * len(uses)
    found = optimize.linprog(np.append(room, -np.ones(len(uses))), rows, costs, bounds=ranges)
    return (np.maximum(found.x[:n], 0), -found.fun) if found.success else (np.zeros(n), 0.0)


def _unpriced(s: Scenario) -> float:
    """Return the bound at zero prices, where each packet leaves in the first slot in which its channel allows."""
    stays = 1 - (1 - (1 - s.channels.p_positive) ** channels_of_a_link(s)) * (1 - s.link_error_rates)
    waits = np.where(np.isinf(link_buffers(s)), 1 / np.maximum(1 - stays, 1e-6), 0)
    each = np.where(s.link_deadlines > 0, stays**s.link_deadlines, waits)
    return float(s.link_weights * s.arrival_rates @ each * (1 - 1e-9))
