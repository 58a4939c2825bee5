"""The schedulers that papers on cellular systems compare with. docs/baselines.md gives their sources.

W is a link's head-of-line delay, and mu the mean of its channel. A link's target delay is its deadline, if it has one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import THROUGHPUT_WINDOW, Array, Record, inline, kernel
from wireless_sched_env.envs.settings import checked_seen_window, checked_window

from .base import UNWEIGHTED, Baseline


@kernel
def _max_rate(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.rate


class MaxRate(Baseline, name="max-rate", scores=_max_rate):
    """Serves the non-empty queue with the largest rate S."""

    law_free = True


@kernel
def _proportional_fair(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.rate / max(link.throughput, 1e-30)


class ProportionalFair(Baseline, name="proportional-fair", scores=_proportional_fair):
    """Serves the link with the largest ratio of S to its throughput, averaged over about `window` slots.

    Args:
        window: The average gives each new slot the weight 1 / window.
    """

    law_free = True
    features = ("throughput",)

    def __init__(
        self, env: Any = None, *, window: float = THROUGHPUT_WINDOW, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.throughput_window = checked_window(window)


@kernel
def _max_weight_alpha(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.queue ** parameters[0] * link.rate * link.priority


class MaxWeightAlpha(Baseline, name="max-weight-alpha", scores=_max_weight_alpha, throughput_optimal=True):
    """Serves the link with the largest Q^alpha x S, by default with alpha = 0.5.

    Args:
        alpha: Above 0. With 1 this is greedy max-weight.
    """

    law_free = True
    without_env = UNWEIGHTED

    def __init__(self, env: Any = None, *, alpha: float = 0.5, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.alpha = checks.number("alpha", alpha, 1e-3, 16)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        return np.array([self.alpha])


@kernel
def _scaled_rate(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        sent, mean_rate = min(link.queue, link.rate), max(link.seen_mean_rate, 1e-30)
        link.score = link.weight * link.queue**0.1 * sent / math.sqrt(mean_rate)


class ScaledRate(Baseline, name="scaled-rate", scores=_scaled_rate):
    """Serves the largest weight x Q^0.1 x min(Q, S) / sqrt(running mean of S). It needs no knowledge of the model.

    The mean is over the earlier slots of the episode, so `predict` needs the feature `seen_mean_rate`. A link whose
    mean is still 0 comes first when it can send.

    Args:
        window: Forget the channel's past over about so many slots, as the env's `seen_window` does.
    """

    law_free = True
    features = ("seen_mean_rate", "weight")

    def __init__(self, env: Any = None, *, window: float | None = None, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.seen_window = checked_seen_window(window)


class _WithTarget(Baseline):
    features = ("head_of_line", "mean_rate")

    def __init__(self, env: Any = None, *, target_delay: float = 50, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.target_delay = checks.number("target_delay", target_delay, 1e-3)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        """Return the common target delay, each link's weight, and the ratio of the common target to each link's own."""
        s = self._needed(scenario)
        targets = np.where(s.link_deadlines > 0, s.link_deadlines, self.target_delay)
        return np.concatenate([[self.target_delay], s.link_weights, self.target_delay / targets])


@inline
def _weight(link: Record, parameters: Array) -> float:
    return parameters[1 + link.index]


@inline
def _wait(link: Record, slot: Record, parameters: Array) -> float:
    """Return the head-of-line delay W, scaled by the ratio of the common target delay to the link's own."""
    return link.head_of_line * parameters[1 + slot.n_links + link.index]


@kernel
def _m_lwdf(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = _weight(link, parameters) * _wait(link, slot, parameters) * link.rate / link.mean_rate


class MLWDF(_WithTarget, name="m-lwdf", scores=_m_lwdf):
    """Modified largest weighted delay first: the largest weight x (W / target) x S / mu.

    Args:
        target_delay: In slots, for links with no deadline. It should be near the delays that occur.
    """


@kernel
def _exp_rule(links: Array, slot: Record, parameters: Array) -> None:
    a, total = 6 / parameters[0], 0.0
    for link in links:
        total += _wait(link, slot, parameters)
    damping = 1 + math.sqrt(a * total / len(links))
    for link in links:  # The score is the formula's logarithm, which cannot overflow.
        worth = _weight(link, parameters) * link.rate / link.mean_rate
        link.score = math.log(worth) + a * _wait(link, slot, parameters) / damping


class ExpRule(_WithTarget, name="exp-rule", scores=_exp_rule):
    """The EXP rule: the largest weight x (S / mu) exp(a W / (1 + sqrt(mean of a W))), with a = 6 / target.

    Args:
        target_delay: In slots, for links with no deadline. It should be near the delays that occur.
    """

    separable = False


@kernel
def _log_rule(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        worth = _weight(link, parameters) * link.rate / link.mean_rate
        link.score = worth * math.log(1.1 + 5 * _wait(link, slot, parameters) / parameters[0])


class LogRule(_WithTarget, name="log-rule", scores=_log_rule):
    """The LOG rule: the largest weight x (S / mu) log(1.1 + 5 W / target).

    Args:
        target_delay: In slots, for links with no deadline. It should be near the delays that occur.
    """


@kernel
def _earliest_deadline(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.head_of_line - (link.deadline if link.deadline else 2.0**40)


class EDF(Baseline, name="edf", scores=_earliest_deadline):
    """Earliest deadline first. Links with no deadline come last, the oldest packet first."""

    law_free = True
    features = ("head_of_line", "deadline")
