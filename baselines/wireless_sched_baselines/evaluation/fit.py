"""Checking that a policy is compatible with a system, and finding the observations that it needs."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, Space

from wireless_sched_env import Scenario, checks
from wireless_sched_env.envs.settings import LAW_FEATURES, STAMP, checked_slack

from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy
from .env_batch import PASS_THE_ENV, wrapped
from .own_env import OwnEnv, SignedLogarithm
from .setups import Setup, Shapes, Stacking, joined, shapes_of
from .trained import NO_KEYWORDS, parameters_of, with_setup
from .wrappers import chain_of, may_change_the_system

_STATE_IT = "Say how it was trained, with the observation, features, frame_stack or wrapper of `as_trained`."


@dataclass(frozen=True)
class Fitted:
    """A policy that has been checked against a system.

    `setup.features` names the observation features that the policy is given. It is empty for a compiled policy.
    """

    policy: Any
    scenario: Any  # a Scenario or an OwnEnv
    setup: Setup
    action_space: Space[Any]  # of its env, with the wrappers on

    @property
    def on_own_env(self) -> bool:
        return isinstance(self.scenario, OwnEnv)

    @property
    def n_links(self) -> int | None:
        return None if self.on_own_env else self.setup.blocks(self.scenario).n_links

    @property
    def features(self) -> tuple[str, ...]:
        return self.setup.features or ()

    @property
    def reads_debt(self) -> bool:
        """Whether the policy sees the virtual queue of a power budget."""
        s, policy = self.scenario, self.policy
        if s.power_budget is None:
            return False
        read = policy.compiled(s, s.n_links, None).features if isinstance(policy, CompiledPolicy) else self.features
        return "debt" in read

    @property
    def told_the_laws(self) -> bool | None:
        """Whether the policy knows the model, that is, the distributions of arrivals, channels or errors.

        It is None for a Python policy that observes none of the model's parameters, because such a policy may still
        have been computed from them.
        """
        if isinstance(self.policy, CompiledPolicy):
            known: Any = self.policy._layout.scenario if self.on_own_env else self.scenario
            return self.policy.reads_laws(known)
        return True if set(self.features) & set(LAW_FEATURES) else None


def fitted(name: str, policy: Policy, s: Scenario | OwnEnv, usual: Setup | None = None) -> Fitted:
    """Check a policy against a system, and return it with its set-up. An incompatible policy raises an error.

    `usual` gives the features and the kind of action for a Python policy that does not state its own.
    """
    if isinstance(policy, CompiledPolicy):
        if isinstance(s, OwnEnv):
            return Fitted(s.reading(policy), s, Setup(guard_slack=checked_slack(policy.guard_slack)), s.action_space)
        policy.check_scenario(s)
        return Fitted(policy, s, Setup(features=(), guard_slack=checked_slack(policy.guard_slack)), Discrete(s.n_links))
    trained, usual = with_setup(name, policy), usual or Setup()
    policy, own = trained.policy, trained.setup
    setup = replace(replace(own, features=()), **usual.keywords() | own.keywords())
    if own.deterministic is None and "deterministic" in parameters_of(policy):
        setup = replace(setup, deterministic=usual.deterministic)
    if setup.sampled and "deterministic" not in parameters_of(policy):
        raise ValueError(f"{checks.shown(name)} takes no argument `deterministic`, so it cannot be asked to sample.")
    fit, kinds = (_on_own_env if isinstance(s, OwnEnv) else _on_scenario)(name, policy, s, setup)
    setup, about_the_system = fit.setup, _other_system(setup, kinds, s.kinds if isinstance(s, OwnEnv) else [])
    for sentence in setup.assumed + (() if trained.states_wrappers and not setup.own_env else about_the_system):
        warnings.warn(f"{checks.shown(name)}: {sentence}", stacklevel=2)
    return replace(fit, setup=replace(setup, assumed=setup.assumed + about_the_system))


def _on_scenario(name: str, policy: Any, s: Any, setup: Setup) -> tuple[Fitted, list[type]]:
    """Check a Python policy against a scenario. Return the `Fitted` policy and the classes of its wrappers."""
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(s)
    if setup.wrapped_unseen:
        raise ValueError(
            f"{checks.shown(name)}: a wrapper changed the observations that it was trained on. "
            "Evaluate as_trained(model, wrapper=f), where f puts the same Gymnasium wrappers around an env."
        )
    if setup.max_links and s.n_links > setup.max_links:
        raise checks.TooLargeError(
            f"{checks.shown(name)} was made for up to {setup.max_links:,} links, but {s.name} has {s.n_links:,}. "
            f"Train it on an env with max_links={s.n_links} or more. If its network takes any number of links, "
            "evaluate a function that calls it, with no max_links."
        )
    if setup.wrapper is None:
        settings, kinds = setup.settings(s), []
        observations, actions = settings.observation_space(), settings.action_space()
    else:
        env = wrapped(setup.wrapper, setup.env(s))
        observations, actions, kinds = env.observation_space, env.action_space, list(map(type, chain_of(env)[1:]))
    fit = Fitted(policy, s, setup, policy.action_space if setup.vec_wrappers else actions)
    if setup.vec_wrappers is None:
        _check_spaces(name, fit, _transformed(name, fit, shapes_of(observations)))
    return fit, kinds


def _on_own_env(name: str, policy: Any, own: Any, setup: Setup) -> tuple[Fitted, list[type]]:
    """Check a policy against a custom env. Only the policy's wrappers and normalisation can be added to that env."""
    for key, value in setup.keywords().items():
        wanted = key == "guard_slack" or (key not in ("reward", "preset") and key in own.keywords and value)
        if wanted and value != own.keywords.get(key):
            raise ValueError(
                f"{checks.shown(name)} needs {key}={value!r}, and {own.name} has {own.keywords.get(key)!r}. A custom "
                "env is run as you made it, so set that in the function that makes it."
            )
    assumed = [sentence for sentence in setup.assumed if sentence != NO_KEYWORDS]
    if setup.preset and not own.keywords.get("preset"):
        setup = replace(setup, wrapper=partial(_scaled, setup.wrapper))
        if getattr(getattr(policy, "action_space", None), STAMP, {}).get("preset"):
            assumed.append("Its preset replaced useless picks in training. Here it only scales the observations.")
    env = wrapped(setup.wrapper, own.make())
    env.close()
    setup = replace(setup, assumed=tuple(assumed), preset=own.keywords.get("preset"))
    fit = Fitted(policy, own, setup, policy.action_space if setup.vec_wrappers else env.action_space)
    if setup.vec_wrappers is None:
        given, actions = _transformed(name, fit, shapes_of(env.observation_space)), env.action_space
        shapes, its_own = (
            shapes_of(getattr(policy, "observation_space", None)),
            getattr(policy, "action_space", actions),
        )
        if shapes not in ({None: None}, given) or (type(its_own), _size(its_own)) != (type(actions), _size(actions)):
            raise ValueError(
                f"{checks.shown(name)} was made for observations of shape {joined(shapes)} and actions in {its_own}, "
                f"but {own.name} gives {joined(given)} and takes {actions}. {_STATE_IT}"
            )
    return fit, list(map(type, chain_of(env)[1:]))


