"""SB3's PPO for the shared network. Its update is SB3's own, and only the rollouts and their advantages differ."""

from __future__ import annotations

import inspect
import warnings
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import obs_as_tensor
from stable_baselines3.common.vec_env import VecEnv

from wireless_sched_baselines.rules.layout import attribute_of
from wireless_sched_env import Family, Scenario, __version__
from wireless_sched_env.checks import Flags, Floats, Ints
from wireless_sched_env.envs.settings import STAMP

from ..inference.agents import LinkAgent
from .compiled_actor import CompiledActor, as_rows, concatenated
from .control_variates import under_known_channels
from .shared_layers import SystemNetwork
from .shared_network import SharedPolicy

_THRESHOLD_GAIN = 0.5


class SlotPPO(PPO):
    """PPO for `SharedPolicy` or a subclass of it. It takes PPO's arguments and callbacks, and always runs on the CPU.

    - `gamma` and `gae_lambda` are applied once a slot, however many picks (env steps) the slot has.
    - The reward is centred, and divided by ten times its standard deviation.
    - Control variates take most of the noise of arrivals and failures out of the advantages.
    - Under a power budget, the power used times a Lagrange multiplier is subtracted from the reward.
    - Actions are sampled by a compiled copy of the actor, or by torch if the copy disagrees with the torch network.
      Values and log-probabilities are computed after a rollout, so a callback finds them in `rollout_buffer`.

    Attributes:
        slots: The number of slots that training has used, in all envs together.
    """

    policy: SharedPolicy

    def __init__(self, policy: Any = SharedPolicy, env: Any = None, *arguments: Any, **keywords: Any) -> None:
        given = inspect.signature(super().__init__).bind(policy, env, *arguments, **keywords).arguments
        given["device"] = _cpu(given.get("device", "auto"))
        super().__init__(**given)

    @classmethod
    def load(cls, path: Any, env: GymEnv | None = None, device: Any = "auto", *arguments: Any, **keywords: Any) -> Self:
        """Load a model as PPO does. `env` must have the training env's conflicts, weights, deadlines and power."""
        return super().load(path, env, _cpu(device), *arguments, **keywords)

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        self.policy.check_structure(_system_of(env))
        super().set_env(env, force_reset)

    def _setup_model(self) -> None:
        if not issubclass(self.policy_class, SharedPolicy):
            raise ValueError(f"SlotPPO trains only SharedPolicy, got {self.policy_class.__name__}.")
        if self.env is not None:
            self.policy_kwargs = SharedPolicy.keywords_for(_system_of(self.env)) | self.policy_kwargs
        super()._setup_model()
        if self.env is not None:
            self.policy.check_structure(_system_of(self.env))

    @property
    def slots(self) -> int:
        return int(self.policy.averages.slots)

    def agent(self) -> LinkAgent:
        """Return the network as it stands, compiled. It is scored many times faster than the model, and needs no torch.

        The agent reads the conflicts, weights and deadlines of whichever system it runs on, while the model keeps those
        of its training.

        Raises:
            ValueError: If the network was changed in a way that the compiled rule does not follow.
        """
        actor = CompiledActor.of(self.policy, self._last_obs)
        if actor is None:
            raise ValueError(
                "this model cannot become an agent, as the compiled rule does not give the probabilities that its "
                "network gives. The network was edited, or its weights are not finite. Evaluate and save the model "
                "itself."
            )
        slack = getattr(self.action_space, STAMP, {}).get("guard_slack")
        record = {"algo": "ppo", "network": "shared", "scenario": None, "guard_slack": slack}
        record |= {"features": list(self.policy.features), "slots_used": self.slots}
        record["versions"] = {"wireless-sched-env": __version__}
        return LinkAgent(record, None, actor.weights)

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """Fill the buffer with one rollout. The local variables have PPO's names, as callbacks read them."""
        self.policy.set_training_mode(False)
        rollout_buffer.reset()
        callback.on_rollout_start()
        shape = n_rollout_steps, env.num_envs
        ended, done, powers = np.zeros(shape, np.bool_), np.zeros(shape, np.bool_), np.zeros(shape)
        shown = [self._shown(self._last_obs)]
        actor = CompiledActor.of(self.policy, shown[0])
        noise = actor.noise(*shape) if actor else np.zeros(0)
        for n_steps in range(n_rollout_steps):
            if actor:
                actions = (actor.scores(as_rows(shown[-1])) + noise[n_steps]).argmax(axis=1)
            else:
                actions, rollout_buffer.log_probs[n_steps] = self._draw_with_torch(shown[-1])
            clipped_actions = actions
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            goes_on = callback.on_step()
            self._update_info_buffer(infos, dones)
            _store(rollout_buffer, shown[-1], actions, rewards, self._last_episode_starts)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            if not goes_on:
                return False
            done[n_steps], ended[n_steps] = dones, [info.get("slot_ended", True) for info in infos]
            if self.policy.multiplier:
                powers[n_steps] = [info["power"] for info in infos]
            shown.append(self._shown(new_obs))

        observations = concatenated(shown)
        all_log_probs, values = (part.reshape(len(shown), env.num_envs, -1) for part in self._evaluate(observations))
        if actor:
            picks = rollout_buffer.actions.astype(np.int64)
            rollout_buffer.log_probs = np.take_along_axis(all_log_probs[:-1], picks, axis=2)[..., 0]
        rows = as_rows(observations).reshape(len(shown), env.num_envs, -1)
        self._find_advantages(rollout_buffer, rows, values[..., 0], ended, done, powers)
        callback.update_locals(locals() | {"values": torch.from_numpy(values[-1])})
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Run PPO's update, and then lower all link scores in proportion to how far the power exceeds its budget.

        A policy that always sends never tries idling, and so would otherwise get no gradient from the price of power.
        """
        super().train()
        if self.policy.multiplier:
            self.policy.mlp_extractor.lower_scores(_THRESHOLD_GAIN * self.policy.multiplier.excess)

    def _shown(self, obs: Any) -> Any:
        """Return the observations with the power budget's virtual queue set to a constant.

        In training the Lagrange multiplier enforces the budget, so the virtual queue must not do so too.
        """
        if self.policy.multiplier:
            obs, network = obs.copy(), self.policy.mlp_extractor
            network.blocks.of(obs, "debt")[:] = network.usual_debt
        return obs

    def _draw_with_torch(self, obs: Any) -> tuple[Ints, Floats]:
        """Return an action for each observation, and its log-probability."""
        with torch.no_grad():
            actions, _, log_probs = self.policy(obs_as_tensor(obs, self.device))
        return actions.numpy(), log_probs.numpy()

    def _evaluate(self, obs: Any) -> tuple[Floats, Floats]:
        """Return the log-probabilities of all actions, and the values."""
        policy = self.policy
        with torch.no_grad():
            scores, values = policy.mlp_extractor(policy.extract_features(obs_as_tensor(obs, self.device)))
            return policy.action_net(scores).log_softmax(dim=1).numpy(), policy.value_net(values).numpy()

    def _find_advantages(
        self, buffer: RolloutBuffer, obs: NDArray[np.float32], values: Floats, ended: Flags, done: Flags, powers: Floats
    ) -> None:
        network, averages = self.policy.mlp_extractor, self.policy.averages
        picks, rewards = buffer.actions.astype(np.int64), buffer.rewards
        if (multiplier := self.policy.multiplier) and ended.any():
            rewards = rewards - powers * multiplier.updated(powers[ended].mean(), -rewards[ended].mean())
        if isinstance(network, SystemNetwork):
            if network.late:  # All of a slot's picks are measured against its start.
                for step, whole in enumerate(network.shows_all(obs[1:]), start=1):
                    values[step] = np.where(whole, values[step], values[step - 1])
            following = values[1:] - self._control_variates(obs, picks, ended, done)
        else:
            following, rewards = values[1:], averages.by_episode(rewards, ended, done) / network.traffic(obs[:-1])
        discounts, decays = np.where(ended, self.gamma, 1), np.where(ended, self.gamma * self.gae_lambda, 1)
        errors = averages.scaled(rewards, ended) + discounts * following - values[:-1]
        advantage = np.zeros(buffer.n_envs)
        for step in reversed(range(len(errors))):  # An episode's last step is taken to have gone as expected.
            buffer.advantages[step] = advantage = (errors[step] + decays[step] * advantage) * ~done[step]
        buffer.values, buffer.returns = values[:-1], values[:-1] + buffer.advantages

    def _control_variates(self, obs: NDArray[np.float32], picks: Ints, ended: Flags, done: Flags) -> Floats:
        network, averages = self.policy.mlp_extractor, self.policy.averages
        if self.policy.late_noise is None:
            return under_known_channels(network, averages, obs, picks, ended, done)
        if attribute_of(self.env, "bands") > 1:  # An observation shows the reports of one band alone.
            return np.zeros(ended.shape)
        return self.policy.late_noise(network, averages, obs, picks, ended, done)


def _cpu(device: torch.device | str) -> str:
    """Return "cpu", with a warning if another device was asked for by name."""
    if device != "auto" and torch.device(device).type != "cpu":
        warnings.warn(
            f"SlotPPO runs on the CPU and not on {str(device)!r}, as its network's inputs and its rollouts are "
            "computed there. PPO(SharedPolicy, ...) and agents/ppo_single_file.py run on other devices.",
            stacklevel=3,
        )
    return "cpu"


def _system_of(env: GymEnv) -> Scenario | Family:
    try:
        return attribute_of(env, "wireless_sched_settings").scenario
    except AttributeError:
        raise ValueError(
            f"SlotPPO needs an env of this package, from which it reads the system's structure, got {env}. "
            "For another env, use PPO or agents/ppo_single_file.py."
        ) from None


def _store(buffer: RolloutBuffer, obs: Any, actions: Ints, rewards: Floats, episode_starts: Any) -> None:
    """Add a step to the rollout buffer. Its value and log-probability are filled in after the rollout."""
    step = buffer.pos
    buffer.actions[step, :, 0], buffer.rewards[step], buffer.episode_starts[step] = actions, rewards, episode_starts
    if isinstance(obs, dict):
        for key, part in obs.items():
            buffer.observations[key][step] = part
    else:
        buffer.observations[step] = obs
    buffer.pos, buffer.full = step + 1, step + 1 == buffer.buffer_size
