"""The leaderboard's protocols, which fix the scenarios, policies and run lengths.

Any change that would alter the results must be made in a new protocol, so that earlier results stay comparable.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

SEED = 20_080_923
AGENTS = Path(__file__).with_name("ppo")
"""For each scenario of protocol 2, the agent of `wireless-sched train` with its defaults."""


@dataclass(frozen=True)
class Protocol:
    """A leaderboard's scenarios, policies and run lengths.

    `solved` maps each scenario whose optimum can be computed to the solver's tolerance.

    `tuned` maps each rule with a tunable parameter to that parameter's name and the values to try. `own_slots` and
    `own_policies` map a scenario's name to the values that replace `slots` and `policies` on that scenario.
    """

    scenarios: tuple[str, ...]
    policies: tuple[str, ...]
    solved: dict[str, float]
    tuned: dict[str, tuple[str, tuple[float, ...]]] = field(default_factory=dict)
    ppo: bool = False
    hindsight: bool | None = None
    slots: int = 4_000_000
    own_slots: dict[str, int] = field(default_factory=dict)
    own_policies: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def slots_on(self, scenario: str) -> int:
        return self.own_slots.get(scenario, self.slots)

    def policies_on(self, scenario: str) -> tuple[str, ...]:
        return self.own_policies.get(scenario, self.policies)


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
_POLICIES = (*_SECOND.policies, "pretrained-3")
_THIRD = replace(
    _SECOND,
    scenarios=(*_SECOND.scenarios, "Late", "Unseen", "Energy", "Battery"),
    policies=_POLICIES,
    solved=_SECOND.solved | {"Energy": 1e-4},
    own_slots={
        **dict.fromkeys(("FourLink", "Bursty", "Fading", "Clarke"), 8_000_000),
        "Battery": 1_000_000,
        "Late": 2_000_000,
        "Unseen": 32_000_000,
        "Lossy": 256_000_000,
    },
    own_policies={
        **dict.fromkeys(("Late", "Unseen"), (*_POLICIES, "expected-max-weight")),
        # Of the rules that ignore a budget, one is enough.
        **dict.fromkeys(("Energy", "Battery"), ("drift-plus-penalty", "priced-index", "max-weight")),
    },
)
PROTOCOLS = {1: _FIRST, 2: _SECOND, 3: _THIRD}
LATEST = max(PROTOCOLS)
