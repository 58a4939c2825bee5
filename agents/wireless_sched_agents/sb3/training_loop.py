"""The SB3 training loop. It runs in stages, and a stage depends on nothing but the checkpoint before it."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from wireless_sched_env.engine import Array
from wireless_sched_env.io.terminal import progress_bar

from ..inference.agents import LinkAgent, MlpAgent
from ..training.checkpoints import Journal
from . import models
from .training_env import TrainingEnv

_RUNAWAY = {"link": 30, "mlp": 5}
"""An env is emptied at this many times max-weight's backlog. The MLP starts at random, so it needs that sooner."""
_MODEL, _WARM_UP, _STAGE = range(3)


def run(journal: Journal) -> LinkAgent | MlpAgent:
    recipe, folder = journal.recipe, journal.folder
    assert recipe.scenario is not None
    settings = recipe.settings
    env = TrainingEnv(recipe.scenario, settings["n_envs"], recipe.features, recipe.guard_slack, settings["gamma"])
    logger = Logger(None, [TensorBoardOutputFormat(str(folder.fresh_log()))] if folder else [])
    with _isolated(), closing(env), closing(logger):
        queues = env.warm_up(recipe.derived_seed(_WARM_UP))
        model = models.make_model(recipe, env, recipe.derived_seed(_MODEL) % 2**32)
        model.set_logger(logger)
        if journal.state:
            models.restore(model.policy, journal.state)
            model.num_timesteps, queues = journal.steps_done, journal.state["queues"]
        with progress_bar(f"training {recipe.algo}", recipe.steps, journal.progress) as report:
            stages = _Stages(journal, env, queues, report)
            model.learn(recipe.steps - model.num_timesteps, stages, reset_num_timesteps=False)
            return stages.keep()


class _Stages(BaseCallback):
    def __init__(self, journal: Journal, env: TrainingEnv, queues: Array, report: Callable[[float], None]) -> None:
        super().__init__()
        self._journal, self._env, self._queues, self._report = journal, env, queues, report
        self._stage: int | None = None

    def keep(self) -> LinkAgent | MlpAgent:
        done, policy = self.model.num_timesteps, self.model.policy
        state = {**models.training_tensors(policy), "queues": self._queues}
        agent = self._journal.keep(done, models.scorer_tensors(policy), state)
        for point in agent.record["curve"][-1:]:
            for name, value in {"agent": point["backlog"], **agent.record["references"]}.items():
                if value is not None:
                    self.logger.record(f"backlog/{name}", value)
        self.logger.dump(done)
        return agent

    def _on_rollout_start(self) -> None:
        recipe, done = self._journal.recipe, self.model.num_timesteps
        self._report(done)
        if recipe.stage(done) != self._stage:
            self._begin(recipe.stage(done))
        self.model._last_obs = self._env.without_runaways(self.model._last_obs, _RUNAWAY[recipe.network])

    def _begin(self, stage: int) -> None:
        if self._stage is not None:
            self._queues = self._env.queues(self.model._last_obs)
        if self._stage is not None or not self._journal.state:
            self.keep()
        self._stage, seed = stage, self._journal.recipe.derived_seed(_STAGE, stage)
        self.model.set_random_seed(seed % 2**32)
        self.model._last_obs = self._env.begin_stage(seed, self._queues)

    def _on_step(self) -> bool:
        return True


@contextmanager
def _isolated() -> Iterator[None]:
    """Use one thread, so that sums do not depend on the cores, and give back the global generators that SB3 seeds."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
