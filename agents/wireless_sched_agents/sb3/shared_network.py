"""The shared network in torch, and as a policy class for SB3. It learns from nothing, and reads no law."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from wireless_sched_env.envs.settings import STAMP

from ..inference import shared_inputs
from ..inference.link_inputs import Batch
from ..inference.link_rule import WIDTH
from ..inference.priced_inputs import DEADLINE_FEATURES
from ..inference.shared_inputs import INPUTS, N_INPUTS, Structure
from ..inference.shared_rule import EMBEDDING
from .link_network import ScoringNetwork
from .rollout_averages import RolloutAverages

INVERSE_TEMPERATURE = 2.0
"""Training draws its picks from the softmax of the scores times this."""
_SHARPNESS = 4.0  # the first weights of max-weight's factors
_QUEUE_UNIT = 10.0


class SharedNetwork(ScoringNetwork):
    """A scorer and a critic, each with 32 hidden units that all links share and a few weights of each link's own."""

    def __init__(self, n_links: int, conflicts: Any, weights: Any, deadline: Any) -> None:
        super().__init__(n_links)
        self.table = shared_inputs.table_of(n_links, conflicts, weights, deadline)
        self.lasting = np.array([not limit for limit in np.broadcast_to(np.array(deadline), n_links)])
        self.scorer, self.link_values = _PerLink(n_links), _PerLink(n_links)
        for name in "queue", "rate", "weight":  # A soft max-weight.
            self.scorer.direct.weight.data[0, INPUTS.index(name)] = _SHARPNESS
        self.quadratic = nn.Parameter(torch.zeros(2 * n_links + 1, 2 * n_links + 1))

    def lyapunov_gradient(self, obs: Tensor) -> Tensor:
        """How the critic's quadratic form rises with each queue."""
        return (self._variables(obs) @ (self.quadratic + self.quadratic.T))[..., : self.n_links] / _QUEUE_UNIT

    def _encode(self, obs: Any) -> Batch:
        return shared_inputs.encode(obs, self.table, self.n_links)

    def _link_scores(self, batch: Batch, chosen: Tensor) -> Tensor:
        inputs, links = batch.inputs.index_select(0, chosen), batch.links.index_select(0, chosen)
        return INVERSE_TEMPERATURE * self.scorer(inputs, links)

    def _values(self, obs: Tensor, batch: Batch) -> Tensor:
        variables = self._variables(obs)
        values = ((variables @ self.quadratic) * variables).sum(dim=1)
        return values.index_add(0, batch.rows, self.link_values(batch.inputs, batch.links))[:, None]

    def _variables(self, obs: Tensor) -> Tensor:
        """Those of the quadratic form: the queues, the channels, and a 1 for its linear terms and its constant."""
        queues, rates = obs[..., : self.n_links], obs[..., self.n_links : 2 * self.n_links]
        return torch.cat([queues / _QUEUE_UNIT, rates.log1p(), torch.ones_like(obs[..., :1])], dim=-1)


class _PerLink(nn.Module):
    """What `shared_rule.score_links` computes. It starts at 0."""

    def __init__(self, n_links: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(N_INPUTS + EMBEDDING, WIDTH), nn.Linear(WIDTH, 1, bias=False)
        self.direct, self.own = nn.Linear(N_INPUTS, 1, bias=False), nn.Embedding(n_links, N_INPUTS + EMBEDDING)
        for part in self.last, self.direct, self.own:
            nn.init.zeros_(part.weight)

    def forward(self, inputs: Tensor, links: Tensor) -> Tensor:
        path, embedding = self.own.weight.index_select(0, links).split([N_INPUTS, EMBEDDING], dim=1)
        hidden = self.first(torch.cat([inputs, embedding], dim=1)).relu_()
        return self.last(hidden)[:, 0] + ((path + self.direct.weight) * inputs).sum(dim=1)


class SharedPolicy(ActorCriticPolicy):
    """For `SlotPPO` or SB3's PPO, on an env with plain observations and the features of `features_for`.

    It never picks a link that cannot send while another can. Its shape is fixed: `net_arch` has no effect.
    `policy_kwargs=SharedPolicy.keywords_for(system)` tells it the structure. `SlotPPO` reads that from its env.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        *arguments: Any,
        conflicts: Any = None,
        weights: Any = None,
        deadline: Any = None,
        **keywords: Any,
    ) -> None:
        self._structure = {"conflicts": conflicts, "weights": weights, "deadline": deadline}
        self.features = () if deadline is None else DEADLINE_FEATURES
        stamp = getattr(observation_space, STAMP, {})
        fits = tuple(stamp.get("features", self.features)) == self.features and not stamp.get("preset")
        n_links = int(action_space.n) if isinstance(action_space, spaces.Discrete) else 0
        if not (fits and observation_space.shape == ((2 + len(self.features)) * n_links,)):
            raise ValueError(
                f"the shared network needs an env made with features={list(self.features)}, the action 'link' and no "
                f"preset, got observations of shape {observation_space.shape} and actions in {action_space}. "
                "With deadlines, give it policy_kwargs=SharedPolicy.keywords_for(system)."
            )
        self.n_links = n_links
        super().__init__(observation_space, action_space, *arguments, **keywords)

    @staticmethod
    def features_for(system: Structure) -> tuple[str, ...]:
        """The features that the env of a task or a scenario must have: none, or two if there are deadlines."""
        return shared_inputs.features_read(system)

    @staticmethod
    def keywords_for(system: Structure) -> dict[str, Any]:
        """The `policy_kwargs` for a task or a scenario."""
        return {key: getattr(system, key) for key in ("conflicts", "weights", "deadline")}

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._structure

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor: Any = SharedNetwork(self.n_links, **self._structure)
        self.averages = RolloutAverages(self.n_links)
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)
