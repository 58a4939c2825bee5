"""Each link's value function at the best prices of the Lagrangian relaxation, as `priced-index` uses it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Floats, Ints
from ..scenarios.keywords import SHARING
from ..scenarios.per_link import MAX_POWER
from ..scenarios.scenario import Scenario
from ..scenarios.validity import require
from .hypotheses import channels_of_a_link, costly, least_load
from .power import power_needed
from .prices import LagrangianDual, lagrangian_dual, quick_load
from .remembering import remembered

_VALID_FOR = (
    *(*SHARING, "buffer", "weights", "deadline", "error_rate"),
    *("report_delay", "flat_bands", "power_budget", "power"),
)
_HIGHEST_LOAD = 0.98


@dataclass(frozen=True, eq=False)
class LinkValues:
    """The links' value functions as tables. Link i's table is `tables[starts[i]:][:sizes[i]]`.

    Without a deadline, entry y is u(y), the value of y packets left after service, and u(0) = 0. Beyond the last entry,
    x more packets add `slopes[i] x + curvatures[i] x^2 / 2`.

    With a deadline, entry k is the value of one packet with k more slots in which to leave. The last entry also applies
    to every larger k.
    """

    tables: Floats
    starts: Ints
    sizes: Ints
    slopes: Floats
    curvatures: Floats
    prices: Floats  # of one pick

    def of_queues(self, queues: Ints, links: Ints | slice = slice(None)) -> Floats:
        """Return u(Q) for links that have no deadline. The links are the last axis of `queues`."""
        inside = np.minimum(queues, self.sizes[links] - 1)
        beyond = queues - inside
        growth = beyond * (self.slopes[links] + self.curvatures[links] * beyond / 2)
        return self.tables[self.starts[links] + inside] + growth


@remembered
def link_values(s: Scenario) -> LinkValues:
    """Return the links' value functions in the Lagrangian relaxation.

    The scenario is first made feasible by `carried`, and its processes are replaced by their stationary distributions.
    If a link's problem is too large to solve, the link gets the parabola that its value function approaches on long
    queues.
    """
    require("the priced index", s, _VALID_FOR)
    timed, weights = s.link_deadlines > 0, s.link_weights
    eased, share = carried(s if s.report_delay is None else s.replace(report_delay=None))
    service = s.bands * s.channels.means * (1 - s.link_error_rates)
    curvatures = weights / np.maximum(service - share * s.arrival_rates, 1e-3 * service + 1e-12)
    slopes, prices = curvatures / 2, np.zeros(s.n_links)
    tables = [np.zeros(1), weights[timed]]
    starts, sizes = np.where(timed, np.cumsum(timed), 0), np.ones(s.n_links, np.int64)
    if found := lagrangian_dual(eased, share, False):
        staying = _chances_of_staying(s, found)
        for group, response in enumerate(found.responses):
            links = np.flatnonzero(found.groups == group)
            prices[links] = found.prices[group]
            if not len(table := response.values):
                continue
            if timed[link := links[0]]:
                table = np.maximum(table, weights[link] * staying[link] ** np.arange(len(table)))
            else:
                table = table[: len(table) // 2]  # Clipping bends the upper half.
                slopes[links] += max(table[-1] - table[-2], 0)
            starts[links], sizes[links] = sum(map(len, tables)), len(table)
            tables.append(table)
    return LinkValues(np.concatenate(tables), starts, sizes, slopes, curvatures, prices)


def carried(s: Scenario) -> tuple[Scenario, float]:
    """Return a feasible version of the scenario, and the factor by which to scale its traffic to avoid overload.

    That version has unlimited buffers, and its power budget is raised or removed if it was too tight. The factor is 1
    unless the load exceeds `_HIGHEST_LOAD`, in which case it brings the load down to 0.9.
    """
    load = least_load(s, costly(s) & (s.link_deadlines == 0) & (s.channels.means > 0))[0]
    share = 1.0 if load <= _HIGHEST_LOAD else 0.9 / load
    s = s if s.buffer is None else s.replace(buffer=None)
    if s.power_budget is not None and _HIGHEST_LOAD * s.power_budget < (needed := power_needed(s, quick_load(s))[0]):
        enough = needed / _HIGHEST_LOAD
        s = s.replace(power_budget=enough) if enough <= MAX_POWER else s.replace(power_budget=None, power=None)
    return s, share


def _chances_of_staying(s: Scenario, found: LagrangianDual) -> Floats:
    """Return for each link roughly the probability that a packet which could be sent has to wait another slot.

    The relaxation's prices miss this at low loads: they are 0 until the slots are fully used on average, although links
    compete well before that.
    """
    picks = np.array([response.picks for response in found.responses] + [0.0])[found.groups]
    if s.conflicts is None:
        contention = (picks.sum() - picks) / (s.senders * s.bands)
    else:
        pairs = s.sharing.pairs
        contention = np.bincount(pairs.ravel(), picks[pairs[:, ::-1].ravel()], s.n_links)
    leaves = (1 - (1 - s.channels.p_positive) ** channels_of_a_link(s)) * (1 - s.link_error_rates)
    return 1 - leaves * (1 - np.minimum(contention, 1) / 2)
