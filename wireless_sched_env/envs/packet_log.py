"""The bookkeeping behind `ReferenceEnv`: when each waiting packet arrived, and what has become of the others."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass
from functools import lru_cache
from operator import add
from typing import Any

import numpy as np

from .. import checks
from ..checks import Ints

_INT = np.dtype(np.int64)
_MOST = 2**53
_numpy_integer = lru_cache(maxsize=1024)(np.int64)  # Looking one up is several times faster than making one.


@dataclass(frozen=True, eq=False)
class LinkTotals:
    """Running totals since the last reset, with an entry for each link.

    On each link, `arrived` equals `served + dropped + expired + queues`.

    Attributes:
        queues: The present queue lengths.
        arrived: The packets that arrived, with those that were dropped and those that the episode started with.
        served: The packets that were delivered.
        dropped: The packets that found their buffer full, or that a subclass took away without delivering them.
        expired: The packets that missed their deadline.
        backlog: The sum, over the finished slots, of the queue length at the slot's start.
        delay: The sum of the delays of the delivered packets. One that leaves in the slot after it arrived has 1.
        delay_counts: The number of delivered packets with each delay, over all links.
    """

    queues: Ints
    arrived: Ints
    served: Ints
    dropped: Ints
    expired: Ints
    backlog: Ints
    delay: Ints
    delay_counts: Counter[int]


def packet_counts(what: str, given: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return `given` as a list of integers or of rows, if it has this shape and holds whole numbers of packets."""
    if type(given) is np.ndarray and given.dtype is _INT and given.shape == shape:
        counts = given.tolist()
        if min(counts if len(shape) == 1 else map(min, counts)) >= 0:
            return counts
    try:
        array = np.array(given)
    except ValueError:
        array = np.array(None)
    if array.shape != shape or array.dtype.kind not in "biuf":
        per = "each link on each band" if len(shape) > 1 else "each link"
        raise ValueError(
            f"{what} must be an array of shape {shape}, with a number for {per}, got {checks.shown(given)}."
        )
    if not ((array >= 0) & (array <= _MOST) & (array == np.floor(array.astype(np.float64)))).all():
        raise ValueError(f"{what} must hold whole numbers of packets, 0 or more, got {checks.shown(array.tolist())}.")
    return array.astype(np.int64).tolist()


class PacketLog:
    """First-in, first-out lists that record when each packet in an env's queues arrived.

    Attributes:
        lengths: The queue lengths as the log knows them.
        lost: The packets that each link has dropped or let expire since the owner last replaced this list.
    """

    def __init__(self, n_links: int) -> None:
        self._batches: list[deque[list[int]]] = [deque() for _ in range(n_links)]  # [slot of arrival, packets]
        self.lengths, self.lost = [0] * n_links, [0] * n_links
        self._arrived, self._served, self._dropped, self._expired = ([0] * n_links for _ in range(4))
        self._backlog, self._delay = [0] * n_links, [0] * n_links
        self._delay_counts: Counter[int] = Counter()
        self._new_served = self._new_dropped = self._new_expired = 0

    def begin_slot(self) -> None:
        self._backlog = list(map(add, self._backlog, self.lengths))

    def arrive(self, link: int, count: int, slot: int, dropped: int = 0) -> None:
        """Note `count` packets that join a queue, and `dropped` more that do not fit."""
        self._arrived[link] += count + dropped
        if count:
            self._batches[link].append([slot, count])
            self.lengths[link] += count
        if dropped:
            self._note_drops(link, dropped)

    def deliver(self, link: int, count: int, slot: int) -> None:
        self._served[link] += count
        self._new_served += count
        for arrival, packets in self._take_oldest(link, count):
            self._delay[link] += packets * (slot - arrival)
            self._delay_counts[slot - arrival] += packets

    def expire(self, link: int, count: int) -> None:
        self._take_oldest(link, count)
        self._expired[link] += count
        self._new_expired += count
        self.lost[link] += count

    def follow(self, queues: Any, slot: int) -> Ints:
        """Update the log with a subclass's changes to the queue lengths, and return the lengths as an integer array.

        Added packets count as having arrived in `slot`. Missing packets are the oldest, and count as dropped.
        """
        if type(queues) is np.ndarray and queues.dtype is _INT and queues.tolist() == self.lengths:
            return queues
        for link, length in enumerate(packet_counts("self.queues", queues, (len(self.lengths),))):
            change = length - self.lengths[link]
            if change > 0:
                self.arrive(link, change, slot)
            elif change < 0:
                self._take_oldest(link, -change)
                self._note_drops(link, -change)
        return np.asarray(queues, np.int64)

    def arrived_by(self, link: int, slot: int) -> int:
        """Return how many of a link's waiting packets arrived in `slot` or earlier."""
        count = 0
        for arrival, packets in self._batches[link]:
            if arrival > slot:
                break
            count += packets
        return count

    def head_of_line(self, link: int, slot: int, skipped: int) -> int:
        """Return a link's head-of-line delay: the delay that its oldest packet would have if it left in `slot`.

        The `skipped` oldest packets are ignored. If no others are queued, the result is 0.
        """
        for arrival, packets in self._batches[link]:
            if skipped < packets:
                return slot - arrival
            skipped -= packets
        return 0

    def step_info(self) -> dict[str, Any]:
        """Return a step's `info`: the backlog, and the packets served, dropped and expired since the last call.

        The values are NumPy scalars, because TorchRL needs that type.
        """
        info = {
            "backlog": _numpy_integer(sum(self.lengths)),
            "served": _numpy_integer(self._new_served),
            "dropped": _numpy_integer(self._new_dropped),
            "expired": _numpy_integer(self._new_expired),
        }
        self._new_served = self._new_dropped = self._new_expired = 0
        return info

    def totals(self) -> LinkTotals:
        return LinkTotals(
            queues=np.array(self.lengths),
            arrived=np.array(self._arrived),
            served=np.array(self._served),
            dropped=np.array(self._dropped),
            expired=np.array(self._expired),
            backlog=np.array(self._backlog),
            delay=np.array(self._delay),
            delay_counts=self._delay_counts.copy(),
        )

    def _note_drops(self, link: int, count: int) -> None:
        self._dropped[link] += count
        self._new_dropped += count
        self.lost[link] += count

    def _take_oldest(self, link: int, count: int) -> list[tuple[int, int]]:
        """Remove `count` packets, and return each slot in which some of them arrived, with how many."""
        batches, taken = self._batches[link], []
        self.lengths[link] -= count
        while count:
            arrival, packets = batches[0]
            if packets > count:
                batches[0][1], packets = packets - count, count
            else:
                batches.popleft()
            taken.append((arrival, packets))
            count -= packets
        return taken
