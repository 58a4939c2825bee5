"""The record of a training run as it goes: validation, the learning curve and checkpoints."""

from __future__ import annotations

import platform
import sys
from functools import cached_property
from importlib.metadata import version
from typing import Any

from wireless_sched_env import __version__

from ..inference import storage
from ..inference.agents import SCORER, LinkAgent, MlpAgent, make_agent
from ..inference.storage import Tensors
from .learning_curve import describe_point, write_curve
from .recipe import EVOLUTION, Recipe
from .run_folder import RunFolder
from .validation import Validator


class Journal:
    """Keeps a training run's record, and validates and saves each checkpoint.

    If the run has no output folder, checkpoints are neither validated nor saved.

    Attributes:
        state: The tensors of the last checkpoint. They are empty for a new run.
        steps_done: The number of training steps that had been taken at the last checkpoint.
    """

    def __init__(self, recipe: Recipe, folder: RunFolder | None, progress: bool) -> None:
        self.recipe, self.folder, self.progress = recipe, folder, progress
        self._record, self.state = (folder and folder.checkpoint) or (_first_record(recipe), {})
        self.steps_done: int = self._record["steps_done"]

    def finished_agent(self) -> LinkAgent | MlpAgent | None:
        """Return the trained agent if the run is complete, and otherwise None."""
        finished = self.steps_done == self.recipe.all_steps
        return make_agent(self._record, self.recipe.scenario, self.state) if finished else None

    def note(self, **facts: Any) -> None:
        self._record.update(facts)

    def spend(self, slots: int) -> None:
        """Add to the count of slots that training has simulated.

        Validation is not counted, as it does not affect training.
        """
        if "slots_used" in self._record:  # A run that an earlier release began has no count.
            self._record["slots_used"] += slots

    def keep(self, steps_done: int, weights: Tensors, state: Tensors) -> LinkAgent | MlpAgent:
        """Save a checkpoint, and return its agent.

        `state` holds the tensors that are needed to resume training. It is left out of the final checkpoint.
        """
        record, tensors = self._record, {SCORER + name: tensor for name, tensor in weights.items()}
        record["steps_done"] = self.steps_done = steps_done
        agent = make_agent(record, self.recipe.scenario, tensors)
        self.state = tensors = tensors | (dict(state) if steps_done < self.recipe.all_steps else {})
        if self.folder is None:
            return agent
        point = {"steps": steps_done, **self._validator.measure(agent)}
        record.update(curve=[*record["curve"], point], references=self._validator.references)
        agent.record.update(record)
        storage.write(self.folder.path, record, tensors, overwrite=True)
        write_curve(self.folder.curve, record)
        if self.progress:
            print(describe_point(record), file=sys.stderr)
        return agent

    @cached_property
    def _validator(self) -> Validator:
        return Validator(self.recipe)


def _first_record(recipe: Recipe) -> dict[str, Any]:
    libraries = [] if recipe.algo == EVOLUTION else ["stable-baselines3", "sb3-contrib", "torch"]
    versions = {"wireless-sched-env": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ["gymnasium", "numpy", "numba", *libraries]}
    return recipe.to_dict() | {"steps_done": 0, "slots_used": 0, "versions": versions, "references": {}, "curve": []}
