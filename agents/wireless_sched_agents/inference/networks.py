"""The names by which saved agents refer to the per-link networks and the training algorithms."""

from __future__ import annotations

from typing import Any, Protocol

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats

from . import link_rule, priced_rule, shared_rule
from .storage import Tensors


class Network(Protocol):
    READS_LAWS: bool
    SHAPES: dict[str, Any]  # None stands for any size.
    score_links: Any

    def features_read(self, scenario: Scenario | None) -> tuple[str, ...]: ...
    def blank(self, scenario: Scenario) -> Floats: ...
    def install(self, parameters: Floats, weights: Tensors) -> None: ...


COMPILED: dict[str, Network] = {"priced": priced_rule, "link": link_rule, "shared": shared_rule}
NETWORKS = (*COMPILED, "mlp")
EVOLUTION = "evolution"
ALGORITHMS = ("ppo", "maskable-ppo", "dqn", EVOLUTION)


def features_read(network: str, scenario: Scenario | None) -> tuple[str, ...]:
    return COMPILED[network].features_read(scenario) if network in COMPILED else ()
