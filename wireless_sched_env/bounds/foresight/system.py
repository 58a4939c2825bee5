"""The links of a scenario that can cost something, and a pilot schedule that shows the sizes to expect."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Ints
from ...scenarios.scenario import Scenario
from ..cliques import Cliques
from ..hypotheses import costly, link_buffers
from ..link_values import link_values
from ..prices import link_kinds
from . import kernels
from .kernels import Course, Pilot
from .paths import Path
from .surprises import workloads

MAX_CAP = 1_024
_ENDLESS = 2**30


class Flight(NamedTuple):
    """A path as the kernels read it, and what the pilot made of it."""

    path: Path
    course: Course
    queues: Ints
    gains: Floats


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
        self.weights, self.deadlines = s.link_weights[links] / self.unit, s.link_deadlines[links]
        self.buffers, self.workloads = link_buffers(s)[links], workloads(s, links)
        queues = np.arange(4 * MAX_CAP)[:, None]
        values = link_values(s).of_queues(queues, links) / self.unit
        self._values = np.where(
            self.deadlines > 0, queues * self.weights / np.sqrt(self.deadlines.clip(1)), values
        ).T.copy()

    def fly(self, path: Path) -> Flight:
        arrivals, rates = path.arrivals.values[:, :, 0], path.channels.values
        n, slots = arrivals.shape
        fresh = np.full((n, slots), _ENDLESS, np.int32)
        for link in np.flatnonzero(self.deadlines):
            earlier = np.cumsum(arrivals[link], dtype=np.int64) - arrivals[link]
            recent = earlier - earlier[np.maximum(np.arange(slots) - self.deadlines[link] + 1, 0)]
            fresh[link] = np.minimum(recent, _ENDLESS)
        course, columns = Course(arrivals, rates, path.failures, fresh), self.cliques.members.tocsc()
        lists = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), self.cliques.room
        limits = np.minimum(self.buffers, _ENDLESS).astype(np.int64)
        pilot = Pilot(self._values, limits, *lists, np.zeros((n, slots), np.int32), np.zeros(rates.shape, np.float32))
        kernels.fly(pilot, course, np.zeros(n, np.int64), np.zeros(n), np.zeros(len(self.cliques.room)))
        return Flight(path, course, pilot.queues, pilot.gains)

    def queue_sizes(self, flights: list[Flight]) -> tuple[Ints, Floats]:
        """For each link, a cap that its queue will rarely reach, and its usual length."""
        caps, usual = np.zeros(len(self.links), np.int64), np.zeros(len(self.links))
        for group in range(self.groups.max() + 1):
            own = self.groups == group
            queues = np.concatenate([flight.queues[own].ravel() for flight in flights])
            queues = np.append(queues[queues > 0], 1)
            caps[own], usual[own] = 1.5 * np.quantile(queues, 0.998) + 4, queues.mean()
        return np.minimum(caps, self.buffers).astype(np.int64), usual

    def largest_in_cliques(self, by_link: Any) -> Any:
        members = self.cliques.members
        return np.array([by_link[links].max(axis=0) for links in np.split(members.indices, members.indptr[1:-1])])
