"""Loading saved agents, including the pretrained ones."""

from __future__ import annotations

import inspect
import os
import zipfile
from pathlib import Path
from typing import Any

from wireless_sched_baselines.evaluation.trained import as_trained
from wireless_sched_env import Scenario, checks
from wireless_sched_env.io.decoding import parse_record

from ..optional import needs_training_extra
from . import storage
from .agents import LinkAgent, make_agent, scorer_of

PRETRAINED, PRETRAINED_2, PRETRAINED_3 = (Path(__file__).with_name(f"pretrained{end}") for end in ("", "-2", "-3"))


class Pretrained(LinkAgent):
    """The link network, trained on random systems only and guarded. It runs on any number of links.

    Args:
        env: What `predict` will be used on: an env or a scenario. `evaluate` needs none.
        ties: "random", "first" or "last".
        seed: For the random choices of `predict`.

    Example:
        >>> action, _ = Pretrained("MultiRate").predict([2, 0, 5, 1, 2, 4])
    """

    _folder = PRETRAINED

    def __init__(self, env: Any = None, *, ties: str = "random", seed: int = 0) -> None:
        record, tensors = storage.read(self._folder)
        super().__init__(record, None, scorer_of(tensors), env, ties=ties, seed=seed)
        self.name = self._folder.name


class Pretrained2(Pretrained):
    """A pretrained, guarded priced network. It was trained on random systems of every kind, and runs on any scenario.

    It takes the arguments of `Pretrained`. With deadlines, `predict` needs the features `head_of_line` and `expiring`.

    Example:
        >>> action, _ = Pretrained2("MultiRate").predict([2, 0, 5, 1, 2, 4])
    """

    _folder = PRETRAINED_2


class Pretrained3(Pretrained):
    """`Pretrained2` after further training on the families Cells and Graphs, which have larger rates.

    It takes the same arguments. With one link a slot and i.i.d. channels, it approaches the priced index as the rates
    grow.

    Example:
        >>> action, _ = Pretrained3("MultiRate").predict([2, 0, 5, 1, 2, 4])
    """

    _folder = PRETRAINED_3


def load(path: str | os.PathLike[str], **setup: Any) -> Any:
    """Load the agent in a folder that `train` wrote, or the SB3 model in a zip.

    A folder is data only, and needs no torch. A zip is unpickled, which can run code: open only those you trust.

    Args:
        path: The folder or the zip.
        **setup: The keywords of `as_trained`, such as `vec_normalize`.

    Example:
        >>> Pretrained().save("an-agent")
        >>> load("an-agent").record["algo"]
        'evolution'
    """
    if setup:
        checks.keywords("load", setup, list(inspect.signature(as_trained).parameters)[1:])
        return as_trained(load(path), **setup)
    path = Path(path)
    if not path.exists() and Path(f"{path}.zip").exists():  # SB3's `save` adds the suffix.
        path = Path(f"{path}.zip")
    if not path.exists():
        raise FileNotFoundError(f"there is no saved agent at {path}.")
    if path.is_file() and path.name != storage.RECORD:
        return _sb3_model(path)
    record, tensors = storage.read(path if path.is_dir() else path.parent)
    with checks.located(str(path)):
        scenario = None if record["scenario"] is None else Scenario.from_dict(record["scenario"])
        return make_agent(record, scenario, tensors)


def _sb3_model(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            archive.getinfo("policy.pth")
            with checks.located(str(path)):
                parse_record(archive.read("data"))
    except (zipfile.BadZipFile, KeyError):
        raise ValueError(f"{path} is neither an agent's folder nor a Stable-Baselines3 zip.") from None
    with needs_training_extra("an SB3 zip"):
        from ..sb3.models import load_zip
    return load_zip(path)
