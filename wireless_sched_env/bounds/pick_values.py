"""The value of scheduling a link on a Markov channel, given its newest CSI report and that report's age.

The policy `priced-index` uses it under delayed CSI.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Chain, Pmf
from ..scenarios.scenario import Scenario
from .chain_link import Knowledge, as_chain, has_forgotten
from .link_values import carried, link_values
from .prices import channels_beyond_chains, lagrangian_dual, slots_late
from .remembering import remembered

_MOST_ENTRIES = 1_000_000  # of all tables, past which old reports count as forgotten


class PickTable(NamedTuple):
    """The value of scheduling one kind of link.

    Each array has a row for each of `reports`, and a column for each age from 1. The last column also stands for all
    older reports.
    """

    reports: Ints
    worths: Floats  # of one pick, for each queue on a third axis
    slopes: Floats  # what each packet adds beyond the longest of those queues
    chances: Floats  # that the channel can send anything


@dataclass(frozen=True, eq=False)
class PickValues:
    groups: Ints  # for each link, the place of its table, or -1 if it can cost nothing
    tables: list[PickTable]


@remembered
def pick_values(s: Scenario) -> PickValues | str:
    """Return tables of the value of scheduling each link, or a string that says why they cannot be computed.

    They come from the Lagrangian relaxation at its best multipliers, with arrivals treated as i.i.d.
    """
    curvatures = link_values(s).curvatures * (1 - s.link_error_rates)
    if s.deadline is not None:
        return "needs a scenario without `deadline`"
    if s.bands > 1 and not s.flat_bands:
        return "needs `flat_bands` with `bands`"
    if reason := channels_beyond_chains(s):
        return reason
    found = lagrangian_dual(*carried(s), True)
    if found is None or any(known is None for known in found.known):
        return "needs delayed CSI or a Markov channel on every link, and chains that are few and small"
    tables = []
    for group, (known, response) in enumerate(zip(found.known, found.responses, strict=True)):
        link = int((found.groups == group).argmax())
        law = s.channels[link].law()
        assert known is not None
        assert isinstance(law, Pmf | Chain)
        # Clipping bends the upper half. Where it pays to abandon a clipped queue, it bends the lower half too.
        worths = np.maximum.accumulate(np.maximum(response.values[: len(response.values) // 2], 0))
        reports = np.unique(known.rates)
        most_ages = _MOST_ENTRIES // (len(found.known) * len(reports) * max(worths.shape))
        states = _states_given_reports(known, as_chain(law), reports, slots_late(s), most_ages)
        rates, chances = known.beliefs @ known.rates, known.beliefs @ (known.rates > 0)
        tables.append(PickTable(reports, states @ worths.T, curvatures[link] * states @ rates, states @ chances))
    return PickValues(found.groups, tables)


def _states_given_reports(known: Knowledge, chain: Chain, reports: Ints, delay: float, most_ages: int) -> Floats:
    """Return the probability of each information state of the channel, given each reported rate and its age.

    Several of a chain's states may give the same rate, and a report may be older than the link's problem allows.
    """
    atoms = (reports[:, None] == known.rates) * np.maximum(known.shares, 1e-300)
    atoms /= atoms.sum(axis=1, keepdims=True)
    if not known.ages:
        return atoms[:, None]
    n, by_age = len(chain.transition), [atoms @ known.after_pick]
    while len(by_age) < known.ages:
        by_age.append(by_age[-1] @ known.after_rest)
    while len(by_age) < delay:
        if len(by_age) >= most_ages or has_forgotten(chain, by_age[-1][:, -n:]):
            by_age.append(np.zeros_like(by_age[-1]))
            by_age[-1][:, -n:] = chain.stationary
            break
        by_age.append(by_age[-1] @ known.after_rest)
    return np.stack(by_age, axis=1)
