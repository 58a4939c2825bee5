"""The classes of trained agents. They run without torch, and always pick the link with the highest score."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wireless_sched_baselines.rules.compiled import CompiledPolicy
from wireless_sched_baselines.rules.layout import Layout
from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import STATIC_FEATURES, Rule
from wireless_sched_env.envs.guard import Guard
from wireless_sched_env.envs.settings import checked_slack
from wireless_sched_env.observations import QUEUES, RATES, Blocks

from . import storage
from .networks import ALGORITHMS, COMPILED, EVOLUTION, NETWORKS, features_read
from .priced_inputs import DEADLINE_FEATURES
from .priced_rule import faded
from .storage import Tensors
from .structure import shared_blocks

SCORER = "scorer."
"""What the names of an agent's own tensors start with. A checkpoint holds others too."""
_MLP_WIDTH = 64


class Agent:
    """A trained scheduling policy, as `train` and `load` return it.

    Attributes:
        record: How the agent was trained, and its learning curve, as `agent.json` holds them.
        scenario: What it was trained on, or None for random systems.
    """

    name: str
    labels: tuple[str, ...]
    guard_slack: float | None

    def _adopt(self, record: Mapping[str, Any], scenario: Scenario | None, weights: Tensors) -> None:
        self.record, self.scenario, self._weights = dict(record), scenario, weights
        self.guard_slack = checked_slack(record["guard_slack"])
        algo, network = record["algo"], record["network"]
        self.name = f"{algo} ({network})" if network in ("mlp", "shared") else algo
        if algo != EVOLUTION and network in COMPILED and COMPILED[network].READS_LAWS:
            self.labels = ("told laws", "polished") if "polish_steps" in record else ("told laws",)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `load` opens."""
        tensors = {SCORER + name: tensor for name, tensor in self._weights.items()}
        storage.write(folder, self.record, tensors, overwrite=overwrite)


class LinkAgent(Agent, CompiledPolicy):
    """A network that scores links. `evaluate` runs it in the compiled loop."""

    def __init__(
        self,
        record: Mapping[str, Any],
        scenario: Scenario | None,
        weights: Tensors,
        env: Any = None,
        *,
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        self._adopt(record, scenario, _checked_weights(weights, COMPILED[record["network"]].SHAPES))
        CompiledPolicy.__init__(self, scenario if env is None else env, ties=ties, seed=seed)
        self.features = self._features_on(self._layout.scenario)
        self.may_idle, self.scores_off_links = shared_blocks(1, self.features).may_idle, "report_age" in self.features
        if env is None:  # Or twice as many links would pass as extra features.
            self.read(Layout(scenario, tuple(name for name in self.features if name not in STATIC_FEATURES)))

    def for_env(self, env: Any) -> LinkAgent:
        """Return a copy of the agent whose `predict` reads this env's observations, in place of its training env's."""
        return LinkAgent(self.record, self.scenario, self._weights, env, ties=self.ties)

    def rule(self) -> Any:
        return COMPILED[self.record["network"]].score_links

    def reads_laws(self, scenario: Scenario) -> bool:
        return COMPILED[self.record["network"]].READS_LAWS

    def check_scenario(self, scenario: Scenario) -> None:
        own = self._weights.get("own.weight")
        if own is not None and len(own) not in (1, scenario.n_links):
            raise ValueError(
                f"this agent has learned weights for each of {len(own)} links, but {scenario.name} has "
                f"{scenario.n_links}. Train one on {scenario.name}, or use the priced network, which fits any N."
            )

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        return dataclasses.replace(super().compiled(scenario, n_links, slack), features=self._features_on(scenario))

    def _features_on(self, scenario: Scenario | None) -> tuple[str, ...]:
        """Return the observation features that the agent needs on this scenario.

        The "shared" network needs the features that it was trained with, except that the features for deadlines are
        included only if this scenario has deadlines.
        """
        read = features_read(self.record["network"], scenario)
        if self.record["network"] != "shared":
            return read
        trained = (name for name in self.record["features"] if name not in DEADLINE_FEATURES)
        return (*(name for name in read if name in DEADLINE_FEATURES), *trained)

    def _needed(self, scenario: Scenario | None) -> Scenario:
        if scenario is None and type(self) is LinkAgent:
            raise ValueError("this agent has no system of its own. Tell it yours: agent.for_env(env).")
        return super()._needed(scenario)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        self.check_scenario(s := self._needed(scenario))
        if not self.may_idle and s.power_budget is not None:
            s = s.replace(power_budget=None, power=None)  # It knows nothing of power, and spends what it likes.
        if not self.scores_off_links and s.report_delay is not None:
            s = s.replace(report_delay=None)  # It takes a report for the channel.
        network, weights = COMPILED[self.record["network"]], self._weights
        if "fade_rate" in self.record:
            weights = faded(weights, s, self.record["fade_rate"])
        network.install(parameters := network.blank(s), weights)
        return parameters


class MlpAgent(Agent):
    """SB3's stock MLP on plain `[Q, S]`, in NumPy. It fits only systems with as many links as it was trained on."""

    features = ()

    def __init__(self, record: Mapping[str, Any], scenario: Scenario, weights: Tensors) -> None:
        n = self._n_links = scenario.n_links
        sizes = {"0": (_MLP_WIDTH, Blocks(n).size), "2": (_MLP_WIDTH, _MLP_WIDTH), "4": (n, _MLP_WIDTH)}
        shapes: dict[str, tuple[int, ...]] = {f"{layer}.weight": size for layer, size in sizes.items()}
        shapes |= {f"{layer}.bias": size[:1] for layer, size in sizes.items()}
        self._adopt(record, scenario, _checked_weights(weights, shapes))
        self._trained_on = scenario.name

    def check_scenario(self, scenario: Scenario) -> None:
        if scenario.n_links != self._n_links:
            raise ValueError(
                f"this MLP agent was trained on the {self._n_links} links of {self._trained_on}, but {scenario.name} "
                f"has {scenario.n_links}. Train one on {scenario.name}, or use the link network, which fits any N."
            )

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        """Return the link to serve, for one observation or a batch. Action masks are computed from the observation."""
        given, blocks = np.asarray(observation, np.float32), Blocks(self._n_links)
        if given.ndim not in (1, 2) or given.shape[-1] != blocks.size:
            raise ValueError(
                f"this MLP agent reads [Q, S] of {self._n_links} links, got an array of shape {given.shape}."
            )
        obs = np.atleast_2d(given)
        assert self.scenario is not None
        scores, queues, rates = self._scores(obs), blocks.of(obs, QUEUES), blocks.of(obs, RATES)
        guard = Guard.of(self.scenario, queues, rates, self.guard_slack)
        if self.record["algo"] == "maskable-ppo":
            scores = np.where(guard.allowed, scores, -np.inf)
        actions = scores.argmax(axis=1)
        if self.guard_slack is not None:
            actions = guard.applied(actions)
        return (actions if given.ndim == 2 else actions[0]), None

    def _scores(self, values: NDArray[Any]) -> NDArray[Any]:
        for layer in "024":
            values = values @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]
            if layer != "4":
                values = np.maximum(values, 0) if self.record["algo"] == "dqn" else np.tanh(values)
        return values


