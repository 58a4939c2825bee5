"""SB3's PPO for the shared network. Its update is SB3's own, and only the rollouts and their advantages differ."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from wireless_sched_baselines.rules.layout import attribute_of
from wireless_sched_env.checks import Flags, Floats, Ints
from wireless_sched_env.envs.settings import STAMP

from ..inference import shared_rule
from ..inference.agents import LinkAgent
from ..inference.storage import Tensors
from .control_variates import under_known_channels
from .shared_layers import INVERSE_TEMPERATURE, SystemNetwork
from .shared_network import SharedPolicy, in_one_row

_THRESHOLD_GAIN = 0.5


class SlotPPO(PPO):
    """PPO with `SharedPolicy`, for envs that never end, or for a family's episodes. It takes PPO's arguments.

    - `gamma` and `gae_lambda` are for each slot, however many picks that has.
    - The reward is centred, and divided by ten of its standard deviations.
    - What chance did to the critic's quadratic form in a step is taken out of its advantage, as a control variate.
    - Under a power budget, the reward is less the power at the price of a Lagrange multiplier.

    Attributes:
        slots: How many it has used, in all envs together.
    """

    policy: SharedPolicy

    def __init__(self, policy: Any = SharedPolicy, env: Any = None, **keywords: Any) -> None:
        if env is not None and keywords.get("_init_setup_model", True):
            structure = SharedPolicy.keywords_for(attribute_of(env, "wireless_sched_settings").scenario)
            keywords["policy_kwargs"] = structure | keywords.get("policy_kwargs", {})
        super().__init__(policy, env, **keywords)

    def _setup_model(self) -> None:
        super()._setup_model()
        if not isinstance(self.policy, SharedPolicy):
            raise ValueError(f"SlotPPO trains only SharedPolicy, got {type(self.policy).__name__}.")

    @property
    def slots(self) -> int:
        return int(self.policy.averages.slots)

    def agent(self) -> LinkAgent:
        """The network as it stands, compiled. It is scored many times faster than the model, and needs no torch."""
        slack = getattr(self.action_space, STAMP, {}).get("guard_slack")
        record = {"algo": "ppo", "network": "shared", "scenario": None, "guard_slack": slack}
        record |= {"features": list(self.policy.features), "slots_used": self.slots}
        return LinkAgent(record, None, self._weights())

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """Picks are drawn by the compiled network, as a call to torch would take most of a step's time."""
        buffer, network, n = rollout_buffer, self.policy.mlp_extractor, self.policy.n_links
        buffer.reset()
        callback.on_rollout_start()
        parameters = shared_rule.blank_for(n, network.table)
        shared_rule.install(parameters, self._weights())
        shape = n_rollout_steps, env.num_envs
        noise = np.random.gumbel(scale=1 / INVERSE_TEMPERATURE, size=(*shape, network.blocks.n_actions))  # noqa: NPY002
        ended, done, powers = np.zeros(shape, np.bool_), np.zeros(shape, np.bool_), np.zeros(shape)
        obs: Any = self._last_obs
        rows = [self._in_one_row(obs)]
        for step in range(n_rollout_steps):
            picks = shared_rule.sample(rows[-1], network.codes, parameters, n, noise[step])
            _store(buffer, step, obs if isinstance(obs, dict) else rows[-1], picks)
            obs, buffer.rewards[step], done[step], infos = env.step(picks)
            ended[step] = [info.get("slot_ended", True) for info in infos]
            if self.policy.multiplier:
                powers[step] = [info["power"] for info in infos]
            if done[step].any() and isinstance(network, SystemNetwork):
                raise ValueError("SlotPPO needs envs that never end. Make them with max_episode_steps=-1.")
            rows.append(self._in_one_row(obs))
            self._last_obs, self.num_timesteps = obs, self.num_timesteps + env.num_envs
            if not callback.on_step():
                return False
        self._find_advantages(buffer, np.array(rows), ended, done, powers)
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """A policy that always sends gets no gradient from the price of power, so its scores are also lowered."""
        super().train()
        if self.policy.multiplier:
            self.policy.mlp_extractor.lower_scores(_THRESHOLD_GAIN * self.policy.multiplier.excess)

    def _in_one_row(self, obs: Any) -> NDArray[np.float32]:
        """In training the multiplier prices power, so the debt is shown as one that changes no score."""
        network = self.policy.mlp_extractor
        if isinstance(obs, dict):
            return in_one_row({key: torch.from_numpy(part) for key, part in obs.items()}).numpy()
        if self.policy.multiplier:
            obs = obs.copy()
            network.blocks.of(obs, "debt")[:] = network.usual_debt
        return obs

    def _find_advantages(
        self, buffer: RolloutBuffer, obs: NDArray[np.float32], ended: Flags, done: Flags, powers: Floats
    ) -> None:
        network, averages, picks = self.policy.mlp_extractor, self.policy.averages, buffer.actions.astype(np.int64)
        with torch.no_grad():
            scores, values = network(torch.from_numpy(obs).flatten(0, 1))
            chances = scores.log_softmax(dim=1).view(*obs.shape[:2], -1)[:-1].numpy()
        values, rewards = values.view(obs.shape[:2]).numpy(), buffer.rewards
        if (multiplier := self.policy.multiplier) and ended.any():
            rewards = rewards - powers * multiplier.updated(powers[ended].mean(), -rewards[ended].mean())
        if isinstance(network, SystemNetwork):
            if network.late:  # All of a slot's picks are measured against its start.
                for step, whole in enumerate(network.shows_all(obs[1:]), start=1):
                    values[step] = np.where(whole, values[step], values[step - 1])
            following = values[1:] - self._noise(obs, picks, ended)
        else:
            following, rewards = values[1:], averages.by_episode(rewards, ended, done) / network.traffic(obs[:-1])
        discounts, decays = np.where(ended, self.gamma, 1), np.where(ended, self.gamma * self.gae_lambda, 1)
        errors = averages.scaled(rewards, ended) + discounts * following - values[:-1]
        advantage = np.zeros(buffer.n_envs)
        for step in reversed(range(len(errors))):  # An episode's last step is taken to have gone as expected.
            buffer.advantages[step] = advantage = (errors[step] + decays[step] * advantage) * ~done[step]
        buffer.values, buffer.returns = values[:-1], values[:-1] + buffer.advantages
        buffer.log_probs, buffer.full = np.take_along_axis(chances, picks, axis=2)[..., 0], True

    def _noise(self, obs: NDArray[np.float32], picks: Ints, ended: Flags) -> Floats:
        network, averages = self.policy.mlp_extractor, self.policy.averages
        if self.policy.late_noise is None:
            return under_known_channels(network, averages, obs, picks, ended)
        if attribute_of(self.env, "bands") > 1:  # An observation shows the reports of one band alone.
            return np.zeros(ended.shape)
        return self.policy.late_noise(network, averages, obs, picks, ended)

    def _weights(self) -> Tensors:
        return {name: tensor.numpy().copy() for name, tensor in self.policy.mlp_extractor.scorer.state_dict().items()}


def _store(buffer: RolloutBuffer, step: int, obs: Any, picks: Ints) -> None:
    buffer.actions[step, :, 0] = picks
    if isinstance(obs, dict):
        for key, part in obs.items():
            buffer.observations[key][step] = part
    else:
        buffer.observations[step] = obs
