"""Compiling a user's own index rule."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from types import CodeType
from typing import Any

from numba.core.errors import NumbaError
from numba.extending import is_jitted

from wireless_sched_env import Scenario, checks
from wireless_sched_env.engine import (
    FEATURES,
    REPORT_FEATURES,
    RULE_SIGNATURE,
    STATIC_FEATURES,
    Array,
    Record,
    uncached,
)
from wireless_sched_env.envs.settings import LAW_FEATURES

from .compiled import CompiledPolicy


def index_rule(score: Callable[[Any], float]) -> type[CompiledPolicy]:
    """Turn `score(link)` into a policy class like `MaxWeight`, which serves the link with the highest score.

    The function is asked only about links with packets and a rate above 0. Numba compiles it, so it may use
    numbers, `math`, NumPy and constants, and call functions under `numba.njit`. Under a power budget, a link with a
    score below 0 does not send. Under delayed CSI, a rule that reads `report_age` or `expected_rate` is asked about
    links that are reported OFF too.

    Args:
        score: A function of `link`, which has `index`, `queue`, `rate`, and each of the env's features, such as
            `head_of_line` and `weight`.

    Example:
        >>> @index_rule
        ... def most_sent(link):
        ...     return min(link.queue, link.rate)
        >>> int(most_sent().predict([9, 2, 1, 2])[0])
        1
    """
    function = getattr(score, "py_func", score)
    if not inspect.isfunction(function) or len(inspect.signature(function).parameters) != 1:
        raise ValueError(f"index_rule needs a function of one link, got {checks.shown(score)}.")

    class IndexRule(CompiledPolicy):
        name = function.__name__
        features = _features_read(function)
        separable = may_idle = True
        scores_off_links = bool(set(features) & set(REPORT_FEATURES))

        def rule(self) -> Any:
            return _compiled(function, self.scores_off_links)

        def reads_laws(self, scenario: Scenario) -> bool:
            by_priority = scenario.error_rate is not None and "priority" in _words(function.__code__)
            return by_priority or any(name in LAW_FEATURES for name in self.features)

    IndexRule.__name__, IndexRule.__doc__ = function.__name__, function.__doc__
    return IndexRule


@cache
def _compiled(function: Callable[[Any], float], off_links: bool) -> Any:
    score = uncached(function)

    def scores(links: Array, slot: Record, parameters: Array) -> None:
        for link in links:
            if link.rate or (off_links and link.eligible):
                link.score = score(link)

    rule = uncached(scores)
    try:
        rule.compile(RULE_SIGNATURE)
    except (NumbaError, KeyError) as error:  # Numba reports an unknown field as a KeyError.
        fields = ", ".join(["index", "queue", "rate", *FEATURES])
        raise ValueError(
            f"Numba cannot compile the rule {function.__name__!r}. It must return a number, and a link has: {fields}."
        ) from error
    return rule


def _features_read(function: Any) -> tuple[str, ...]:
    """Return the features that are named by the function's code, or by that of any helper that it can reach."""
    words, seen, pending = set[str](), set(), [function]
    while pending:
        if (each := pending.pop()) not in seen:
            seen.add(each)
            words |= _words(each.__code__)
            pending += _helpers(each)
    if len(seen) > 1:  # An overload's code cannot be read, so it gets all that cost little.
        words |= {*FEATURES[: FEATURES.index("picks_left")], *STATIC_FEATURES}
    return tuple(name for name in FEATURES if name in words)


def _helpers(function: Any) -> list[Any]:
    words = _words(function.__code__)
    closed = inspect.getclosurevars(function).nonlocals.values()
    reached = [*closed, *(function.__globals__.get(word) for word in words)]
    reached += [vars(module).get(word) for module in reached if inspect.ismodule(module) for word in words]
    return [getattr(value, "py_func", value) for value in reached if is_jitted(value) or inspect.isfunction(value)]


def _words(code: CodeType) -> set[str]:
    inner = [_words(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union([text for text in code.co_consts if isinstance(text, str)], *inner)
