"""The settings that determine a training run, validated before it starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from wireless_sched_baselines.experiments.learning.task import picks_in_a_slot
from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import checked_slack
from wireless_sched_env.observations import Blocks
from wireless_sched_env.scenarios.validity import covers, refusal

from ..inference.networks import ALGORITHMS, EVOLUTION, NETWORKS, features_read
from . import adapting

VALIDATION_SEED = 2**40
"""Of the runs and the random systems behind a learning curve."""
_FIRST_TRAINING_SEED = 2**52
_LEAST_STAGES, _LONGEST_STAGE = 10, 1_000_000
_EARLY_STAGES = 0.005, 0.01, 0.02, 0.05  # shares of the steps. A network that starts from nothing gains most here.
_MAX_BYTES = 4 * 2**30
_LEAST = {"learning_starts": 0, "batch_size": 2, "n_steps": 2}
_MOST = {"gamma": 0.9999, "gae_lambda": 1, "cooling": 1, "exploration_initial_eps": 1, "exploration_final_eps": 1}
_KNOWN_CHANNELS = ("buffer", "senders", "bands", "conflicts", "weights", "deadline", "error_rate", "flat_bands")
_VALID_FOR = {
    "priced": _KNOWN_CHANNELS,
    "link": _KNOWN_CHANNELS,
    "mlp": (*_KNOWN_CHANNELS, "report_delay"),
    "shared": (*_KNOWN_CHANNELS, "report_delay", "power_budget", "power"),
}


@dataclass(frozen=True)
class Recipe:
    """The settings that determine a training run. `scenario` is None for training on random systems."""

    scenario: Scenario | None
    algo: str
    network: str
    steps: int
    seed: int
    guard_slack: float | None
    settings: dict[str, Any]

    @classmethod
    def checked(
        cls,
        scenario: Scenario | None,
        algo: str,
        network: str,
        steps: int | None,
        seed: int,
        guard_slack: float | None,
        changes: Mapping[str, Any] | None,
        defaults: Mapping[str, Any] | None = None,
    ) -> Recipe:
        """Validate the arguments and return a recipe.

        Settings are read from `defaults.toml`, then overridden by `defaults`, and then by `changes`. The argument
        `defaults` may also add keys that `defaults.toml` does not have.
        """
        algo = checks.choice("algo", algo.replace("_", "-") if isinstance(algo, str) else algo, ALGORITHMS)
        network = checks.choice("network", network, NETWORKS)
        if network == "shared" and (algo != "ppo" or scenario is None):
            raise ValueError("the shared network is trained on one scenario, with the algo 'ppo'.")
        if scenario is not None and (reason := refusal(scenario, _VALID_FOR[network])):
            advice = " Train the network 'shared'." if covers(scenario, _VALID_FOR["shared"]) else ""
            raise ValueError(f"the {network} network {reason}.{advice}")
        steps = None if steps is None else checks.integer("steps", steps, 1)
        settings = _usual_settings(scenario, algo, network, steps)
        settings |= _checked_defaults(algo, defaults or {}, settings)
        usual_steps = settings.pop("steps")
        settings |= _checked_changes(algo, {} if changes is None else changes, settings)
        rollout = _rollout(algo, settings)
        steps = steps or usual_steps
        recipe = cls(
            scenario,
            algo,
            network,
            -(-steps // rollout) * rollout,
            checks.integer("seed", seed),
            checked_slack(guard_slack),
            settings,
        )
        if algo == EVOLUTION and network == "mlp":
            raise ValueError("evolution trains only the link network and the priced one, got 'mlp'.")
        if algo != EVOLUTION and scenario is not None:
            recipe._check_memory(scenario)
        return recipe

    @property
    def features(self) -> tuple[str, ...]:
        return features_read(self.network, self.scenario)

    @cached_property
    def evolution(self) -> Recipe | None:
        """Return the settings of the evolution strategy, which is the whole training or the fine-tuning after SB3.

        The result is None if the fine-tuning would have only a few generations.
        """
        if self.algo == EVOLUTION:
            return self
        if not (slots := int(self.settings.get("polish", 0) * self.steps)):
            return None
        polish = Recipe.checked(self.scenario, EVOLUTION, self.network, slots, self.seed, self.guard_slack, None)
        return polish if slots > 3 * _rollout(EVOLUTION, polish.settings) else None

    @property
    def all_steps(self) -> int:
        return self.steps + (self.evolution.steps if self.evolution and self.algo != EVOLUTION else 0)

    def derived_seed(self, *purpose: int) -> int:
        """Return a seed for one part of training. It is far above any evaluation seed, so the two never coincide."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=purpose)
        return _FIRST_TRAINING_SEED + int(sequence.generate_state(1, np.uint64)[0]) % _FIRST_TRAINING_SEED

    def to_dict(self) -> dict[str, Any]:
        scenario = None if self.scenario is None else self.scenario.to_dict()
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        record |= {"features": list(self.features), "scenario": scenario}
        return record | ({"polish_steps": self.all_steps - self.steps} if self.all_steps > self.steps else {})

    def stage(self, steps_done: int) -> int:
        """Return the index of the training stage after `steps_done` steps. A checkpoint is saved between stages."""
        longest = self.steps if self.algo == EVOLUTION else _LONGEST_STAGE
        early = _EARLY_STAGES if self.network == "shared" else ()
        extra = sum(steps_done >= share * self.steps for share in early)
        return extra + int(steps_done / min(self.steps / _LEAST_STAGES, longest))

    def _check_memory(self, s: Scenario) -> None:
        kept = 2 * self.settings["buffer_size"] if self.algo == "dqn" else _rollout(self.algo, self.settings)
        size = 4 * kept * Blocks(s.n_links, features=self.features).size
        if size > _MAX_BYTES:
            raise checks.TooLargeError(
                f"training would keep {size / 2**30:,.0f} GiB of observations. Lower the setting "
                f"{'buffer_size' if self.algo == 'dqn' else 'n_envs'}, or train on fewer links: "
                "the priced network runs on any number."
            )


