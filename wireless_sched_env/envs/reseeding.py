"""Reseeding an env in the middle of an episode, as planners do when they set `np_random` on a copy."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..engine import Simulator
from ..processes.process import Chain, Pmf
from ..scenarios.scenario import Scenario


def redraw(systems: Sequence[Scenario], generator: Any, simulator: Simulator | None) -> None:
    """Take all future random draws from `generator`, and keep the present queues and channels.

    `simulator` is None before the first reset, which draws its seed from the generator by itself.
    """
    if not isinstance(generator, np.random.Generator):
        raise ValueError(f"np_random must be a Generator, such as default_rng(0), got {checks.shown(generator)}.")
    if simulator is None:
        return
    simulator.redraw(generator.integers(2**63, size=len(simulator.slots)))
    if any(map(_has_hidden_state, {id(phase): phase for s in systems for phase in s.systems}.values())):
        warnings.warn(
            "a reseeded env keeps its place in each trace, the present state of each chain or fading channel, and any "
            "channels not yet reported, which observations do not show in full. A planner on such copies knows more "
            "than a policy can.",
            stacklevel=3,
        )


def _has_hidden_state(s: Scenario) -> bool:
    for law in (process.law() for process in (*s.arrivals.others, *s.channels.others)):
        if isinstance(law, Chain):
            values = np.concatenate([pmf.values for pmf in law.emissions])
            if len(np.unique(values)) < len(values):
                return True
        elif not isinstance(law, Pmf):
            return True
    return s.report_delay is not None
