"""The shared network's layers: one scorer, and a critic for one system or for a family."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import feature_codes
from wireless_sched_env.observations import QUEUES, RATES, Blocks
from wireless_sched_env.scenarios.per_link import power_unit

from ..inference import shared_inputs
from ..inference.link_inputs import Batch
from ..inference.link_rule import WIDTH
from ..inference.shared_inputs import INPUTS, N_INPUTS, N_USUAL_INPUTS
from ..inference.shared_rule import EMBEDDING
from ..inference.structure import shared_blocks
from .link_network import BARRED, ScoringNetwork

INVERSE_TEMPERATURE = 2.0
"""Training draws its picks from the softmax of the scores times this."""
_SHARPNESS = 4.0  # the first weights of max-weight's factors
_QUEUE_UNIT = 10.0
_LEAST_TRAFFIC = 0.1


class SharedNetwork(ScoringNetwork):
    """The shared network's actor, initialised as a softmax of max-weight. Under a power budget, idling has score 0."""

    def __init__(self, blocks: Blocks, table: Floats, n_inputs: int, own_rows: int) -> None:
        super().__init__(blocks.n_links)
        self.blocks, self.table, self.codes = blocks, table, feature_codes(blocks.features)
        self.late, self.may_idle = "report_age" in blocks.features, blocks.may_idle
        self.scorer = _PerLink(n_inputs, own_rows)
        for name in "queue", "rate", "weight":
            self.scorer.direct.weight.data[0, INPUTS.index(name)] = _SHARPNESS
        if self.may_idle:  # One packet on a rate of 1 starts at even odds, or sending nothing would never be tried.
            self.lower_scores(2 * _SHARPNESS * np.log(2))

    def lower_scores(self, amount: float) -> None:
        self.scorer.direct.weight.data[0, INPUTS.index("one")] -= amount

    def _encode(self, obs: Any) -> Batch:
        return shared_inputs.encode(obs, self.codes, self.table, self.n_links)

    def _link_scores(self, batch: Batch, chosen: Tensor) -> Tensor:
        scores = self.scorer(batch.inputs.index_select(0, chosen), batch.links.index_select(0, chosen))
        return INVERSE_TEMPERATURE * (scores - batch.shares.index_select(0, chosen) if self.may_idle else scores)

    def _scores(self, batch: Batch) -> Tensor:
        scores = super()._scores(batch)
        if self.may_idle:
            return nn.functional.pad(scores, (0, 1))
        # In float32 a row of BARRED alone would give each link the log-probability 0, and not -log N.
        return scores.masked_fill((scores == BARRED).all(dim=1, keepdim=True), 0)


class SystemNetwork(SharedNetwork):
    """The shared network for one system, in which each link also has a few weights of its own.

    The critic is a sum over links, plus a quadratic form of the queues.
    """

    def __init__(
        self, n: int, features: tuple[str, ...], conflicts: Any, weights: Any, deadline: Any, powers: Floats | None
    ) -> None:
        n_inputs = N_INPUTS if "report_age" in features else N_USUAL_INPUTS
        table = shared_inputs.table_of(n, conflicts, weights, deadline, powers)
        super().__init__(shared_blocks(n, features), table, n_inputs, n)
        self.lasting = np.array([not limit for limit in np.broadcast_to(np.array(deadline), n)])
        self.usual_debt = shared_inputs.USUAL_DEBT * power_unit(powers)
        self.link_values = _PerLink(n_inputs, n)
        self.quadratic = nn.Parameter(torch.zeros(2 * n + 1, 2 * n + 1))

    def queues(self, obs: Any) -> Any:
        """Return the queue lengths.

        Under delayed CSI these are the lengths at the start of the slot, because the number of packets that a picked
        link has sent is not yet known.
        """
        return self.blocks.of(obs, "start_queue" if self.late else QUEUES)

    def shows_all(self, obs: Any) -> Any:
        """Return whether each observation shows all queues. The critic is trained only on those that do.

        Under delayed CSI, a picked link's queue is hidden until the end of the slot.
        """
        return (self.blocks.of(obs, QUEUES) == self.queues(obs)).all(-1)

    def slopes(self, obs: Any) -> tuple[Floats, Floats]:
        """Return the gradient of the critic's quadratic form with respect to each queue and to each log(1 + S)."""
        with torch.no_grad():
            gradient = (self._variables(torch.from_numpy(obs)) @ (self.quadratic + self.quadratic.T)).numpy()
        return gradient[..., : self.n_links] / _QUEUE_UNIT, gradient[..., self.n_links : -1]

    def _values(self, obs: Tensor, batch: Batch) -> Tensor:
        variables = self._variables(obs)
        values = ((variables @ self.quadratic) * variables).sum(dim=1)
        values = values.index_add(0, batch.rows, self.link_values(batch.inputs, batch.links))
        return (values.where(self.shows_all(obs), values.detach()) if self.late else values)[:, None]

    def _variables(self, obs: Tensor) -> Tensor:
        """Return the variables of the quadratic form: the queues, the channels, and a 1 for the lower-order terms."""
        parts = self.queues(obs) / _QUEUE_UNIT, self.blocks.of(obs, RATES).log1p(), torch.ones_like(obs[..., :1])
        return torch.cat(parts, dim=-1)


