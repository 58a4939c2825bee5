"""What `ReferenceEnv` covers, and the observation space of a subclass."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from .. import lyapunov
from ..engine import REWARDS, STATIC_FEATURES
from ..processes.process import MAX_PACKETS
from ..scenarios.families.named import is_family
from ..scenarios.named import get_scenario
from ..scenarios.validity import require
from .settings import STAMP, Settings, checked_features, checked_reward

VALID_FOR = ("senders", "bands", "flat_bands", "conflicts", "weights", "deadline", "error_rate", "buffer", "phases")
FEATURES = ("head_of_line", "throughput", "expiring", "start_queue", "picks_left", "phase", *STATIC_FEATURES)


def checked_settings(scenario: Any, features: Any, reward: Any, overridden: set[str]) -> Settings:
    """Return the settings of a `ReferenceEnv`, and refuse by name whatever only the compiled env covers."""
    if is_family(scenario):
        raise ValueError("ReferenceEnv needs one scenario, got a family. Pass one of its `systems`.")
    system, features, reward = get_scenario(scenario), checked_features(features), checked_reward(reward)
    require("ReferenceEnv", system, VALID_FOR)
    for name in features:
        if name not in FEATURES:
            raise ValueError(f"ReferenceEnv does not cover the feature {name!r}. Choose from: {', '.join(FEATURES)}.")
    if isinstance(reward, str) and reward not in REWARDS:
        raise ValueError(
            f"ReferenceEnv does not cover the reward {reward!r}, whose constant comes from a theorem on the unchanged "
            "model. Pass reward=lyapunov.pooled(theta) or lyapunov.grouped(n_links, k)."
        )
    if reward == "cost-after-service" and "cost" in overridden:
        raise ValueError("reward='cost-after-service' would ignore the cost() of your subclass. Use reward='cost'.")
    return Settings(system, features=features, reward=lyapunov.quadratic() if reward == "drift" else reward)


def space_of_subclass(settings: Settings, size: int, *, own_channels: bool) -> spaces.Box:
    """Return the compiled env's observation space, lengthened to `size` by values that have no known bounds."""
    compiled: Any = settings.observation_space()
    low, high = compiled.low, np.maximum(compiled.high, MAX_PACKETS if own_channels else 0)
    kept, widest = len(high) if size >= len(high) else 0, np.finfo(np.float32).max
    low = np.pad(low[:kept], (0, size - kept), constant_values=-widest)
    high = np.pad(high[:kept], (0, size - kept), constant_values=widest)
    space = spaces.Box(low, high, dtype=np.float32)
    setattr(space, STAMP, getattr(compiled, STAMP))
    return space
