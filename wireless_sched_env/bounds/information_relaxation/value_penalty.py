"""The ideal penalty for a single link, from its value function in the Lagrangian relaxation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...checks import Ints
from ...processes.process import Pmf
from ..link_values import link_values
from ..lone_link import band_offers
from .innovations import is_common
from .kernels import Inputs
from .system import System

_MOST_VALUES = 64


class ValuePenalty(NamedTuple):
    """A penalty of mean 0 that is derived from one link's value function.

    Each row of `table` is a function of the queue length. The first rows are for the channel outcomes in `offers`, and
    the remaining rows are for the numbers of arrivals in `batches`.
    """

    table: Any
    offers: Ints
    batches: Ints

    def rows(self, inputs: Inputs) -> Any:
        """Return the rows of `table` that apply in each slot: one for its channel outcome, and one for its arrivals."""
        if not len(self.offers):
            return np.zeros((2, len(inputs.arrivals)), np.int32)
        ranked = -np.sort(-inputs.rates, axis=1)
        if len(self.offers) == len(np.unique(self.offers[:, 1])):  # Only the best band tells the offers apart.
            outcomes = np.searchsorted(self.offers[:, 1], ranked[:, 0])
        else:
            every = np.vstack([np.diff(self.offers), ranked])
            _, first, same = np.unique(every, axis=0, return_index=True, return_inverse=True)
            outcomes = first[same.ravel()[len(self.offers) :]]
        return np.array([outcomes, len(self.offers) + np.searchsorted(self.batches, inputs.arrivals)], np.int32)


def value_penalty(system: System, place: int, cap: int, samples: int) -> ValuePenalty:
    """Return a link's penalty from its value function.

    It is 0 unless the link's processes are i.i.d., its price is positive, and it has no losses or rare events.
    """
    s, link, queues = system.scenario, system.links[place], np.arange(cap + 1)
    values, arrivals, channel = link_values(s), s.arrivals[link].law(), s.channels[link].law()
    if not (
        values.prices[link] > 0 and system.lasting[place] and _suits(arrivals, samples) and _suits(channel, samples)
    ):
        return ValuePenalty(np.zeros((1, cap + 1), np.float32), np.zeros((0, 0), np.int64), np.zeros(0, np.int64))
    (offers, chances), (batches, shares) = band_offers(channel, s.bands), arrivals
    after = values.of_queues(queues[:, None], np.array([link]))[:, 0]
    payments = values.prices[link] * np.arange(s.bands + 1)[:, None]
    changes = (1 - s.link_error_rates[link]) * (after[np.maximum(queues - offers[:, :, None], 0)] - after)
    seen = after + (payments + changes).min(axis=1)
    following = (s.link_weights[link] * queues + chances @ seen)[np.minimum(queues + batches[:, None], cap)]
    table = np.vstack([chances @ seen - seen, shares @ following - following])
    return ValuePenalty((table / system.unit).astype(np.float32), offers, batches)


def _suits(law: Any, samples: int) -> bool:
    return (
        isinstance(law, Pmf) and len(law.values) <= _MOST_VALUES and is_common(law.values, law.probabilities, samples)
    )
