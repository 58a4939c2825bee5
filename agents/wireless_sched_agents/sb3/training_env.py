"""The env that training runs on. Its episodes never end, and its reward is centred and scaled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Flags, Floats, Ints, Observations
from wireless_sched_env.observations import QUEUES, RATES

from .vec_env import SB3VecEnv

REWARD = "cost-after-service"
"""It has the same best policy as the cost, without the noise of the slot's arrivals."""
WARM_UP = 1_000
_INFOS: list[dict[str, Any]] = [{"slot_ended": False}, {"slot_ended": True}]


class TrainingEnv(SB3VecEnv):
    """The vector env for training on one scenario. After `warm_up`, costs are standardised by the warm-up's statistics.

    A dropped packet of a link with no deadline is charged as if it stayed in the queue for the whole discount horizon.
    Otherwise an agent could keep its queues short by losing packets.
    """

    def __init__(
        self, scenario: Scenario, num_envs: int, features: Sequence[str], guard_slack: float | None, horizon: float
    ) -> None:
        super().__init__(
            scenario, num_envs, reward=REWARD, features=features, guard_slack=guard_slack, max_episode_steps=None
        )
        self._horizon = horizon  # of the discount, in slots
        self._drop_cost = self._horizon * (scenario.link_weights * (scenario.link_deadlines == 0)).max()
        self._centre, self._scale, self._usual = 0.0, 1.0, 0.0
        self._powers: Floats | None = None  # of the last step, under a budget
        self.slots = 0  # in all copies, since it was made

    def warm_up(self, seed: int, act: Callable[[Observations], Ints] | None = None) -> Ints:
        """Run the policy `act`, by default max-weight, from empty queues, and return the final queue lengths.

        The mean and standard deviation of the costs in the second half of this run set the reward's offset and scale.
        """
        blocks, costs = self._settings.blocks, []
        obs = self.begin_stage(seed, np.zeros((self.num_envs, blocks.n_links), np.int64))
        for _ in range(WARM_UP):
            picks = act(obs) if act else (blocks.of(obs, QUEUES) * blocks.of(obs, RATES)).argmax(axis=1)
            obs, cost, ended = self._advance(picks)
            costs.append(cost[ended])
        settled = np.concatenate(costs[WARM_UP // 2 :]) if any(map(len, costs[WARM_UP // 2 :])) else np.zeros(1)
        self._centre, self._scale = settled.mean(), max(settled.std(), 0.1) * self._horizon / 2
        self._usual = blocks.of(obs, QUEUES).sum(axis=1).mean()
        return self.queues(obs)

    def begin_stage(self, seed: int, queues: Ints) -> Observations:
        """Reset to these queues with a new seed, so that a stage of training depends only on the last checkpoint."""
        return self._env.reset(seed=seed, options={"queues": queues})[0]

    def without_runaways(self, obs: Observations, limit: float) -> Observations:
        """Reset each env whose backlog has reached `limit` times that of the warm-up, and return the observations."""
        lost = self.queues(obs).sum(axis=1) >= limit * (self._usual + 1)
        return self._env.reset(options={"reset_mask": lost})[0] if lost.any() else obs

    def queues(self, obs: Observations) -> Ints:
        return self._settings.blocks.of(obs, QUEUES).astype(np.int64)

    def step_wait(self) -> VecEnvStepReturn:
        obs, cost, ended = self._advance(self._actions)
        rewards = (self._centre * ended - cost) / self._scale
        infos = [_INFOS[flag] for flag in ended.tolist()]
        if self._powers is not None:
            infos = [info | {"power": power} for info, power in zip(infos, self._powers.tolist(), strict=True)]
        return obs, rewards.astype(np.float32), np.zeros(self.num_envs, np.bool_), infos

    def _advance(self, actions: Ints) -> tuple[Observations, Floats, Flags]:
        """Step the envs, and return the observations, the costs, and which envs ended a slot."""
        obs, rewards, _, _, info = self._env.step(actions)
        ended, self._powers = info.get("slot_ended", info["_backlog"]), info.get("power")
        self.slots += int(np.count_nonzero(ended))
        return obs, self._drop_cost * info["dropped"] - rewards, ended
