"""The presets: observations and rewards on the scales that RL libraries' defaults expect."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine import COUNTS, Model, Simulator, SimulatorSettings
from ..scenarios.families.family import Family
from ..scenarios.scenario import Scenario

WINDOW = 10_000  # slots
LARGEST_REWARD = 10.0
_SLOT_ENDED = COUNTS.index("slot_ended")


class EvaluationSimulator(Simulator):
    """The simulator of the preset "evaluation", which observes log(1 + x) and leaves the reward unchanged."""

    def step(self, idle: Any = None) -> NDArray[np.float32]:
        obs = super().step(idle)
        return np.log1p(obs, out=obs)


class LearningSimulator(EvaluationSimulator):
    """The simulator of the preset "learning", which observes log(1 + x) and standardises the reward.

    Each env has its own running mean and standard deviation of the reward. They carry over between episodes, and
    restart when the env is seeded.
    """

    def __init__(
        self, source: Model | Family, n_runs: int, settings: SimulatorSettings, *, tracked: bool = False
    ) -> None:
        super().__init__(source, n_runs, settings, tracked=tracked)
        self._seen, self._means, self._variances = np.zeros((3, n_runs))

    def seed(self, row: int, seed: int, episode: int = 0) -> None:
        super().seed(row, seed, episode)
        self._seen[row] = self._means[row] = self._variances[row] = 0

    def step(self, idle: Any = None) -> NDArray[np.float32]:
        obs, counts, rewards = super().step(idle), self.view.counts, self.view.rewards
        stepped = 1 if idle is None else np.logical_not(idle)
        ended = counts[_SLOT_ENDED] if len(counts) > _SLOT_ENDED else stepped
        self._seen += ended
        weights = ended / self._seen.clip(1, WINDOW)
        deviations = rewards - self._means
        self._means += weights * deviations
        self._variances = (1 - weights) * (self._variances + weights * deviations**2)
        scaled = ended * (rewards - self._means) / np.sqrt(self._variances + 1e-12)
        scaled.clip(-LARGEST_REWARD, LARGEST_REWARD, out=rewards)
        return obs

    def restart(self, rows: Any, queues: Any = None, systems: Sequence[Scenario] | None = None) -> None:
        if _called_by_evaluate_policy():
            warnings.warn(
                "under preset='learning' the reward is centred on its running mean, so episode returns do not rank "
                "policies, and EvalCallback may keep a worse model. Make its env with preset='evaluation'.",
                stacklevel=2,
            )
        super().restart(rows, queues, systems)


PRESETS: dict[str, type[Simulator]] = {"learning": LearningSimulator, "evaluation": EvaluationSimulator}


def _called_by_evaluate_policy() -> bool:
    """Return whether `evaluate_policy` of Stable-Baselines3 or sb3-contrib is on the call stack."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "evaluate_policy":
        frame = frame.f_back
    return frame is not None and frame.f_globals.get("__name__", "").startswith(("stable_baselines3", "sb3_contrib"))


def unscaled(obs: NDArray[Any]) -> NDArray[np.float32]:
    """Undo the preset's log(1 + x). Counts are recovered exactly up to about 100,000."""
    values = np.expm1(obs.astype(np.float64))
    whole = np.rint(values)
    return np.where(np.abs(values - whole) <= 2e-6 * values, whole, values).astype(np.float32)
