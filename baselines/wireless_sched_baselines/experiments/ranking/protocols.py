"""The leaderboard's protocols. Any change here that moves a figure needs a new one."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

SEED = 20_080_923
AGENTS = Path(__file__).with_name("ppo")
"""For each scenario, the agent of `wireless-sched train` with its defaults."""


@dataclass(frozen=True)
class Protocol:
    """`solved` has the scenarios whose optimum is within reach, and the tolerance of each.

    `tuned` has, for each rule with a setting, that setting's name and the values to try.
    """

    scenarios: tuple[str, ...]
    policies: tuple[str, ...]
    solved: dict[str, float]
    tuned: dict[str, tuple[str, tuple[float, ...]]] = field(default_factory=dict)
    ppo: bool = False
    hindsight: bool | None = None
    slots: int = 4_000_000


_FIRST = Protocol(
    scenarios=(
        "Symmetric", "Heterogeneous", "Residual", "Asymmetric", "NearFar", "MultiRate", "Tiered", "TwoLink", "FourLink",
        "Bursty", "Fading",
    ),
    policies=(
        "lcq", "max-weight", "modified-max-weight", "lcg", "randomized", "round-robin", "blind-round-robin", "random",
        "blind-random", "max-rate", "proportional-fair", "max-weight-alpha", "m-lwdf", "exp-rule", "log-rule",
        "pretrained",
    ),
    solved={"Asymmetric": 1e-4, "MultiRate": 1e-4, "TwoLink": 1e-4, "FourLink": 1e-3},
)  # fmt: skip
_TARGETS = "target_delay", (1, 5, 20, 50, 200, 1_000, 5_000)
# M-LWDF's target has no place here. It divides every link's score alike, and so changes no pick.
_SECOND = Protocol(
    scenarios=(*_FIRST.scenarios, "Clarke", "MultiUser", "Ofdma", "Grid", "Star", "Deadlines", "Lossy"),
    policies=(*_FIRST.policies, "greedy-max-weight", "edf", "priced-index", "pretrained-2"),
    solved=_FIRST.solved | {"Lossy": 1e-4},
    tuned={
        "proportional-fair": ("window", (1.5, 2, 5, 10, 30, 100, 1_000)),
        "max-weight-alpha": ("alpha", (0.02, 0.05, 0.1, 0.25, 0.5, 1, 2)),
        "exp-rule": _TARGETS,
        "log-rule": _TARGETS,
    },
    ppo=True,
    hindsight=True,
)
PROTOCOLS = {1: _FIRST, 2: _SECOND}
LATEST = max(PROTOCOLS)
