"""Running a built-in rule on an env whose action is a score for each link.

The rule's picks for the slot are simulated, and earlier picks get higher scores.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from wireless_sched_env import Scenario
from wireless_sched_env.checks import Ints, Observations
from wireless_sched_env.engine import Rule
from wireless_sched_env.observations import QUEUES, RATES, Blocks


def scores_from_picks(
    rule: Rule, s: Scenario, obs: Observations, features: tuple[str, ...], pick: Callable[[Observations], Ints]
) -> NDArray[np.float32]:
    """Return the action for an env with `action="scores"` that reproduces the rule's picks, for each observation.

    `pick` is a function that returns the rule's links for a batch of observations of an env with `action="link"`.
    """
    if s.bands > 1 and (stale := {"head_of_line", "expiring"} & set(rule.features)):
        raise ValueError(
            f"{rule.name} reads {min(stale)} anew for each band, which one observation of the slot does not show. "
            "Use an env with action='link', or `evaluate`."
        )
    rows, graph = np.arange(len(obs)), s.conflicts is not None
    of_slot, of_pick = Blocks(s.n_links, s.bands, True, features), Blocks(s.n_links, features=features)
    shown = of_pick.joined({name: of_slot.of(obs, name) for name in of_pick.names})
    queues, rates = of_pick.of(shown, QUEUES), of_pick.of(shown, RATES)
    # Only these two kinds of rule leave a chance unused, and only minus infinity tells the env to do so.
    wasteful = rule.queue_blind or (rule.exact and s.bands > 1)
    scores = np.full((len(obs), s.bands, s.n_links), -np.inf if wasteful else -1, np.float32)
    ends, others = np.concatenate([s.sharing.pairs, s.sharing.pairs[:, ::-1]]).T
    picks, late = s.n_links if graph else max(s.senders, s.bands), s.report_delay is not None
    going = np.ones(len(obs), np.bool_)  # whose slot has not ended
    for turn in range(picks):
        band = turn if s.bands > 1 else 0
        if s.bands > 1:
            rates[:] = of_slot.of(obs, RATES, band)
        if "picks_left" in features:
            of_pick.of(shown, "picks_left")[:] = picks - turn
        actions = pick(shown.copy())
        links = np.minimum(actions, s.n_links - 1)
        sent = np.minimum(queues[rows, links], rates[rows, links]) * (actions < s.n_links)
        useful = going & (actions < s.n_links) & ((queues[rows, links] if late else sent) > 0)
        scores[rows[useful], band, links[useful]] = 1 - turn / picks
        if late:  # A pick that seems to send nothing still meets a true channel, and plus infinity asks for one.
            asked = going & (actions < s.n_links) & ((s.bands > 1) | (of_slot.of(obs, QUEUES)[rows, links] == 0))
            asked &= ~useful | rule.exact
            scores[rows[asked], band, links[asked]] = np.inf
        queues[rows, links] -= 0 if rule.exact else sent
        if s.bands > 1:
            continue
        row, pair = np.nonzero(ends == links[:, None])
        for block in (queues, rates) if late else (rates,):
            block[rows, links] = block[row, others[pair]] = 0
        going &= useful & (queues if late else queues * rates).any(axis=1) if graph else actions < s.n_links
        if not going.any():
            break
    return scores.reshape(len(obs), -1)
