"""The shared network as an SB3 policy class. It learns from scratch, and does not know the model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from wireless_sched_env import Family, checks
from wireless_sched_env.envs.settings import STAMP
from wireless_sched_env.scenarios.per_link import spread

from ..inference.structure import Structure, features_read, is_of_family, shared_blocks, shared_features, structure_of
from .control_variates import UnderLateReports
from .lagrangian import Multiplier
from .rollout_averages import RolloutAverages
from .shared_layers import FamilyNetwork, SystemNetwork

_OF_ONE_SYSTEM = ("conflicts", "weights", "deadline", "power_budget", "power")


class SharedPolicy(ActorCriticPolicy):
    """The shared network as a policy for `SlotPPO` or PPO. The env needs the features of `features_for`, and no preset.

    It never picks a link that cannot send while another can. Its shape is fixed: `net_arch` has no effect.
    `policy_kwargs=SharedPolicy.keywords_for(system)` tells it the structure. `SlotPPO` reads that from its env.
    A family's env must have `observation="links"`. The network then has no per-link weights, and runs on any number
    of links.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        *arguments: Any,
        conflicts: Any = None,
        weights: Any = None,
        deadline: Any = None,
        report_delay: int | str | None = None,
        power_budget: float | None = None,
        power: Any = None,
        family: bool = False,
        **keywords: Any,
    ) -> None:
        self._structure = {key: value for key, value in locals().items() if key in _KEYWORDS}
        late, budget = report_delay is not None, power_budget is not None
        self.features = shared_features(deadlines=deadline is not None, late=late, budget=budget, family=family)
        shown = observation_space["links"] if isinstance(observation_space, spaces.Dict) else observation_space
        self.n_links = spaces.flatdim(shown) // shared_blocks(1, self.features).size
        self._check_spaces(observation_space, action_space)
        if family:
            keywords["features_extractor_class"] = _FlattenLinks
        super().__init__(observation_space, action_space, *arguments, **keywords)

    @staticmethod
    def features_for(system: Structure | Family) -> tuple[str, ...]:
        """Return the observation features that the env of a task, scenario or family needs.

        Neely's basic model needs no features besides Q and S.
        """
        return features_read(system)

    @staticmethod
    def keywords_for(system: Structure | Family) -> dict[str, Any]:
        """Return the `policy_kwargs` for a task, a scenario or a family."""
        s = structure_of(system)
        if not is_of_family(system):
            return {key: getattr(s, key) for key in (*_OF_ONE_SYSTEM, "report_delay")}
        for key in ("weights", "deadline", "power_budget"):
            if getattr(s, key) is not None:
                raise ValueError(f"on a family, the shared network needs systems without `{key}`.")
        return {"report_delay": s.report_delay, "family": True}

    def check_structure(self, system: Structure | Family) -> None:
        """Raise an error unless the network was built for this system's conflicts, weights, deadlines and power."""
        for key, value in self.keywords_for(system).items():
            own = self._structure[key]
            if key != "report_delay" and not np.array_equal(own, value):  # The network reads each report's age.
                raise ValueError(
                    f"this network was built for {key}={checks.shown(own)}, but its env has {checks.shown(value)}. "
                    "To go on from its weights, make a new SlotPPO on that env, and call set_parameters with the zip."
                )

    def _check_spaces(self, observed: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        stamp, family = getattr(observed, STAMP, {}), self._structure["family"]
        blocks = shared_blocks(self.n_links, self.features)
        shape = observed["links"].shape if isinstance(observed, spaces.Dict) else observed.shape
        fits = shape == ((blocks.n_links, len(blocks.names)) if family else (blocks.size,))
        fits &= isinstance(actions, spaces.Discrete) and actions.n == blocks.n_actions
        if not fits or tuple(stamp.get("features", self.features)) != self.features or stamp.get("preset"):
            raise ValueError(
                f"the shared network needs an env made with features={list(self.features)}, the action 'link', "
                f"observation={'links' if family else 'flat'!r} and no preset, got observations of shape {shape} and "
                f"actions in {actions}. Under PPO, give it policy_kwargs=SharedPolicy.keywords_for(system)."
            )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._structure

    def _build(self, lr_schedule: Schedule) -> None:
        given, n, space = self._structure, self.n_links, self.observation_space
        self.multiplier = None if given["power_budget"] is None else Multiplier(given["power_budget"])
        self.mlp_extractor: Any
        if isinstance(space, spaces.Dict):
            self.mlp_extractor = FamilyNetwork(n, self.features, graph="conflicts" in space.spaces)
        else:
            power = tuple(given["power"]) if isinstance(given["power"], list) else given["power"]
            powers = spread(power, n, 1.0) if self.multiplier else None
            structure = given["conflicts"], given["weights"], given["deadline"], powers
            self.mlp_extractor = SystemNetwork(n, self.features, *structure)
        self.averages = RolloutAverages(n)
        self.late_noise = None if given["report_delay"] is None or given["family"] else UnderLateReports(n)
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)


_KEYWORDS = (*_OF_ONE_SYSTEM, "report_delay", "family")


class _FlattenLinks(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, sum(math.prod(part.shape or ()) for part in observation_space.values()))

    def forward(self, observations: Mapping[str, Tensor]) -> Tensor:
        return in_one_row(observations)


def in_one_row(obs: Mapping[str, Tensor]) -> Tensor:
    """Flatten a family's dict observations into the rows that `shared_inputs.encode` takes."""
    parts = [obs["links"].transpose(-1, -2), obs["present"].unsqueeze(-2)]
    if "conflicts" in obs:
        parts.append(obs["conflicts"])
    return torch.cat(parts, dim=-2).flatten(-2)
