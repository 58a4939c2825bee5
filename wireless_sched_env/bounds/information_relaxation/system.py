"""The links that the information relaxation models, which are those with a cost, and runs of its base policy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Ints
from ...scenarios.scenario import Scenario
from ..cliques import Cliques
from ..hypotheses import costly, link_buffers
from ..link_values import link_values
from ..prices import link_kinds
from .base_policy import LINK_STATE, BasePolicy, Log, roll_out
from .innovations import workloads
from .kernels import Inputs
from .paths import Path
from .resampling import NO_REDRAWS, redraws_of

MAX_CAP = 1_024
_ENDLESS = 2**30


class Rollout(NamedTuple):
    """One run of the base policy: the sampled path, the policy's decisions on it, and its mean cost."""

    path: Path
    inputs: Inputs
    log: Log
    cost: float


class System:
    """The links of a scenario that can add to its cost, with the base policy that schedules them.

    Weights and costs are divided by `unit`, which is the largest weight. Links with the same number in `groups` are
    interchangeable.
    """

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
        self._base_policy = BasePolicy(values.T.copy(), *(part.astype(np.int64) for part in lists))

    def roll_out(self, path: Path, *, redrawn: bool = False) -> Rollout:
        arrivals, rates = path.arrivals.values[:, :, 0], path.channels.values
        n, slots = arrivals.shape
        fresh = np.full((n, slots), _ENDLESS, np.int32)
        for link in np.flatnonzero(self.deadlines):
            earlier = np.cumsum(arrivals[link], dtype=np.int64) - arrivals[link]
            recent = earlier - earlier[np.maximum(np.arange(slots) - self.deadlines[link] + 1, 0)]
            fresh[link] = np.minimum(recent, _ENDLESS)
        inputs, innovations = (
            Inputs(arrivals, rates, path.failures, fresh),
            np.zeros((3, n, slots * redrawn), np.float32),
        )
        log = Log(np.zeros((n, slots), np.int64), np.zeros(n), np.zeros(rates.shape, np.float32), innovations)
        others = redraws_of(self.scenario, self.links, path) if redrawn else NO_REDRAWS
        roll_out(self._base_policy, inputs, others, log, np.zeros(n, LINK_STATE), np.zeros_like(self._base_policy.room))
        costs = np.where(self.deadlines, log.losses, log.queues.sum(axis=1))
        return Rollout(path, inputs, log, float(self.weights @ costs) / slots)

    def queue_sizes(self, rollouts: list[Rollout]) -> tuple[Ints, Floats]:
        """Return each link's truncation level for dynamic programming, and the mean length of its queue when not empty.

        Both are estimated from the base policy's `rollouts`.
        """
        caps, usual = np.zeros(len(self.links), np.int64), np.zeros(len(self.links))
        for group in range(self.groups.max() + 1):
            own = self.groups == group
            queues = np.concatenate([rollout.log.queues[own].ravel() for rollout in rollouts])
            queues = np.append(queues[queues > 0], 1)
            caps[own], usual[own] = 2.5 * np.quantile(queues, 0.998) + 6, queues.mean()
            if self.deadlines[own].any():  # It holds no more than what arrived within the deadline.
                most = max((rollout.inputs.fresh[own] + rollout.inputs.arrivals[own]).max() for rollout in rollouts)
                caps[own] = np.minimum(caps[own], max(most, 1))
        return np.minimum(caps, self.buffers).astype(np.int64), usual

    def largest_in_cliques(self, by_link: Any) -> Any:
        members = self.cliques.members
        return np.array([by_link[links].max(axis=0) for links in np.split(members.indices, members.indptr[1:-1])])