def scorer_of(tensors: Tensors) -> Tensors:
    return {name.removeprefix(SCORER): tensor for name, tensor in tensors.items() if name.startswith(SCORER)}


def make_agent(record: Mapping[str, Any], scenario: Scenario | None, tensors: Tensors) -> LinkAgent | MlpAgent:
    checks.choice("algo", record["algo"], ALGORITHMS)
    network = checks.choice("network", record["network"], NETWORKS)
    features = list(features_read(network, scenario))
    if record["features"] != features and not (network == "shared" and scenario is None):
        raise ValueError(f"its network reads the features {features}, got {checks.shown(record['features'])}.")
    if "fade_rate" in record:
        checks.number("fade_rate", record["fade_rate"], 1, 1e9)
        if network != "priced":
            raise ValueError(f"only the priced network has a fade_rate, and this is the {network} network.")
    if network in COMPILED:
        return LinkAgent(record, scenario, scorer_of(tensors))
    if scenario is None:
        raise ValueError("an MLP agent needs the scenario that it was trained on.")
    return MlpAgent(record, scenario, scorer_of(tensors))


def _checked_weights(weights: Tensors, shapes: Mapping[str, tuple[int | None, ...]]) -> Tensors:
    for name, shape in shapes.items():
        found = weights[name].shape if name in weights else ()
        if len(found) != len(shape) or any(size not in (None, own) for size, own in zip(shape, found, strict=True)):
            raise ValueError(f"the tensor {SCORER}{name} must have the shape {shape}, got {found or 'none'}.")
        if not np.isfinite(weights[name]).all():
            raise ValueError(f"the tensor {SCORER}{name} is not finite. Training diverged: lower the learning_rate.")
    return weights
