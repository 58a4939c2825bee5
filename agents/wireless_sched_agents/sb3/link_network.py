"""The link and priced networks in torch: a scorer that all links share, and a critic that pools over links."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from wireless_sched_env import Scenario

from ..inference import link_inputs, priced_inputs, priced_rule
from ..inference.link_inputs import MODIFIED_MAX_WEIGHT, N_INPUTS, Batch
from ..inference.link_rule import WIDTH

BARRED = -1e8
"""The score of a link that may not be chosen."""
_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)  # Before torch 2.7 an export fails by itself.


class ScoringNetwork(nn.Module, ABC):
    """The base class of the torch networks that compute link scores and state values from observations.

    It evaluates its per-link layers only for links whose queues are not empty. It has the methods of SB3's
    `MlpExtractor`, so that it can replace one in a policy.
    """

    def __init__(self, n_links: int) -> None:
        super().__init__()
        self.n_links = n_links

    def forward(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        batch = self._encoded(obs)
        return self._scores(batch), self._values(obs, batch)

    def forward_actor(self, obs: Tensor) -> Tensor:
        return self._scores(self._encoded(obs))

    def forward_critic(self, obs: Tensor) -> Tensor:
        return self._values(obs, self._encoded(obs))

    @abstractmethod
    def _encode(self, obs: NDArray[np.float32]) -> Batch: ...

    @abstractmethod
    def _link_scores(self, batch: Batch, chosen: Tensor) -> Tensor: ...

    @abstractmethod
    def _values(self, obs: Tensor, batch: Batch) -> Tensor: ...

    def _encoded(self, obs: Tensor) -> Batch:
        if torch.jit.is_tracing() or _is_exporting():
            raise RuntimeError(
                "this network cannot be traced or exported: it computes its inputs outside torch, so the result would "
                "ignore its observations. A saved agent runs without torch, and the network of "
                "agents/ppo_single_file.py can be exported."
            )
        values = obs.detach().cpu().numpy()
        counts = values[:, : 2 * self.n_links]
        if (counts != np.abs(np.rint(counts))).any():
            raise ValueError(
                "the network reads whole numbers of packets, and scales them itself, but these observations were "
                "changed. Use VecNormalize(env, norm_obs=False), no preset, and no wrapper that changes observations."
            )
        return Batch._make(torch.from_numpy(part).to(obs.device) for part in self._encode(values))

    def _scores(self, batch: Batch) -> Tensor:
        chosen = batch.allowed.nonzero()[:, 0]
        scores = self._link_scores(batch, chosen)
        places = (batch.rows * self.n_links + batch.links).index_select(0, chosen)
        table = scores.new_full((len(batch.systems) * self.n_links,), BARRED)
        return table.scatter(0, places, scores).view(-1, self.n_links)


class LinkNetwork(ScoringNetwork):
    """The torch actor and critic that score each link with shared weights.

    Given a scenario, it is the "priced" network, whose inputs come from the model. Otherwise it is the "link" network.
    """

    def __init__(self, n_links: int, guard_slack: float | None, scenario: Scenario | None = None) -> None:
        super().__init__(n_links)
        self.guard_slack = guard_slack
        self._table = None if scenario is None else priced_inputs.tables(scenario)
        inputs = link_inputs if scenario is None else priced_inputs
        self.scorer = _Scorer() if scenario is None else _PricedScorer()
        self.embedder = nn.Sequential(nn.Linear(inputs.N_INPUTS, WIDTH), nn.ReLU(inplace=True))
        self.critic = nn.Sequential(
            nn.Linear(WIDTH + inputs.SYSTEM.stop - inputs.SYSTEM.start, 2 * WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(2 * WIDTH, WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(WIDTH, 1),
        )

    def _encode(self, obs: NDArray[np.float32]) -> Batch:
        if self._table is None:
            return link_inputs.encode(obs, self.guard_slack)
        return priced_inputs.encode(obs, self._table, self.n_links, self.guard_slack)

    def _link_scores(self, batch: Batch, chosen: Tensor) -> Tensor:
        return self.scorer(batch.inputs.index_select(0, chosen))

    def _values(self, obs: Tensor, batch: Batch) -> Tensor:
        embedded = self.embedder(batch.inputs) * batch.shares[:, None]
        pooled = embedded.new_zeros(len(batch.systems), WIDTH).index_add(0, batch.rows, embedded)
        return self.critic(torch.cat([pooled, batch.systems], dim=1))


class _Scorer(nn.Module):
    """The torch version of `link_rule.score_links`. It is initialised to act as modified max-weight."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(N_INPUTS, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.last, self.direct = nn.Linear(WIDTH, 1, bias=False), nn.Linear(N_INPUTS, 1, bias=False)
        nn.init.zeros_(self.last.weight)
        self.direct.weight.data.copy_(torch.from_numpy(MODIFIED_MAX_WEIGHT))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.second(self.first(inputs).relu_()).relu_()
        return (self.last(hidden) + self.direct(inputs))[:, 0]


class _PricedScorer(nn.Module):
    """The torch version of `priced_rule.score_links`. It is initialised to act as the priced index."""

    def __init__(self) -> None:
        super().__init__()
        inputs, width = priced_inputs.N_INPUTS, priced_rule.WIDTH
        self.first, self.last, self.direct = (
            nn.Linear(*sizes, bias=False) for sizes in ((inputs, width), (width, 1), (inputs, 1))
        )
        nn.init.zeros_(self.last.weight)
        self.direct.weight.data.copy_(2 * torch.eye(1, inputs))

    def forward(self, inputs: Tensor) -> Tensor:
        return (self.last(self.first(inputs).relu_()) + self.direct(inputs))[:, 0]
