"""Decision maps: which link each policy picks, over the lengths of two queues."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Ints
from wireless_sched_env.engine import STATIC_FEATURES, link_statistics
from wireless_sched_env.envs.guard import Guard
from wireless_sched_env.observations import QUEUES, RATES
from wireless_sched_env.processes.process import MAX_PACKETS
from wireless_sched_env.scenarios.named import ScenarioLike

from ..evaluation.actor import Actor
from ..evaluation.fit import fitted
from ..evaluation.systems import one_system
from ..rules import names
from ..rules.compiled import CompiledPolicy, constant_features
from ..rules.policy import Policies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIRST, SECOND, EITHER, NEITHER = range(4)
_TRIES = 24  # A fair tie looks like a preference once in eight million.
_MOST_VALUES = 20_000_000


def decision_map(
    policies: Policies,
    scenario: ScenarioLike,
    *,
    links: Sequence[int] = (0, 1),
    rates: Sequence[int] | None = None,
    max_queue: int = 15,
) -> Figure:
    """Draw, for each policy, the link that it picks at each length of two queues. All other queues are empty.

    Args:
        policies: As in `compare`. Where a slot has several picks, the map is of the first.
        scenario: A Scenario, or its name, dict or file.
        links: The two links.
        rates: Their channels in that slot: by default each one's median rate when it is ON.
        max_queue: The longest queue shown.

    Example:
        >>> decision_map(["max-weight", "lcq"], "TwoLink").savefig("map.png")
    """
    from .maps import map_figure

    s, size = one_system(scenario, "a decision map"), checks.integer("max_queue", max_queue, 1, 200) + 1
    if s.n_links < 2:
        raise ValueError(f"a decision map needs two links, and {s.name} has one.")
    pair = checks.counts("links", links, 2, s.n_links - 1)
    if pair[0] == pair[1]:
        raise ValueError(f"links must be two different links, got {pair.tolist()}.")
    if size**2 * s.n_links > _MOST_VALUES:
        raise checks.TooLargeError(f"a map of {size**2:,} states of {s.n_links:,} links is too large to draw.")
    given = [_usual_rate(s, link) for link in pair] if rates is None else rates
    channels = checks.counts("rates", given, 2, MAX_PACKETS)
    maps = {name: choices(name, p, s, pair, channels, size) for name, p in names.labelled(policies).items()}
    if not maps:
        raise ValueError("a decision map needs at least one policy.")
    return map_figure(maps, s.name, pair, channels, "serves" if s.one_link else "first picks")


def choices(name: str, policy: Any, s: Scenario, pair: Ints, rates: Ints, size: int) -> Ints:
    """Return a 2-D array that says which of two links the policy picks: FIRST, SECOND, EITHER or NEITHER.

    The row is the length of the second link's queue, and the column is the length of the first link's queue.
    """
    compiled, fit = isinstance(policy, CompiledPolicy), fitted(name, policy, s)
    features = fit.features
    if not fit.setup.memoryless or hasattr(getattr(fit.policy, "policy", fit.policy), "lstm_actor"):
        raise ValueError(
            f"{checks.shown(name)} has a frame stack or a wrapper, or is recurrent, so it may read past slots, which "
            "the lengths of the queues do not fix. If it does not, map a function of raw observations."
        )
    fixed = (*STATIC_FEATURES, "start_queue")
    read = policy.compiled(s, s.n_links, None).features if compiled else features
    if history := [feature for feature in read if feature not in (*constant_features(s), "start_queue")]:
        raise ValueError(f"{checks.shown(name)} reads {history[0]}, which the lengths of the queues do not fix.")
    features = ("start_queue",) if compiled else features
    queues, channels = np.zeros((2, size**2, s.n_links), np.float32)
    queues[:, pair[1]], queues[:, pair[0]] = np.divmod(np.arange(size**2), size)
    channels[:, pair] = rates
    blocks = replace(fit.setup.blocks(s), features=features)
    values = dict(zip(fixed, [*link_statistics(s), queues], strict=True))
    values |= {QUEUES: queues, RATES: channels}
    obs = blocks.joined({key: _padded(value, blocks.n_links) for key, value in values.items()})
    if fit.setup.preset:
        obs = np.log1p(obs)
    slack, useful = fit.setup.guard_slack, (queues > 0) & ((channels > 0) | (s.report_delay is not None))
    guard = Guard.of(s, queues, channels, slack)
    masks = np.tile(_padded(guard.allowed, blocks.n_links), blocks.bands_shown).view(np.int8)
    budgeted, shown = s.power_budget is not None, fit.setup.settings(s).observed
    if budgeted and not fit.setup.scored:
        masks = np.pad(masks, ((0, 0), (0, 1)), constant_values=1)
    act = Actor(replace(fit, policy=policy.for_scenario(s, features)) if compiled else fit)
    picks = np.array([act(shown(obs.copy(), [s] * len(obs)), masks.copy()) for _ in range(_TRIES)])
    if fit.setup.scored:  # The env breaks ties at random.
        scores = np.where(useful, picks[..., : s.n_links], -np.inf)
        picks = np.array([scores.argmax(axis=2), s.n_links - 1 - scores[..., ::-1].argmax(axis=2)])
        picks = np.concatenate(np.where(budgeted & (scores.max(axis=2) < 0), blocks.n_links, picks))
    if slack is not None or fit.setup.preset:
        guard = guard._replace(allowed=_padded(guard.allowed, blocks.n_links))
        picks = guard.applied(picks)
    first, second = ((picks == link).any(axis=0) for link in pair)
    found = np.select([first & second, first, second], [EITHER, FIRST, SECOND], NEITHER)
    return np.where(useful.any(axis=1), found, NEITHER).reshape(size, size)


def _padded(by_link: Any, n_links: int) -> Any:
    """Pad per-link values with zeros, up to the number of links of a padded env."""
    return np.pad(by_link, [(0, 0)] * (by_link.ndim - 1) + [(0, n_links - by_link.shape[-1])])


def _usual_rate(s: Scenario, link: int) -> int:
    values, probabilities = s.channels[link].marginal()
    on = np.cumsum(probabilities * (values > 0))
    return int(values[np.searchsorted(on, on[-1] / 2 * (1 + 1e-9))])
