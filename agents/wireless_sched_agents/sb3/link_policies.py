"""The link network as policy classes for SB3's PPO and DQN and sb3-contrib's MaskablePPO."""

from __future__ import annotations

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from wireless_sched_env import Scenario, get_scenario
from wireless_sched_env.envs.settings import STAMP, checked_slack
from wireless_sched_env.observations import QUEUES, RATES, Blocks
from wireless_sched_env.scenarios.named import ScenarioLike

from ..inference.link_inputs import FEATURES
from ..inference.networks import features_read
from .link_network import BARRED, LinkNetwork


class _UsesLinkNetwork(BasePolicy):
    features: tuple[str, ...] = FEATURES
    """The env must be made with `features=` these, in this order."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        *arguments: Any,
        guard_slack: float | None = None,
        scenario: ScenarioLike | None = None,
        **keywords: Any,
    ) -> None:
        self.scenario = None if scenario is None else get_scenario(scenario)
        self.features = features_read("link" if scenario is None else "priced", self.scenario)
        self.n_links = _checked_links(observation_space, action_space, self.features, self.scenario)
        self.guard_slack = checked_slack(guard_slack)
        super().__init__(observation_space, action_space, *arguments, **keywords)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"guard_slack": self.guard_slack, "scenario": self.scenario and self.scenario.to_dict()}
        return super()._get_constructor_parameters() | own

    def _network(self) -> LinkNetwork:
        return LinkNetwork(self.n_links, self.guard_slack, self.scenario)


class _LinkActorCritic(_UsesLinkNetwork):
    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor: Any = self._network()
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)


class LinkPolicy(_LinkActorCritic, ActorCriticPolicy):
    """The link network as an SB3 policy. Use `PPO(LinkPolicy, env)` on an env made with `features=LinkPolicy.features`.

    It never picks a link that cannot send while another can. With `policy_kwargs={"guard_slack": D}` it picks
    only links that the guard allows. The network's shape is fixed: `net_arch` and `activation_fn` have no effect.

    With `policy_kwargs={"scenario": ...}`, a name or a scenario's `to_dict()`, it is the priced network. That needs no
    features, or with deadlines `["head_of_line", "expiring"]`.
    """


class MaskableLinkPolicy(_LinkActorCritic, MaskableActorCriticPolicy):
    """`LinkPolicy` for sb3-contrib's MaskablePPO."""


class LinkDQNPolicy(_UsesLinkNetwork, DQNPolicy):
    """`LinkPolicy` for DQN. If it is given a `guard_slack`, the env must have the same one."""

    def make_q_net(self) -> Any:
        return _LinkQNetwork(self.observation_space, self.action_space, self._network())


class _LinkQNetwork(BasePolicy):
    """The Q-network of `LinkDQNPolicy`.

    An action's value is the value of sending nothing in this state, plus a positive gain that rises with the link's
    score.
    """

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], links: LinkNetwork):
        super().__init__(observation_space, action_space)
        self.links = links

    def forward(self, obs: Tensor) -> Tensor:
        scores, wasted = self.links(obs)
        gains = nn.functional.softplus(scores) / 20
        if self.links.guard_slack is not None:
            # The guard plays max-weight's link in place of a barred one.
            blocks = Blocks(self.links.n_links)
            heaviest = (blocks.of(obs, QUEUES) * blocks.of(obs, RATES)).argmax(dim=1, keepdim=True)
            gains = torch.where(scores == BARRED, gains.gather(1, heaviest), gains)
        return wasted + gains

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.links.forward_actor(observation).argmax(dim=1)


def _checked_links(observation_space: Any, action_space: Any, features: tuple[str, ...], s: Scenario | None) -> int:
    if isinstance(action_space, spaces.Discrete) and isinstance(observation_space, spaces.Box):
        n, high = int(action_space.n), observation_space.high
        blocks = Blocks(n, features=features)
        fits, extra = high.shape == (blocks.size,), high[blocks.n_counts :]
        named = tuple(getattr(observation_space, STAMP, {}).get("features", features)) == features
        # Where the space does not name its blocks, their bounds tell p_off, and keep out head_of_line.
        if fits and named and (s.n_links == n if s else (high[-n:] == 1).all() and (extra < 2**24).all()):
            return n
    raise ValueError(
        f"the network needs an env made with features={list(features)} and unscaled observations"
        f"{f', of {s.n_links} links' if s else ''}, "
        f"got observations of shape {observation_space.shape} and actions in {action_space}."
    )
