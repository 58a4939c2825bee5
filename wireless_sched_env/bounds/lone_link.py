"""The single-link problems of the Lagrangian relaxation, in which a link pays a price each time that it is scheduled.

docs/theory.md proves that `Response.least` is a lower bound.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Pmf

LONG_DEADLINE = 256
"""A longer deadline counts as endless."""

_MAX_OUTCOMES = 500
_MAX_TABLE = 16_384
_RESTART = 1e-10  # A chance of starting afresh, which makes every policy's equations solvable.


@dataclass(frozen=True)
class Link:
    """The parameters of a single-link problem.

    With no deadline `deadline` is 0, and with no buffer `buffer` is infinite.
    """

    arrivals: Pmf
    channel: Pmf
    bands: int
    weight: float
    error_rate: float
    deadline: int
    buffer: float
    flat: bool = False  # It has one channel on all bands.

    @property
    def rate(self) -> float:
        return float(self.arrivals.values @ self.arrivals.probabilities)


def best_of(channel: Pmf, bands: int) -> Pmf:
    """Return the distribution of the highest rate among `bands` independent copies of the channel."""
    below = np.minimum(np.cumsum(channel.probabilities), 1) ** bands
    return channel if bands == 1 else Pmf(channel.values, np.diff(below, prepend=0))


class Response(NamedTuple):
    """The solution of a single-link problem at a given price. All fields but `values` are means for one slot."""

    least: float  # proven: no policy has less cost plus payments
    cost: float
    picks: float
    values: Floats  # what `Queue` and `Packets` each say
    work: float  # about a microsecond each
    sends: float  # the picks that send anything, which pay the toll for their power on top of the price


def problem(link: Link, work: float) -> Queue | Packets:
    """Return the link's exact MDP, or the relaxation `Packets` if the link has a deadline or the MDP is too large.

    `work` is the most operations that one iteration on the MDP may take.
    """
    if not link.deadline:
        queue = Queue(link, work)
        if queue.step_work(queue.cap) <= work and queue.cap <= _MAX_TABLE:
            return queue
    return Packets(link)


class Packets:
    """A relaxed single-link problem, in which each packet chooses its own slot.

    A packet pays 1/S of the price of a pick, where S is the best band's rate. With a deadline, `values[k]` is the cost
    of a packet that has k more slots in which to leave.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        rates, chances = (part[::-1] for part in best_of(link.channel, 1 if link.flat else link.bands))
        usable = (rates > 0) & (chances > 0)
        self._shares, self._chances = 1 / rates[usable], chances[usable]

    def respond(self, price: float, toll: float = 0.0) -> Response:
        link, values, price = self._link, np.zeros(0), price + toll
        if link.deadline:
            values, picks = self._with_deadline(price)
            value = values[-1]
        elif link.buffer < math.inf or not len(self._shares):  # A packet may be dropped, at no cost.
            value = picks = 0.0
        else:  # It waits for one of the best few rates.
            leaves = np.cumsum(self._chances) * (1 - link.error_rate)
            each = np.cumsum(self._chances * self._shares) / leaves
            best = (link.weight / leaves + price * each).argmin()
            value, picks = link.weight / leaves[best] + price * each[best], each[best]
        least, picks = link.rate * value, link.rate * picks
        work = (3 + len(values)) * (10 + len(self._shares) / 100)
        return Response(least * (1 - 1e-12), least - price * picks, picks, values, work, picks)

    def _with_deadline(self, price: float) -> tuple[Floats, float]:
        link, success = self._link, 1 - self._link.error_rate
        values, picks = [link.weight], 0.0
        for _ in range(min(link.deadline, LONG_DEADLINE)):
            sends = self._chances * (price * self._shares < success * values[-1])
            stays, paid = max(1 - success * sends.sum(), 0), float(sends @ self._shares)
            values.append(stays * values[-1] + price * paid)
            picks = stays * picks + paid
        if link.deadline > LONG_DEADLINE and len(self._shares) and price * self._shares[0] < success * link.weight:
            picks = self._shares[0] / success
            values.append(price * picks)
        return np.array(values), picks