def _usual_settings(s: Scenario | None, algo: str, network: str, steps: int | None) -> dict[str, Any]:
    tables = adapting.defaults()
    if network == "shared" and s is not None:
        steps = steps or int(tables["shared"]["slots"] * picks_in_a_slot(s))
        return {"steps": steps} | adapting.shared_settings(s, max(int(steps / picks_in_a_slot(s)), 1))
    table = algo.removeprefix("maskable-")
    settings = tables[table] | (tables["pretrain"] if s is None else {})
    if network != "priced":
        return settings
    settings |= tables["priced"][table] | (tables["priced"]["pretrain"] if s is None else {})
    if s is None:
        return settings
    if algo == EVOLUTION:
        return settings | adapting.evolution_settings(s)
    return settings | adapting.sb3_settings(s, settings["steps"], settings["gamma"])


def _rollout(algo: str, settings: Mapping[str, Any]) -> int:
    """Return the number of env steps between two updates."""
    if algo == EVOLUTION:
        return 2 * settings["pairs"] * settings["slots"]
    return settings["n_envs"] * settings["train_freq" if algo == "dqn" else "n_steps"]


def _checked_defaults(algo: str, defaults: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in defaults.items():
        if not isinstance(value, int | float | str | None):
            raise ValueError(
                f"the setting {key} is saved in agent.json, so it must be a number or text, got "
                f"{checks.shown(value)}. Give it to the SB3 class itself."
            )
    return {**defaults, **_checked_changes(algo, {key: defaults[key] for key in usual if key in defaults}, usual)}


def _checked_changes(algo: str, changes: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(changes, Mapping):
        raise ValueError(f"settings must be a dict such as {{'gamma': 0.99}}, got {checks.shown(changes)}.")
    checks.keywords(algo, changes, defaults)
    return {
        key: checks.integer(key, value, _LEAST.get(key, 1))
        if isinstance(defaults[key], int)
        else checks.number(key, value, 0, _MOST.get(key, np.inf))
        for key, value in changes.items()
    }
