"""Learned schedulers. Saved and pretrained ones run without torch; training needs the extra `train`."""

import importlib
from typing import TYPE_CHECKING, Any

from .extra import needs_training_extra
from .loading import Pretrained, load
from .random_systems import random_system
from .training import train

if TYPE_CHECKING:
    from .policies import LinkDQNPolicy as LinkDQNPolicy
    from .policies import LinkPolicy as LinkPolicy
    from .policies import MaskableLinkPolicy as MaskableLinkPolicy
    from .vec_env import SB3VecEnv as SB3VecEnv

__all__ = ["Pretrained", "load", "random_system", "train"]

# These are public too. They import torch, so `import *` leaves them out.
_LAZY = {"SB3VecEnv": "vec_env", **dict.fromkeys(["LinkPolicy", "MaskableLinkPolicy", "LinkDQNPolicy"], "policies")}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needs_training_extra(name):
        return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
