"""Learned schedulers. Saved and pretrained ones run without torch; training needs the extra `train`."""

from typing import TYPE_CHECKING

from wireless_sched_baselines.evaluation.trained import as_trained

from .commands.script import run_script
from .inference.loading import Pretrained, Pretrained2, Pretrained3, load
from .optional import torch_class as __getattr__  # noqa: F401
from .training.random_systems import random_system
from .training.train import train

if TYPE_CHECKING:  # These are public too. They import torch, so they load on first use and `import *` leaves them out.
    from .sb3.link_policies import LinkDQNPolicy as LinkDQNPolicy
    from .sb3.link_policies import LinkPolicy as LinkPolicy
    from .sb3.link_policies import MaskableLinkPolicy as MaskableLinkPolicy
    from .sb3.shared_network import SharedPolicy as SharedPolicy
    from .sb3.slot_ppo import SlotPPO as SlotPPO
    from .sb3.training_loop import TrainingRun as TrainingRun
    from .sb3.vec_env import SB3VecEnv as SB3VecEnv

__all__ = ["Pretrained", "Pretrained2", "Pretrained3", "as_trained", "load", "random_system", "run_script", "train"]
