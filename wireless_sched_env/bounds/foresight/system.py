"""The links of a scenario that can cost something, and what the pilot schedule makes of a path."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Ints
from ...scenarios.scenario import Scenario
from ..cliques import Cliques
from ..hypotheses import costly, link_buffers
from ..link_values import link_values
from ..prices import link_kinds
from .ghosts import NO_GHOSTS, ghosts_of
from .kernels import Course
from .paths import Path
from .pilot import LANE, Log, Pilot, fly
from .surprises import workloads

MAX_CAP = 1_024
_ENDLESS = 2**30


class Flight(NamedTuple):
    """A path as the kernels read it, and the pilot's log and mean cost on it."""

    path: Path
    course: Course
    log: Log
    cost: float


class System:
    """Costs are in the `unit` of the largest weight. Links of one of the `groups` are interchangeable."""

    def __init__(self, s: Scenario) -> None:
        self.scenario, self.links = s, np.flatnonzero(costly(s))
        links = self.links
        self.cliques = Cliques.of(s, links)
        if not (covered := self.cliques.members.sum(axis=0) > 0).all():
            self.cliques = Cliques.of(s, links, ~covered)
        self.groups = self.cliques.alike(link_kinds(s, links), len(links) + 1)[0]
        self.unit = float(s.link_weights[links].max())
        self.weights, self.deadlines = s.link_weights[links] / self.unit, s.link_deadlines[links].astype(np.int64)
        self.buffers, self.workloads = link_buffers(s)[links], workloads(s, links)
        self.lasting = (self.deadlines == 0) & np.isinf(self.buffers)
        queues, columns = np.arange(4 * MAX_CAP)[:, None], self.cliques.members.tocsc()
        values = np.where(self.deadlines, queues * self.weights, link_values(s).of_queues(queues, links) / self.unit)
        lists = np.minimum(self.buffers, _ENDLESS), self.deadlines, columns.indptr, columns.indices, self.cliques.room
        self._pilot = Pilot(values.T.copy(), *(part.astype(np.int64) for part in lists))

    def fly(self, path: Path, *, ghosts: bool = False) -> Flight:
        arrivals, rates = path.arrivals.values[:, :, 0], path.channels.values
        n, slots = arrivals.shape
        fresh = np.full((n, slots), _ENDLESS, np.int32)
        for link in np.flatnonzero(self.deadlines):
            earlier = np.cumsum(arrivals[link], dtype=np.int64) - arrivals[link]
            recent = earlier - earlier[np.maximum(np.arange(slots) - self.deadlines[link] + 1, 0)]
            fresh[link] = np.minimum(recent, _ENDLESS)
        course, shocks = Course(arrivals, rates, path.failures, fresh), np.zeros((3, n, slots * ghosts), np.float32)
        log = Log(np.zeros((n, slots), np.int64), np.zeros(n), np.zeros(rates.shape, np.float32), shocks)
        others = ghosts_of(self.scenario, self.links, path) if ghosts else NO_GHOSTS
        fly(self._pilot, course, others, log, np.zeros(n, LANE), np.zeros_like(self._pilot.room))
        costs = np.where(self.deadlines, log.losses, log.queues.sum(axis=1))
        return Flight(path, course, log, float(self.weights @ costs) / slots)

    def queue_sizes(self, flights: list[Flight]) -> tuple[Ints, Floats]:
        """For each link, a cap that a plan's queue will rarely reach, and the pilot's usual queue."""
        caps, usual = np.zeros(len(self.links), np.int64), np.zeros(len(self.links))
        for group in range(self.groups.max() + 1):
            own = self.groups == group
            queues = np.concatenate([flight.log.queues[own].ravel() for flight in flights])
            queues = np.append(queues[queues > 0], 1)
            caps[own], usual[own] = 2.5 * np.quantile(queues, 0.998) + 6, queues.mean()
            if self.deadlines[own].any():  # It holds no more than what arrived within the deadline.
                most = max((flight.course.fresh[own] + flight.course.arrivals[own]).max() for flight in flights)
                caps[own] = np.minimum(caps[own], max(most, 1))
        return np.minimum(caps, self.buffers).astype(np.int64), usual

    def largest_in_cliques(self, by_link: Any) -> Any:
        members = self.cliques.members
        return np.array([by_link[links].max(axis=0) for links in np.split(members.indices, members.indptr[1:-1])])
