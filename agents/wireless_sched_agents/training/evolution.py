"""Training a network by an evolution strategy in the compiled loop, on one scenario or on random systems.

The strategy uses antithetic sampling. Each trial runs a random perturbation of the weights and its negative on the same
arrivals and channels, and compares the logarithms of their costs. This optimises the steady-state cost directly. It
needs no critic and no discount factor, both of which work poorly when delays are long.
"""

from __future__ import annotations

import math

import numpy as np

from wireless_sched_env import Scenario, get_family
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.io.terminal import progress_bar

from ..inference.agents import LinkAgent, MlpAgent, scorer_of
from ..inference.networks import COMPILED
from ..inference.storage import Tensors
from .checkpoints import Journal
from .random_systems import random_system
from .recipe import Recipe
from .starts import first_weights
from .trials import Trials, best_of, on_threads

_REACH = {"first.weight": 0.4, "first.bias": 0.4, "last.weight": 0.6, "direct.weight": 1.0}
"""How far each tensor is moved. A second layer stays as it is, as fewer weights are searched faster."""
_CLIP = 0.1
"""The largest difference of logs that counts, so that no one system leads a generation."""
_MOMENTUM, _MEMORY = 0.8, 0.95
_WARM_UP = 2_000
_TEST_SHARE = 0.02
_SYSTEM, _GENERATION, _TEST = range(3, 6)


def evolve(journal: Journal) -> LinkAgent | MlpAgent:
    """Run the recipe's evolution strategy, and return the agent.

    If it follows SB3 training, the strategy starts from the SB3 agent or from the usual initial weights, whichever
    costs less.
    """
    recipe = journal.recipe.evolution
    assert recipe is not None
    before, settings, state = journal.recipe.all_steps - recipe.steps, recipe.settings, journal.state
    done, stride = journal.steps_done - before, 2 * settings["pairs"] * settings["slots"]
    shapes, resumed = COMPILED[recipe.network].SHAPES, "weights" in state
    start = _tensors(state.get("start", state["weights"]), shapes) if resumed else first_weights(recipe, journal.spend)
    systems = _systems(recipe, start, state["queues"] if resumed else None, journal.progress)

    def better(first: Tensors, second: Tensors, test: int) -> Tensors:
        slots = math.ceil(_TEST_SHARE * recipe.steps / len(systems))
        return (first, second)[best_of((first, second), systems, recipe.derived_seed(_TEST, test), slots)]

    if before and not resumed:
        learned = scorer_of(state)
        start = better(start, learned, 0)
        journal.note(polished="the learned agent" if start is learned else "the best rule")
    weights = np.array(state["weights"]) if resumed else _flat(start, shapes)
    momentum, spread = (
        np.array(state[key]) if resumed else 0 * weights[:n] for key, n in (("momentum", None), ("spread", 1))
    )
    reach = _flat({name: np.full(shape, _REACH.get(name, 0.0)) for name, shape in shapes.items()}, shapes)

    def keep(tensors: Tensors) -> LinkAgent | MlpAgent:
        for system in systems:
            journal.spend(system.uncounted_slots)
            system.uncounted_slots = 0
        queues = np.concatenate([system.queues for system in systems])
        own = {"weights": weights, "start": _flat(start, shapes), "momentum": momentum, "spread": spread}
        return journal.keep(before + done, tensors, own | {"queues": queues})

    if not state:
        keep(start)
    with progress_bar("training evolution", recipe.steps, journal.progress) as report:
        for generation in range(done // stride, recipe.steps // stride):
            fade = min(1, 2 * (1 - done / recipe.steps))
            cooled = reach * (1 - settings.get("cooling", 0) * (1 - fade))
            slope = _slope(recipe, generation, systems, weights, cooled)
            momentum = _MOMENTUM * momentum + (1 - _MOMENTUM) * slope
            spread = _MEMORY * spread + (1 - _MEMORY) * np.mean(slope**2)
            rate = settings["learning_rate"] * fade
            weights = weights - rate * cooled * momentum / np.sqrt(spread / (1 - _MEMORY ** (generation + 1)) + 1e-30)
            done += stride
            report(done)
            if done < recipe.steps and recipe.stage(done) > recipe.stage(done - stride):
                keep(_tensors(weights, shapes))
    last = _tensors(weights, shapes)
    return keep(better(last, start, 1) if recipe.scenario else last)


def _slope(recipe: Recipe, generation: int, systems: list[Trials], weights: Floats, reach: Floats) -> Floats:
    """Estimate the gradient of the mean log cost with respect to the weights, up to a constant factor."""
    rng, settings = np.random.default_rng(recipe.derived_seed(_GENERATION, generation)), recipe.settings
    directions = rng.standard_normal((settings["pairs"], len(weights)))
    chosen, rises = np.resize(rng.permutation(len(systems)), len(directions)), np.zeros(len(directions))
    shapes, first_seed = COMPILED[recipe.network].SHAPES, int(rng.integers(2**62, 2**63))

    def run(place: int) -> None:
        for pair in np.flatnonzero(chosen == place).tolist():
            change = settings["noise"] * reach * directions[pair]
            both = (_tensors(weights + sign * change, shapes) for sign in (1, -1))
            up, down = (systems[place].log_cost(each, first_seed + pair, settings["slots"]) for each in both)
            systems[place].move_on()
            rises[pair] = up - down

    on_threads(run, np.unique(chosen))
    return (np.clip(rises, -_CLIP, _CLIP)[:, None] * directions).sum(axis=0)


def _systems(recipe: Recipe, weights: Tensors, queues: Ints | None, progress: bool) -> list[Trials]:
    """Return the training systems, with their queues from a checkpoint or else from a warm-up."""
    systems, start = [], 0
    with progress_bar("warming up", recipe.settings["n_envs"], progress) as report:
        for index in range(recipe.settings["n_envs"]):
            seed = recipe.derived_seed(_SYSTEM, index)
            system = Trials(recipe.scenario or _drawn(recipe, index, seed), recipe)
            if queues is None:
                system.log_cost(weights, seed, max(_WARM_UP, recipe.settings["slots"]))
                system.move_on()
            else:
                system.queues = queues[start : start + len(system.queues)]
                start += len(system.queues)
            systems.append(system)
            report(index)
    return systems


def _drawn(recipe: Recipe, index: int, seed: int) -> Scenario:
    """Draw the training system for env number `index`.

    The settings `cells_share` and `graphs_share` give the shares of envs whose systems come from the families Cells and
    Graphs. The other systems come from `random_system`.
    """
    place, cells = (index + 0.5) / recipe.settings["n_envs"], recipe.settings.get("cells_share", 0)
    if place < cells + recipe.settings.get("graphs_share", 0):
        return get_family("Cells" if place < cells else "Graphs").draw(seed)
    return random_system(seed, kind="any" if recipe.network == "priced" else "iid")


def _flat(weights: Tensors, shapes: dict[str, tuple[int, ...]]) -> Floats:
    return np.concatenate([weights[name].T.ravel() for name in shapes], dtype=np.float64)


def _tensors(values: Floats, shapes: dict[str, tuple[int, ...]]) -> Tensors:
    tensors, start = {}, 0
    for name, shape in shapes.items():
        tensors[name] = values[start : (start := start + math.prod(shape))].reshape(shape[::-1]).T
    return tensors
