"""Registration of the Gymnasium ids: one for each named scenario and family, and Custom."""

import gymnasium

from ..scenarios.families.named import FAMILIES
from ..scenarios.named import NAMED

EPISODE_SLOTS = 1_000


def register_all() -> None:
    for name in [*NAMED, *FAMILIES, "Custom"]:
        gymnasium.register(
            f"WirelessSched/{name}-v0",
            entry_point="wireless_sched_env.envs.single:SchedulingEnv",
            vector_entry_point="wireless_sched_env.envs.vector:from_spec",
            max_episode_steps=EPISODE_SLOTS,
            kwargs={} if name == "Custom" else {"scenario": name},
        )
