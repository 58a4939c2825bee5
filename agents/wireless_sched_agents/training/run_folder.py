"""The output folder of a training run, with the checks for overwriting and resuming it."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wireless_sched_env import checks
from wireless_sched_env.io.atomic import check_free

from ..inference import storage
from .recipe import Recipe

RUNS = Path("runs")


class RunFolder:
    """The output folder of a training run. The constructor checks the folder, and writes nothing."""

    def __init__(self, path: str | os.PathLike[str], recipe: Recipe, *, resume: bool, overwrite: bool) -> None:
        self.path = Path(path)
        self.curve, self._log = self.path / "learning-curve.png", self.path / "tensorboard"
        self.checkpoint = storage.read(self.path) if resume else None
        if not (resume or overwrite) and (self.path / storage.RECORD).exists():
            raise FileExistsError(f"{self.path} holds an agent. Choose another folder, or use --resume or --overwrite.")
        for file in self.path / storage.RECORD, self.curve:
            check_free(file, resume or overwrite)
        self._overwrite = overwrite
        if self.checkpoint:
            with checks.located(f"cannot resume {self.path}"):
                _check_resumable(*self.checkpoint, recipe)

    def fresh_log(self) -> Path:
        """Return TensorBoard's folder.

        When overwriting, delete the old log, which TensorBoard would join to the new one.
        """
        if self._overwrite:
            for path in self._log.glob("events.out.tfevents.*"):
                path.unlink()
        return self._log


def recipe_for(
    make: Callable[[str], Recipe],
    network: str | None,
    out: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
) -> Recipe:
    """Return the training recipe that `make` builds from the name of a network.

    If `network` is None, a resumed run keeps the network of its checkpoint, and a new run uses "priced".
    """
    if resume and overwrite:
        raise ValueError("give resume or overwrite, not both.")
    recipe = make("priced" if network is None else network)
    if network is not None or not resume:
        return recipe
    return make(storage.read(Path(out or default_folder(recipe, resume=True)))[0]["network"])


def default_folder(recipe: Recipe, *, resume: bool) -> Path:
    """Return a new numbered folder under `runs`, or the latest one when resuming."""
    subject = "random-systems" if recipe.scenario is None else re.sub(r"\W+", "-", recipe.scenario.name, flags=re.A)
    stem = f"{subject.strip('-')[:60] or 'scenario'}-{recipe.algo}"
    numbers = [path.name.removeprefix(f"{stem}-") for path in RUNS.glob(f"{stem}-*")]
    last = max((int(number) for number in numbers if number.isdecimal()), default=0)
    if resume and not last:
        raise FileNotFoundError(f"there is no run {RUNS / stem}-<number> to resume. Name its folder with --out.")
    if resume:
        return RUNS / f"{stem}-{last}"
    # Making the folder claims it, so that runs which start together get one each.
    RUNS.mkdir(exist_ok=True)
    for number in itertools.count(last + 1):
        try:
            (RUNS / f"{stem}-{number}").mkdir()
        except FileExistsError:
            continue
        break
    return RUNS / f"{stem}-{number}"


def _check_resumable(record: dict[str, Any], tensors: storage.Tensors, recipe: Recipe) -> None:
    wanted = json.loads(json.dumps(recipe.to_dict()))
    wanted, found = wanted | wanted["settings"], record | record.get("settings", {})
    for key, value in wanted.items():
        if key == "scenario" and found[key] != value:
            raise ValueError("it was trained on another scenario. Give the arguments that it began with.")
        if key != "settings" and found.get(key) != value:
            raise ValueError(f"it began with {key} {checks.shown(found.get(key))}, not {checks.shown(value)}.")
    if record.get("steps_done") != recipe.all_steps and "queues" not in tensors:
        raise ValueError("it is a copy of an agent, without the state of its training.")