class Queue:
    """One link's queue as an MDP, truncated at `cap` packets and solved by policy iteration.

    In a solution, `values[y]` is the value of having y packets left after service, relative to having none.
    """

    def __init__(self, link: Link, work: float) -> None:
        self._link, self._work = link, work
        self._offers, self._chances = band_offers(link.channel, link.bands, link.flat)
        likely = link.arrivals.values[link.arrivals.probabilities > 1e-6 * link.rate].max(initial=1)
        self.cap = int(min(link.buffer, 32 + 4 * likely + 2 * min(self._offers.max(), 256)))
        self._values = np.zeros(0)

    def step_work(self, cap: int) -> float:
        width = min(self._link.arrivals.values[-1], cap) + min(self._offers.max(), cap) + 1.0
        return 150 + cap * (width**2 / 5_000 + width / 40 + self._offers.size / 80)

    def respond(self, price: float, toll: float = 0.0) -> Response:
        work = 0.0
        while True:
            response, crowded = self._solve(price + toll)
            work += response.work
            larger = int(min(2 * self.cap, self._link.buffer, _MAX_TABLE))
            if not crowded or larger == self.cap or self.step_work(larger) > self._work:
                return response._replace(work=work)
            self.cap = larger

    def _solve(self, price: float) -> tuple[Response, bool]:
        """Solve the link's MDP with its queue truncated at the present cap.

        Return the solution, and whether the cap should grow. It should if queue lengths above half of the cap account
        for more than 0.1% of the link's cost.
        """
        link, queues = self._link, np.arange(self.cap + 1)
        arrivals: Any = np.bincount(np.minimum(link.arrivals.values, self.cap), link.arrivals.probabilities)
        sent = np.minimum(self._offers[:, :, None], queues)  # outcome, picks, queue
        payments, success = price * np.arange(sent.shape[1])[:, None], 1 - link.error_rate

        def action_values(after: Floats) -> Floats:
            return payments + success * after[queues - sent] + link.error_rate * after

        after = self._values if len(self._values) == len(queues) else (price + link.weight) * queues**2 / success
        options, least, steps = action_values(after), 0.0, 0
        while steps < 30:
            steps += 1
            picks = options.argmin(axis=1)
            paid = self._chances @ picks
            costs = np.column_stack([link.weight * queues + price * paid, paid, queues * (2 * queues > self.cap)])
            chosen = np.take_along_axis(sent, picks[:, None], axis=1)[:, 0]
            means, values = _evaluated(self._departures(chosen), arrivals, costs)
            after = np.correlate(np.append(values, np.full(len(arrivals) - 1, values[-1])), arrivals)
            options = action_values(after)
            # Whatever the values are, no policy has a mean below the least of these gains.
            gains = link.weight * queues + self._chances @ options.min(axis=1) - values
            rounding = np.finfo(float).eps * (len(arrivals) + len(self._chances) + 8) * np.abs(values).max()
            least = max(least, gains.min() - rounding)
            if means[0] - least <= 1e-7 * means[0] + 2 * rounding:
                break
        self._values, cost = after, means[0] - price * means[1]
        response = Response(least, cost, means[1], after - after[0], steps * self.step_work(self.cap), means[1])
        return response, link.weight * means[2] > 1e-3 * cost

    def _departures(self, sent: Ints) -> Floats:
        """Return the distribution of the packets that leave, with a row for each queue length."""
        width, rows = int(sent.max()) + 1, self.cap + 1
        chances = np.repeat(self._chances * (1 - self._link.error_rate), rows)
        leaving: Any = np.bincount((np.arange(rows) * width + sent).ravel(), chances, rows * width).reshape(rows, width)
        leaving[:, 0] += self._link.error_rate
        return leaving


def band_offers(channel: Pmf, bands: int, flat: bool = False) -> tuple[Ints, Floats]:
    """Return the total rate of the best 0, 1, 2, ... bands in each channel outcome, and each outcome's probability."""
    values, chances = channel
    if flat:
        return values[:, None] * np.arange(bands + 1), chances
    if bands == 1 or math.comb(bands + len(values) - 1, bands) > _MAX_OUTCOMES:
        values, chances = best_of(channel, bands)  # Every band counts as the best one, which only helps the link.
        return values[:, None] * np.arange(bands + 1), chances
    from scipy.special import gammaln

    rows = np.array(list(itertools.combinations_with_replacement(range(len(values)), bands)))[:, ::-1]
    counts = (rows[:, :, None] == np.arange(len(values))).sum(axis=1)
    shares = np.exp(gammaln(bands + 1) - gammaln(counts + 1).sum(axis=1) + counts @ np.log(chances))
    return np.pad(values[rows].cumsum(axis=1), ((0, 0), (1, 0))), shares / shares.sum()


def _evaluated(departures: Floats, arrivals: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return a policy's long-run mean of each column of `costs`, and the relative values of the first column."""
    from scipy.linalg import solve_banded

    size, down, up = len(departures), departures.shape[1] - 1, len(arrivals) - 1
    spread = np.zeros((down + 1, down + up + 1))
    for gone in range(down + 1):
        spread[gone, down - gone : down - gone + up + 1] = arrivals
    moves = (1 - _RESTART) * departures @ spread
    source = np.arange(size)[:, None]
    target = np.clip(source + np.arange(-down, up + 1), 0, size - 1)
    places = (up + source - target) * size + target
    bands = -np.bincount(places.ravel(), (moves * (target > 0)).ravel(), (down + up + 1) * size).reshape(-1, size)
    bands[up] += 1
    # The costs, and the time, until the queue is next empty.
    totals = solve_banded((down, up), bands, np.column_stack([costs, np.ones(size)]), check_finite=False)
    means = totals[0, :-1] / totals[0, -1]
    return means, totals[:, 0] - means[0] * totals[:, -1]
