"""The SB3 training loop. It runs in stages, and a stage depends on nothing but the checkpoint before it."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from wireless_sched_baselines.experiments.learning.task import picks_in_a_slot
from wireless_sched_env.checks import Ints, Observations
from wireless_sched_env.io.terminal import progress_bar

from ..inference.agents import LinkAgent, MlpAgent
from ..training.checkpoints import Journal
from ..training.learning_curve import cost_at, cost_name
from ..training.starts import first_weights
from . import models
from .slot_ppo import SlotPPO
from .training_env import TrainingEnv

_RUNAWAY = {"priced": 30, "link": 30, "mlp": 5, "shared": math.inf}
"""An env is emptied at this many times the first policy's backlog. The MLP starts at random, so sooner."""
_MODEL, _WARM_UP, _STAGE = range(3)


class TrainingRun:
    """The env and settings that the command line asked for, ready to pass to an SB3 algorithm.

    Attributes:
        env: The VecEnv to train on.
        steps: The number of env steps to train for, in all envs together. A step is one pick.
        seed: The seed to pass to the SB3 algorithm.
        network: "priced", "link", "shared" or "mlp".
        settings: The keyword arguments for the SB3 algorithm, including any overrides from `--set`.
        policy_kwargs: The network's guard and scenario, and Adam's settings.
    """

    def __init__(self, journal: Journal, env: TrainingEnv, report: Callable[[float], None]) -> None:
        recipe = journal.recipe
        self.env, self.steps, self.network = env, recipe.steps, recipe.network
        self.seed = recipe.derived_seed(_MODEL) % 2**32
        self.settings, self.policy_kwargs = models.keywords(recipe), models.policy_keywords(recipe)
        self._journal, self._report = journal, report
        self._start, self._queues = None, np.zeros((env.num_envs, env.scenario.n_links), np.int64)
        spend = journal.spend if not journal.state else lambda slots: None  # A resumed run has counted these.
        if recipe.network == "priced":
            self._start = first_weights(recipe, spend)
        if recipe.network != "shared":  # That one starts from empty queues, and scales its own rewards.
            first = self._start and LinkAgent(recipe.to_dict(), recipe.scenario, self._start)
            act = (lambda obs: first.predict(obs)[0]) if first else None
            self._queues = env.warm_up(recipe.derived_seed(_WARM_UP), act)
            spend(env.slots)
        folder = journal.folder
        self._logger = Logger(None, [TensorBoardOutputFormat(str(folder.fresh_log()))] if folder else [])
        self._stages: _Stages | None = None

    def checkpoints(self, model: Any) -> BaseCallback:
        """Return the callback that validates and saves the model as it learns.

        When resuming, also restore the model.
        """
        journal = self._journal
        models.check_savable(model, journal.recipe, self.env)
        model.set_logger(self._logger)
        if journal.state:
            models.restore(model.policy, journal.state)
            model.num_timesteps, self._queues = journal.steps_done, journal.state["queues"]
        elif self._start:
            models.set_rule(model.policy, self._start)
        self._stages = _Stages(journal, self.env, self._queues, self._report)
        return self._stages

    def follow(self, learn: Callable[[TrainingRun], object]) -> LinkAgent | MlpAgent:
        with closing(self._logger):
            learn(self)
            if self._stages is None or not self._stages.n_calls:
                raise ValueError("nothing was saved. Call model.learn with callback=run.checkpoints(model).")
            return self._stages.keep()


def run(journal: Journal, learn: Callable[[TrainingRun], object] | None = None) -> LinkAgent | MlpAgent:
    recipe, settings = journal.recipe, journal.recipe.settings
    assert recipe.scenario is not None

    def usual(run: TrainingRun) -> None:
        model = models.make_model(recipe, run.env, run.seed)
        checkpoints = run.checkpoints(model)
        model.learn(run.steps - model.num_timesteps, checkpoints, reset_num_timesteps=False)

    horizon = 1 / (1 - settings["gamma"]) / (1 if recipe.network == "shared" else picks_in_a_slot(recipe.scenario))
    env = TrainingEnv(recipe.scenario, settings["n_envs"], recipe.features, recipe.guard_slack, horizon)
    with _isolated(), closing(env), progress_bar(f"training {recipe.algo}", recipe.steps, journal.progress) as report:
        return TrainingRun(journal, env, report).follow(learn or usual)


class _Stages(BaseCallback):
    def __init__(self, journal: Journal, env: TrainingEnv, queues: Ints, report: Callable[[float], None]) -> None:
        super().__init__()
        self._journal, self._env, self._queues, self._report = journal, env, queues, report
        self._stage: int | None = None
        self._counted = env.slots

    def keep(self) -> LinkAgent | MlpAgent:
        done, policy = self.model.num_timesteps, self.model.policy
        if isinstance(self.model, SlotPPO):
            self.model.agent()  # It refuses a network that was edited, as a saved agent would not act like it.
        state = {**models.training_tensors(policy), "queues": self._queues}
        self._journal.spend(self._env.slots - self._counted)
        self._counted = self._env.slots
        agent = self._journal.keep(done, models.scorer_tensors(policy), state)
        for point in agent.record["curve"][-1:]:
            for name, value in {"agent": cost_at(point), **agent.record["references"]}.items():
                if value is not None:
                    self.logger.record(f"{cost_name(agent.record)}/{name}", value)
        self.logger.dump(done)
        return agent

    @property
    def _observations(self) -> Observations:
        return cast(Observations, self.model._last_obs)

    def _on_rollout_start(self) -> None:
        recipe, done = self._journal.recipe, self.model.num_timesteps
        self._report(done)
        if recipe.stage(done) != self._stage:
            self._begin(recipe.stage(done))
        self.model._last_obs = self._env.without_runaways(self._observations, _RUNAWAY[recipe.network])

    def _begin(self, stage: int) -> None:
        if self._stage is not None:
            self._queues = self._env.queues(self._observations)
        if self._stage is not None or not self._journal.state:
            self.keep()
        self._stage, seed = stage, self._journal.recipe.derived_seed(_STAGE, stage)
        self.model.set_random_seed(seed % 2**32)
        self.model._last_obs = self._env.begin_stage(seed, self._queues)

    def _on_step(self) -> bool:
        return True


@contextmanager
def _isolated() -> Iterator[None]:
    """Run torch on one thread, so that results do not depend on the cores, and restore the global generators after."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
