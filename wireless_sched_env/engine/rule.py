"""The class `Rule`, which describes a compiled scheduling rule, and the scratch space for applying one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaExperimentalFeatureWarning

from .. import checks
from ..capacity.independent_sets import NODE
from ..checks import Floats
from . import records as r
from .records import Array, Diagram, Model, Scheduler

RULE_SIGNATURE = numba.void(numba.from_dtype(r.LINK)[::1], numba.from_dtype(r.SLOT), numba.float64[::1])


@dataclass(frozen=True, eq=False)
class Rule:
    """A compiled scheduling rule: a kernel `scores(links, slot, parameters)`, and the settings for applying it.

    The kernel gets the non-empty queues as LINK records, in no order, and writes a score into each. It may write to its
    `parameters`. Of the links that can send, the one with the highest score is picked.
    """

    name: str
    scores: Any
    parameters: Floats = field(default_factory=lambda: np.zeros(0))
    features: tuple[str, ...] = ()
    ties: str = "random"
    guard_slack: float | None = None
    throughput_window: float = r.THROUGHPUT_WINDOW
    queue_blind: bool = False  # It sees every link, and may pick an empty queue.
    separable: bool = False  # A pick changes no other link's rank.
    exact: bool = False  # It takes the schedule with the largest sum of the scores at the slot's start.
    diagram: Array = None  # The graph's independent sets, for an exact rule.
    may_idle: bool = False  # Under a power budget, a link with a score below 0 does not send.
    scores_off_links: bool = False  # Under delayed CSI, its scores rank the links that are reported OFF too.
    seen_window: float | None = None
    # If each phase has its own part of the parameters: where each part starts, and where the last one ends.
    phase_starts: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.phase_starts and "phase" not in self.features:
            object.__setattr__(self, "features", (*self.features, "phase"))

    @classmethod
    def of_phases(cls, rules: Sequence[Rule]) -> Rule:
        """Return one rule that acts in each phase like that phase's rule.

        The rules may differ only in their parameters.
        """
        first = rules[0]
        if any(rule.scores is not first.scores or rule.features != first.features for rule in rules):
            raise ValueError(f"{first.name} cannot run with these `phases`, as it takes another form in some of them.")
        if all(np.array_equal(rule.parameters, first.parameters) for rule in rules):
            return first
        starts = tuple(np.cumsum([0, *(len(rule.parameters) for rule in rules)]).tolist())
        return replace(first, parameters=np.concatenate([rule.parameters for rule in rules]), phase_starts=starts)

    def scheduler(
        self, n_links: int, priority_scale: float = 1.0, *, picks: bool = False, late: bool = False,
        may_idle: bool = False,
    ) -> Scheduler:  # fmt: skip
        """Return a new `Scheduler`, which holds the rule's settings and the scratch space for applying it.

        Set `picks` if the kernels will record a slot's picks, as they do with several senders, conflicts, weights and
        the like. The result then includes the decision diagram of the conflict graph's independent sets, which is empty
        if the rule has none. `late` means that CSI is delayed, and `may_idle` that sending nothing is allowed.
        """
        slack = r.NO_GUARD if self.guard_slack is None else self.guard_slack
        links = np.zeros(n_links, r.LINK)
        links["priority"] = 1
        nodes = np.zeros(0, NODE) if self.diagram is None else np.array(self.diagram)
        room = np.zeros(len(nodes)), np.zeros(n_links), np.zeros(n_links + 1, np.uint32)
        return Scheduler(
            np.array(self.parameters, np.float64),
            feature_codes(self.features),
            self.queue_blind,
            self.separable and not self.queue_blind and "picks_left" not in self.features,
            self.exact,
            True if late else None,
            self.scores_off_links,
            self.may_idle if may_idle else None,
            n_links if may_idle else 0,
            bool({"picks_left", *r.REPORT_FEATURES} & set(self.features)),
            r.TIE_RULES.index(self.ties),
            slack * priority_scale if slack > 0 else float(slack),
            links,
            np.array([(n_links, 0, -1, 0.0, slack)], r.SLOT),
            np.zeros(2 * n_links, np.uint32),
            Diagram(nodes, *room) if picks else None,
            np.array(self.phase_starts, np.int64),
        )

    def bound(self, dispatcher: Any, *arguments: Any) -> Callable[..., int]:
        """Return a kernel's machine code, as `compiler.bound` does, for arguments that include a rule.

        The rule is passed as a function pointer, so one compiled loop serves all rules.
        """
        types = numba.types.FunctionType(RULE_SIGNATURE), *(numba.typeof(argument) for argument in arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
            self.scores.compile(RULE_SIGNATURE)
            return partial(dispatcher.compile(types), self.scores)

    def bad_score(self) -> ValueError:
        return ValueError(f"the rule {checks.shown(self.name)} gave a link the score NaN. Does it divide 0 by 0?")


def scheduler_for(rule: Rule, model: Model, n_links: int) -> Scheduler:
    terms, late = model.terms, model.reporting is not None
    scale = terms.priority_scale if terms else 1.0
    return rule.scheduler(n_links, scale, picks=terms is not None, late=late, may_idle=model.may_idle)


def feature_codes(names: tuple[str, ...]) -> Array:
    return np.array([r.FEATURES.index(name) for name in names], np.int64)
