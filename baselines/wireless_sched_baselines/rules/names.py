"""Finding a policy from its name, its path or its class, and labelling it for reports."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Container, Iterable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from wireless_sched_env import checks
from wireless_sched_env.envs.settings import ENV_KEYWORDS, STAMPED

from .base import BASELINES
from .policy import Policies, Policy, PolicyLike

POLICY_GROUP = "wireless_sched.policies"
AGENT_GROUP = "wireless_sched.agents"


def policy_names() -> list[str]:
    """Return the names of the baselines, and then those of the policies that installed packages offer."""
    return [*BASELINES, *(name for name in offered(POLICY_GROUP) if name not in BASELINES)]


def factory(name: str) -> Callable[..., Any]:
    name = checks.choice("policy", name, policy_names())
    return BASELINES[name] if name in BASELINES else offered(POLICY_GROUP)[name].load()


def is_shipped(name: str) -> bool:
    """Return whether a policy's name, which may have settings, belongs to a policy that ships with this project."""
    name = checks.choice("policy", name.partition(":")[0], policy_names())
    return name in BASELINES or offered(POLICY_GROUP)[name].module.startswith("wireless_sched_agents")


def from_agents(function: str) -> Callable[..., Any]:
    """Return the function `load` or `train` of the agents package.

    It is looked up by its entry point, because the baselines package must not import the agents package.
    """
    if function not in offered(AGENT_GROUP):
        raise ImportError("wireless-sched-env is on the path but not installed. Run `pip install .` in its folder.")
    return offered(AGENT_GROUP)[function].load()


def resolve(policy: PolicyLike) -> Policy:
    """Return a policy, given a name, a path, a class, an object with `predict` or a function."""
    if isinstance(policy, str) and is_name(policy):
        return _built(*policy.partition(":")[::2])
    if isinstance(policy, str | os.PathLike):
        path, setup = saved(policy)
        return from_agents("load")(path, **setup)
    if isinstance(policy, type):
        policy = policy()
    if not (hasattr(policy, "predict") or callable(policy)):
        raise ValueError(
            "a policy must be a name, a saved agent's path, an object with `predict`, or a function from a batch "
            f"of observations to actions, got {checks.shown(policy)}."
        )
    return policy


def label(given: PolicyLike, policy: PolicyLike) -> str:
    """Return the label that reports use for a policy. `given` is what the user passed, and `policy` what it became."""
    if isinstance(given, str | os.PathLike):
        return next((name for name in policy_names() if name.lower() == str(given).lower()), str(given))
    name = getattr(policy, "name", None)
    return name if isinstance(name, str) else getattr(policy, "__name__", type(policy).__name__)


def labelled(policies: Policies) -> dict[str, Policy]:
    """Return a dict from labels to resolved policies. A label that repeats gets a number."""
    if isinstance(policies, Mapping):
        if not all(isinstance(name, str) for name in policies):
            raise ValueError(f"the labels of policies must be text, got {checks.shown(list(policies))}.")
        return {name: resolve(policy) for name, policy in policies.items()}
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        raise ValueError(f"policies must be a list, or a dict from labels to policies, got {checks.shown(policies)}.")
    found: dict[str, Policy] = {}
    for given in policies:
        policy = resolve(given)
        found[unused(label(given, policy), found)] = policy
    return found


def unused(wanted: str, taken: Container[str]) -> str:
    """Return the wanted label, with the first free number appended if it is taken."""
    name, copy = wanted, 1
    while name in taken:
        copy += 1
        name = f"{wanted} ({copy})"
    return name


def saved(given: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Split a text such as "model.zip:vec_normalize=stats.pkl,features=p_off+mean_rate" into a path and a set-up."""
    text = os.fspath(given)
    path, *rest = [text] if os.path.exists(text) else re.split(r":(?=\w+=)", text, maxsplit=1)
    setup: dict[str, Any] = {}
    for key, _, value in (pair.partition("=") for part in rest for pair in re.split(r",(?=\w+=)", part)):
        checks.keywords("a saved model", [key], ["vec_normalize", "frame_stack", "wrapper", *STAMPED])
        if key == "vec_normalize":
            setup[key] = os.path.expanduser(value)
        elif key in ENV_KEYWORDS and isinstance(ENV_KEYWORDS[key].default, tuple):
            setup[key] = value.split("+") if value else []
        else:
            setup[key] = parsed(value)
    return path, setup


def parsed(text: str) -> int | float | str:
    """Convert a value from the command line to an int or a float if possible."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def is_name(given: object) -> bool:
    """Return whether this is a policy's name, perhaps misspelt, and not a path or an object."""
    if not isinstance(given, str):
        return False
    head = given.partition(":")[0]
    like_a_path = "/" in given or os.sep in given or head.lower().endswith(".zip") or given.lower().endswith(".zip")
    like_a_path = (
        like_a_path or any(map(os.path.exists, (given, head))) or (":" in given and os.path.exists(f"{head}.zip"))
    )
    return head.lower() in map(str.lower, policy_names()) or not like_a_path


def _built(name: str, settings: str) -> Policy:
    """Build the policy that a text such as "max-weight-alpha:alpha=2,ties=first" describes."""
    build = factory(name)
    pairs = [setting.partition("=") for setting in settings.split(",") if setting]
    options = {key.strip(): parsed(value.strip()) for key, _, value in pairs}
    if options:
        checks.keywords(name, options, [key for key in inspect.signature(build).parameters if key != "env"])
    return build(**options)


@cache
def offered(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}