class FamilyNetwork(SharedNetwork):
    """The shared network for a family of systems. It has no per-link weights, so it fits any number of links.

    The critic measures cost as the backlog divided by the total arrival rate, which by Little's law is the delay.
    """

    def __init__(self, n: int, features: tuple[str, ...], *, graph: bool) -> None:
        super().__init__(shared_blocks(n, features), shared_inputs.table_for_family(n, graph=graph), N_INPUTS, 1)
        self.link_values = nn.Sequential(nn.Linear(N_INPUTS, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 4))
        for parameter in self.link_values[-1].parameters():
            nn.init.zeros_(parameter)

    def traffic(self, obs: Any) -> Any:
        """Return the observed total arrival rate, by which a system's costs are normalised."""
        return self.blocks.of(obs, "seen_arrival_rate").sum(-1) + _LEAST_TRAFFIC

    def _values(self, obs: Tensor, batch: Batch) -> Tensor:
        """Return the critic's values.

        Each packet's cost-to-go has a term for its link and one for the total workload.
        """
        places, rows = batch.rows * self.n_links + batch.links, batch.rows
        queues, usual = (self.blocks.of(obs, name).flatten()[places] for name in (QUEUES, "seen_mean_rate"))
        packets, work = queues / self.traffic(obs)[rows] / _QUEUE_UNIT, queues / (usual + 0.5) / _QUEUE_UNIT
        plain, each, pooled, constant = self.link_values(batch.inputs).unbind(dim=1)
        parts = torch.stack([constant / _QUEUE_UNIT + packets * (plain + each * work), packets, pooled * work], dim=1)
        separate, all_packets, all_work = parts.new_zeros(len(obs), 3).index_add(0, rows, parts).unbind(dim=1)
        return (separate + all_packets * all_work)[:, None]


class _PerLink(nn.Module):
    """The torch version of `shared_rule.score_links`. Its output is 0 at initialisation."""

    def __init__(self, n_inputs: int, own_rows: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(n_inputs + EMBEDDING, WIDTH), nn.Linear(WIDTH, 1, bias=False)
        self.direct, self.own = nn.Linear(n_inputs, 1, bias=False), nn.Embedding(own_rows, n_inputs + EMBEDDING)
        for part in self.last, self.direct, self.own:
            nn.init.zeros_(part.weight)

    def forward(self, inputs: Tensor, links: Tensor) -> Tensor:
        inputs, own = inputs[:, : self.direct.in_features], self.own.weight
        rows = own.expand(len(links), -1) if len(own) == 1 else own.index_select(0, links)
        path, embedding = rows.split([self.direct.in_features, EMBEDDING], dim=1)
        hidden = self.first(torch.cat([inputs, embedding], dim=1)).relu_()
        return self.last(hidden)[:, 0] + ((path + self.direct.weight) * inputs).sum(dim=1)
