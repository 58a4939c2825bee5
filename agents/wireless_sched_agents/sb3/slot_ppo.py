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
from wireless_sched_env.envs.settings import STAMP

from ..inference import shared_rule
from ..inference.agents import LinkAgent
from ..inference.storage import Tensors
from .shared_network import INVERSE_TEMPERATURE, SharedPolicy


class SlotPPO(PPO):
    """PPO with `SharedPolicy`, for envs that never end. It takes PPO's arguments.

    - `gamma` and `gae_lambda` are for each slot, however many picks that has.
    - The reward is centred, and divided by ten of its standard deviations.
    - What the arrivals and failures of a step did to the critic's quadratic form is taken out of its advantage. That is
      a martingale control variate (Henderson and Glynn, 2002): it has mean 0 under any action, and much of the noise.

    Attributes:
        slots: How many it has used, in all envs together.
    """

    policy: SharedPolicy

    def __init__(self, policy: Any = SharedPolicy, env: Any = None, **keywords: Any) -> None:
        if env is not None and keywords.get("_init_setup_model", True):
            structure = {key: attribute_of(env, key) for key in ("conflicts", "weights", "deadline")}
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
        buffer, n = rollout_buffer, self.policy.n_links
        buffer.reset()
        callback.on_rollout_start()
        parameters = shared_rule.blank_for(n, self.policy.mlp_extractor.table)
        shared_rule.install(parameters, self._weights())
        shape = n_rollout_steps, env.num_envs, n
        noise = np.random.gumbel(scale=1 / INVERSE_TEMPERATURE, size=shape)  # noqa: NPY002 - SB3 seeds this one
        ended = np.zeros((n_rollout_steps, env.num_envs), np.bool_)
        obs: Any = self._last_obs
        for step in range(n_rollout_steps):
            picks = shared_rule.sample(obs, parameters, noise[step])
            buffer.observations[step], buffer.actions[step, :, 0] = obs, picks
            obs, buffer.rewards[step], dones, infos = env.step(picks)
            if dones.any():
                raise ValueError("SlotPPO needs envs that never end. Make them with max_episode_steps=-1.")
            ended[step] = [info.get("slot_ended", True) for info in infos]
            self._last_obs, self.num_timesteps = obs, self.num_timesteps + env.num_envs
            if not callback.on_step():
                return False
        self._find_advantages(buffer, obs, ended)
        callback.on_rollout_end()
        return True

    def _find_advantages(self, buffer: RolloutBuffer, last: NDArray[np.float32], ended: NDArray[np.bool_]) -> None:
        network, averages, n = self.policy.mlp_extractor, self.policy.averages, self.policy.n_links
        obs, picks = np.concatenate([buffer.observations, last[None]]), buffer.actions.astype(np.int64)
        with torch.no_grad():
            scores, values = network(torch.from_numpy(obs).flatten(0, 1))
            chances = scores.log_softmax(dim=1).view(*obs.shape[:2], n)[:-1].numpy()
            slopes = network.lyapunov_gradient(torch.from_numpy(obs[:-1])).numpy()
        values = values.view(obs.shape[:2]).numpy()
        sent = np.minimum(obs[:-1, :, :n], obs[:-1, :, n : 2 * n]) * (picks == np.arange(n))
        innovations = averages.innovations(np.diff(obs[..., :n], axis=0), sent, ended) * network.lasting
        discounts, decays = np.where(ended, self.gamma, 1), np.where(ended, self.gamma * self.gae_lambda, 1)
        errors = averages.scaled(buffer.rewards, ended) + discounts * values[1:] - values[:-1]
        errors -= discounts * (slopes * innovations).sum(axis=2)
        advantage = np.zeros(buffer.n_envs)
        for step in reversed(range(len(errors))):
            buffer.advantages[step] = advantage = errors[step] + decays[step] * advantage
        buffer.values, buffer.returns = values[:-1], values[:-1] + buffer.advantages
        buffer.log_probs, buffer.full = np.take_along_axis(chances, picks, axis=2)[..., 0], True

    def _weights(self) -> Tensors:
        return {name: tensor.numpy().copy() for name, tensor in self.policy.mlp_extractor.scorer.state_dict().items()}