def _scaled(wrapper: Any, env: Any) -> Any:
    return wrapped(wrapper, SignedLogarithm(env))


def _other_system(setup: Setup, kinds: list[type], of_the_env: list[type]) -> tuple[str, ...]:
    """Return a warning if the policy may have been trained on a different system from the one it is evaluated on."""
    if setup.own_env and setup.own_env not in [kind.__qualname__ for kind in of_the_env[:1]]:
        return (f"It was trained on {setup.own_env}, and is scored on another env. {PASS_THE_ENV}",)
    layers = list(filter(may_change_the_system, (Counter(setup.layers) | Counter(kinds)) - Counter(of_the_env)))
    if not layers:
        return ()
    names = " and ".join(kind.__name__ for kind in layers)
    return (
        f"Its set-up has {names}. If that changes the dynamics, this row is of another system than the others, "
        f"and if it changes the reward, the cost here is not that reward. {PASS_THE_ENV}",
    )


def _transformed(name: str, fit: Fitted, shapes: Shapes) -> Shapes:
    """Return the shapes of the observations after the policy's transforms, such as frame stacking."""
    s = fit.scenario
    for step in fit.setup.transforms:
        if isinstance(step, Stacking):
            shapes = {key: (*shape[:-1], shape[-1] * step.frames) for key, shape in shapes.items()}
        elif step.mean.shape != shapes.get(step.key):
            raise ValueError(
                f"{checks.shown(name)} has statistics for observations of shape {joined({step.key: step.mean.shape})}, "
                f"but {s.name} gives {joined(shapes)}. "
                f"Pass the scenario that it was trained on. {_STATE_IT}"
            )
    return shapes


def _check_spaces(name: str, fit: Fitted, given: Shapes) -> None:
    s, setup = fit.scenario, fit.setup
    shapes = shapes_of(getattr(fit.policy, "observation_space", None))
    observations_fit = shapes in ({None: None}, given)
    own, wanted = getattr(fit.policy, "action_space", None), fit.action_space
    if not isinstance(own, Space):
        own = wanted
    if type(own) is not type(wanted) or (setup.wrapper is not None and _size(own) != _size(wanted)):
        raise ValueError(f"{checks.shown(name)} has actions in {own}, but its env takes {wanted}. {_STATE_IT}")
    if observations_fit and _size(own) == _size(wanted):
        return
    blocks, budgeted = setup.blocks(s), s.power_budget is not None
    if shapes == given and isinstance(own, Discrete) and own.n == blocks.n_links + (not budgeted):
        has, trained = ("a", "without") if budgeted else ("no", "under")
        raise ValueError(
            f"{checks.shown(name)} has {own.n} actions, as if trained {trained} a power budget, but {s.name} has "
            f"{has} budget and takes {_size(wanted)}. Only under a budget is there an action that sends nothing."
        )
    if "links" in shapes and "links" in given and ("conflicts" in shapes) != ("conflicts" in given):
        kind, has = ("with", "none") if "conflicts" in shapes else ("without", "one")
        raise ValueError(f"{checks.shown(name)} was made for systems {kind} a conflict graph, but {s.name} has {has}.")
    bands, same_links = blocks.bands_shown, _size(own) == _size(wanted)
    links = blocks.n_links if same_links else _size(own) / bands
    counted = f"{links:g} links{f' on {bands} bands' * (bands > 1)}"
    if isinstance(own, Discrete) and (budgeted or not _shows_links(shapes, own.n)):
        counted = f"{own.n} actions"  # One of them may send nothing.
    values = f"{np.prod(given[None])} values" if None in given else given
    raise ValueError(
        f"{checks.shown(name)} was made for {counted} and observations of shape {joined(shapes)}, "
        f"but {s.name} has {s.n_links} links and gives {values}. "
        + (_STATE_IT if same_links else "Pass the scenario that it was trained on.")
    )


def _shows_links(shapes: Shapes, n_links: Any) -> bool:
    """Return whether flat observations of this shape could describe this number of links."""
    return None in shapes and (shapes[None] is None or np.prod(shapes[None]) % n_links == 0)


def _size(space: Space[Any]) -> int:
    return int(space.n if isinstance(space, Discrete) else np.prod(space.shape or ()))
