"""The base class of the built-in baselines, which holds each one's compiled scoring function and registers its name."""

from __future__ import annotations

from typing import Any, ClassVar

from wireless_sched_env import Scenario

from .compiled import CompiledPolicy

BASELINES: dict[str, type[CompiledPolicy]] = {}
UNWEIGHTED = "ignores any weights and error rates"

# Pick by pick, a rule finds the best sum of its scores among senders, but not on bands or on a graph.
_PICK_BY_PICK = ("senders", "buffer", "weights", "deadline", "error_rate")


class Baseline(CompiledPolicy):
    """The base class of the shipped rules.

    `class Rule(Baseline, name="rule", scores=function)` defines a rule from a compiled function that scores links, and
    registers it under that name.
    """

    separable = True

    law_free = False  # It knows nothing of the model, except the error rates in max-weight's score.

    _scores: ClassVar[tuple[Any]]  # In a tuple, as a kernel would bind like a method.

    def __init_subclass__(cls, name: str | None = None, scores: Any = None, throughput_optimal: bool = False) -> None:
        if name is not None:
            cls.name, cls._scores = name, (scores,)
            if "proven_for" not in vars(cls):  # Other scores do not inherit a proof.
                cls.proven_for = _PICK_BY_PICK if throughput_optimal else None
            BASELINES[name] = cls

    def rule(self) -> Any:
        return self._scores[0]

    def reads_laws(self, scenario: Scenario) -> bool:
        return not self.law_free or (bool(self.without_env) and scenario.error_rate is not None)
