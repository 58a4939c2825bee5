"""Lazy imports of the optional training libraries, with an error that says how to install them."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PACKAGES = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
_CLASSES = {
    "SB3VecEnv": "vec_env",
    "TrainingRun": "training_loop",
    "SharedPolicy": "shared_network",
    "SlotPPO": "slot_ppo",
}
_CLASSES |= dict.fromkeys(["LinkPolicy", "MaskableLinkPolicy", "LinkDQNPolicy"], "link_policies")


def torch_class(name: str) -> Any:
    """Import and return a class that needs torch. This is the package's `__getattr__`."""
    if name not in _CLASSES:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    with needs_training_extra(name):
        return getattr(importlib.import_module(f".sb3.{_CLASSES[name]}", __package__), name)


@contextmanager
def needs_training_extra(what: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _PACKAGES:
            raise
        raise ImportError(
            f'{what} needs {package}, which is not installed. In the project\'s folder, run: pip install ".[train]"'
        ) from None
