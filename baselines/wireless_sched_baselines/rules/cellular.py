"""The schedulers that papers on cellular systems compare with. docs/baselines.md gives their sources.

W is a link's head-of-line delay, and mu the mean of its channel.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wireless_sched_env import Scenario, checks
from wireless_sched_env.checks import Floats
from wireless_sched_env.engine import Array, Record, kernel

from .base import Baseline


@kernel
def _max_rate(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.rate


class MaxRate(Baseline, name="max-rate", scores=_max_rate):
    """The largest S among the non-empty queues."""


@kernel
def _proportional_fair(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.rate / max(link.throughput, 1e-30)


class ProportionalFair(Baseline, name="proportional-fair", scores=_proportional_fair):
    """The largest S over the link's recent throughput."""

    features = ("throughput",)


@kernel
def _max_weight_alpha(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.queue ** parameters[0] * link.rate


class MaxWeightAlpha(Baseline, name="max-weight-alpha", scores=_max_weight_alpha, throughput_optimal=True):
    """The largest Q^alpha x S, by default with alpha = 0.5."""

    def __init__(self, env: Any = None, *, alpha: float = 0.5, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.alpha = checks.number("alpha", alpha, 1e-3, 16)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        return np.array([self.alpha])


@kernel
def _m_lwdf(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.head_of_line * link.rate / link.mean_rate


class MLWDF(Baseline, name="m-lwdf", scores=_m_lwdf):
    """Modified largest weighted delay first: the largest W x S / mu."""

    features = ("head_of_line", "mean_rate")


class _WithTarget(Baseline):
    features = ("head_of_line", "mean_rate")

    def __init__(self, env: Any = None, *, target_delay: float = 50, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.target_delay = checks.number("target_delay", target_delay, 1e-3)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        return np.array([self.target_delay])


@kernel
def _exp_rule(links: Array, slot: Record, parameters: Array) -> None:
    a, total = 6 / parameters[0], 0.0
    for link in links:
        total += link.head_of_line
    damping = 1 + math.sqrt(a * total / len(links))
    for link in links:  # The score is the formula's logarithm, which cannot overflow.
        link.score = math.log(link.rate / link.mean_rate) + a * link.head_of_line / damping


class ExpRule(_WithTarget, name="exp-rule", scores=_exp_rule):
    """The largest (S / mu) exp(a W / (1 + sqrt(mean of a W))), with a = 6 / target_delay."""


@kernel
def _log_rule(links: Array, slot: Record, parameters: Array) -> None:
    for link in links:
        link.score = link.rate / link.mean_rate * math.log(1.1 + 5 * link.head_of_line / parameters[0])


class LogRule(_WithTarget, name="log-rule", scores=_log_rule):
    """The largest (S / mu) log(1.1 + 5 W / target_delay)."""
