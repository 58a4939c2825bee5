"""Training the link network by an evolution strategy in the compiled loop, on one scenario or on random systems.

Each trial runs a random change of the weights and its opposite on the same arrivals and channels, and compares
the logs of their costs. That aims at the steady state itself. It needs no critic and no discount, which
are what fail where delays are long.
"""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Rule, RuleRun, build_model
from wireless_sched_env.io.terminal import progress_bar

from ..inference import link_rule
from ..inference.agents import LinkAgent, MlpAgent
from ..inference.link_inputs import FEATURES, MODIFIED_MAX_WEIGHT
from .checkpoints import Journal
from .random_systems import random_system
from .recipe import Recipe

_REACH = {"first.weight": 0.4, "first.bias": 0.4, "last.weight": 0.6, "direct.weight": 1.0}
"""How far each tensor is moved. The second layer stays the identity, as fewer weights are searched faster."""
_CLIP = 0.1
"""The largest difference of logs that counts, so that no one system leads a generation."""
_MOMENTUM, _MEMORY = 0.8, 0.95
_WARM_UP = 2_000
_START, _SYSTEM, _GENERATION = range(3)


class _Trials:
    """One system, whose queues carry over from each trial to the next."""

    def __init__(self, scenario: Scenario, weights: Floats, guard_slack: float | None) -> None:
        parameters = link_rule.pack(link_rule.unflatten(weights), scenario)
        rule = Rule("in training", link_rule.score_links, parameters, FEATURES, guard_slack=guard_slack)
        self._run, self._scenario = RuleRun(build_model(scenario), rule), scenario
        self.queues = np.zeros(scenario.n_links, np.int64)

    def log_cost(self, weights: Floats, seed: int, slots: int) -> float:
        run, s = self._run, self._scenario
        run.parameters[: len(weights)] = weights
        run.seed(0, seed)
        run.restart([0], self.queues[None])
        try:
            while run.advance(slots) < slots:
                pass
        except ValueError:
            raise ValueError("training diverged: a score is NaN. Lower the learning_rate or the noise.") from None
        seen = run.reading(0)
        # Where there is no deadline, a drop counts as waiting for a whole trial.
        costs = np.where(s.link_deadlines > 0, seen.expired + seen.dropped, seen.areas + slots * seen.dropped)
        return math.log(0.01 + s.link_weights @ costs / slots)

    def move_on(self) -> None:
        self.queues = self._run.queues[0].copy()


def evolve(journal: Journal) -> LinkAgent | MlpAgent:
    recipe, settings, done = journal.recipe, journal.recipe.settings, journal.steps_done
    weights = np.array(journal.state["weights"]) if journal.state else _first_weights(recipe)
    systems = _systems(journal, weights)
    momentum = np.array(journal.state.get("momentum", np.zeros_like(weights)))
    spread = np.array(journal.state.get("spread", np.zeros(1)))
    reach = link_rule.flatten({name: np.full(shape, _REACH.get(name, 0.0)) for name, shape in link_rule.SHAPES.items()})
    stride = 2 * settings["pairs"] * settings["slots"]

    def keep() -> LinkAgent | MlpAgent:
        queues = np.concatenate([system.queues for system in systems])
        state = {"weights": weights, "momentum": momentum, "spread": spread, "queues": queues}
        return journal.keep(done, link_rule.unflatten(weights), state)

    agent = None if journal.state else keep()
    with progress_bar("training evolution", recipe.steps, journal.progress) as report:
        for generation in range(done // stride, recipe.steps // stride):
            slope = _slope(recipe, generation, systems, weights, reach)
            momentum = _MOMENTUM * momentum + (1 - _MOMENTUM) * slope
            spread = _MEMORY * spread + (1 - _MEMORY) * np.mean(slope**2)
            rate = settings["learning_rate"] * min(1, 2 * (1 - done / recipe.steps))
            weights = weights - rate * reach * momentum / np.sqrt(spread / (1 - _MEMORY ** (generation + 1)) + 1e-30)
            done += stride
            report(done)
            if done == recipe.steps or recipe.stage(done) > recipe.stage(done - stride):
                agent = keep()
    assert agent is not None
    return agent


def _slope(recipe: Recipe, generation: int, systems: list[_Trials], weights: Floats, reach: Floats) -> Floats:
    """An estimate of how the mean log cost rises with each weight, up to a common factor."""
    rng, slope = np.random.default_rng(recipe.derived_seed(_GENERATION, generation)), np.zeros_like(weights)
    for pair in range(recipe.settings["pairs"]):
        system, direction = systems[rng.integers(len(systems))], rng.standard_normal(len(weights))
        change, seed = recipe.settings["noise"] * reach * direction, recipe.derived_seed(_GENERATION, generation, pair)
        up, down = (system.log_cost(weights + sign * change, seed, recipe.settings["slots"]) for sign in (1, -1))
        system.move_on()
        slope += np.clip(up - down, -_CLIP, _CLIP) * direction
    return slope


def _first_weights(recipe: Recipe) -> Floats:
    rng = np.random.default_rng(recipe.derived_seed(_START))
    weights: dict[str, Array] = {name: np.zeros(shape) for name, shape in link_rule.SHAPES.items()}
    weights |= {name: rng.normal(0, 0.3, link_rule.SHAPES[name]) for name in ("first.weight", "first.bias")}
    return link_rule.flatten(weights | {"second.weight": np.eye(link_rule.WIDTH), "direct.weight": MODIFIED_MAX_WEIGHT})


def _systems(journal: Journal, weights: Floats) -> list[_Trials]:
    """The training systems, with their queues from the checkpoint or from a warm-up."""
    recipe, systems, start = journal.recipe, [], 0
    with progress_bar("warming up", recipe.settings["n_envs"], journal.progress) as report:
        for index in range(recipe.settings["n_envs"]):
            seed = recipe.derived_seed(_SYSTEM, index)
            system = _Trials(recipe.scenario or random_system(seed), weights, recipe.guard_slack)
            if journal.state:
                system.queues = journal.state["queues"][start : start + len(system.queues)]
                start += len(system.queues)
            else:
                system.log_cost(weights, seed, _WARM_UP)
                system.move_on()
            systems.append(system)
            report(index)
    return systems
