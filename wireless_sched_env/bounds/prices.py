"""The priced floor: the limits on picks hold only on average, and each has a price (Whittle's relaxation)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Pmf
from ..scenarios.keywords import SHARING
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.validity import refusal
from .cliques import Cliques, numbered
from .hypotheses import (
    Bound,
    costly,
    fails,
    has_on_off_channels,
    holds,
    link_buffers,
    overloaded,
    poisson_atoms,
    with_memory,
)
from .lone_link import Link, Packets, Queue, Response, problem
from .remembering import remembered

_VALID_FOR = (*SHARING, "buffer", "weights", "deadline", "error_rate")
MAX_GROUPS = 400
"""The most unlike links that get a problem of their own."""

_WORK, _LEAST_STEP = 4e6, 600  # about a microsecond each
_MAX_ATOMS = 2e6
_QUICK_LOAD = 32


@dataclass(frozen=True, eq=False)
class LagrangianDual:
    """The best prices that were found, and each group of like links' best response to them."""

    floor: float
    groups: Ints  # for each link, or -1 if it can cost nothing
    prices: Floats  # of a pick, for each group
    responses: list[Response]


def priced(scenario: ScenarioLike) -> Bound:
    """A cost that no policy gets under, from links that each plan alone and pay a price for each pick.

    It needs i.i.d. slots. `constants["price"]` is the links' mean price.

    Args:
        scenario: A Scenario, or its name, dict or file.

    Example:
        >>> round(bounds.priced("Tiered").backlog, 2)
        14.72
    """
    s = get_scenario(scenario)
    if reason := refusal(s, _VALID_FOR) or with_memory(s):
        return fails("priced", reason)
    if not costly(s).any():
        return fails("priced", "needs some traffic")
    if reason := overloaded(s, solve=quick_load(s)):
        return fails("priced", reason)
    found = lagrangian_dual(s, 1.0)
    if found is None:
        return holds("priced", s, _unpriced(s), price=0.0)
    return holds("priced", s, found.floor, price=found.prices[found.groups[found.groups >= 0]].mean())


def quick_load(s: Scenario) -> bool:
    """Whether the load is found at once. Floors are valid at any load, so otherwise it is not worth the wait."""
    if s.senders == 1 and s.conflicts is None and has_on_off_channels(s):
        return True
    return bool(link_kinds(s, np.arange(s.n_links)).max() < _QUICK_LOAD and (s.conflicts is None or s.n_links <= 64))


def link_kinds(s: Scenario, links: Ints) -> Ints:
    """A number for each of these links, shared by those that differ in nothing but their conflicts."""
    columns = s.arrivals.codes, s.arrivals.means, s.channels.codes, s.channels.means, link_buffers(s)
    return numbered(*(part[links] for part in (*columns, s.link_weights, s.link_error_rates, s.link_deadlines)))


@remembered
def lagrangian_dual(s: Scenario, share: float) -> LagrangianDual | None:
    """The relaxation of the stationary laws, with that share of the batches. None if too many links are unlike."""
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
    problems = [
        problem(_link(s, link, share, unit), max(_WORK / 100 / len(first), _LEAST_STEP)) for link in links[first]
    ]
    uses = np.zeros((len(first), sets.max(initial=-1) + 1))  # how many sets of each group a link is in
    entries = cliques.members[:, first].tocoo()
    np.add.at(uses, (entries.col, sets[entries.row]), 1)
    room = np.bincount(sets, cliques.room * s.bands).astype(np.float64)
    floor, prices, responses = _best_prices(problems, sizes, uses, room)
    every = np.full(s.n_links, -1)
    every[links] = groups
    return LagrangianDual(
        unit * floor, every, unit * prices, [one._replace(values=unit * one.values) for one in responses]
    )


def _link(s: Scenario, link: int, share: float, unit: float) -> Link:
    arrivals = s.arrivals[link].marginal()
    if share < 1:
        arrivals = Pmf.mixture(np.array([1 - share, share]), [Pmf.of([0], [1.0]), arrivals])
    terms = s.link_weights[link] / unit, s.link_error_rates[link], int(s.link_deadlines[link]), link_buffers(s)[link]
    return Link(arrivals, s.channels[link].marginal(), s.bands, *terms)


def _best_prices(
    problems: list[Queue | Packets], sizes: Ints, uses: Floats, room: Floats
) -> tuple[float, Floats, list[Response]]:
    """Kelley's cutting planes. Any prices give a floor, so stopping early is safe."""
    prices, limit, work, top = np.zeros(len(room)), 4.0, 0.0, math.inf
    best: tuple[float, Floats, list[Response]] = -1.0, prices, []
    lines = []
    for _ in range(60):
        responses = [one.respond(price) for one, price in zip(problems, uses @ prices, strict=True)]
        least, costs, picks = np.array([response[:3] for response in responses]).T * sizes
        if (floor := float(least.sum() * (1 - 1e-12) - room @ prices)) > best[0]:
            best = floor, uses @ prices, responses
        lines.append((costs, picks))
        work += sum(response.work for response in responses) + 10 * len(lines) * len(problems)
        free = not prices.any() and (picks @ uses <= room).all()
        if free or work > _WORK or top - best[0] <= 1e-5 * best[0]:
            break
        prices, top = _highest(lines, uses, room, limit)
        if prices.max() > 0.99 * limit:
            limit, top = min(3 * limit, 1e9), math.inf
    return best


def _highest(lines: list[Any], uses: Floats, room: Floats, limit: float) -> tuple[Floats, float]:
    """The best prices up to `limit`, and their floor, if the links had only the responses that they gave so far."""
    from scipy import optimize, sparse

    n, own = len(room), sparse.eye_array(len(uses), format="csr")[np.tile(np.arange(len(uses)), len(lines))]
    paid = sparse.diags_array(np.concatenate([picks for _, picks in lines])) @ own @ sparse.csr_array(uses)
    rows = sparse.hstack([-paid, own])
    ranges = [(0, limit)] * n + [(None, None)] * len(uses)
    found = optimize.linprog(np.append(room, -np.ones(len(uses))), rows, np.ravel([c for c, _ in lines]), bounds=ranges)
    return (np.maximum(found.x[:n], 0), -found.fun) if found.success else (np.zeros(n), 0.0)


def _unpriced(s: Scenario) -> float:
    """With free picks, a packet that plans alone leaves in the first slot that it can."""
    stays = 1 - (1 - (1 - s.channels.p_positive) ** s.bands) * (1 - s.link_error_rates)
    waits = np.where(np.isinf(link_buffers(s)), 1 / np.maximum(1 - stays, 1e-6), 0)
    each = np.where(s.link_deadlines > 0, stays**s.link_deadlines, waits)
    return float(s.link_weights * s.arrival_rates @ each * (1 - 1e-9))
