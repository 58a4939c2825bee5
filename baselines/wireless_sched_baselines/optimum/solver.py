"""The least cost that any policy can have, and a policy that has it."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wireless_sched_env import Scenario, bounds, checks, get_scenario
from wireless_sched_env.bounds.hypotheses import relaxed
from wireless_sched_env.bounds.power import underpowered
from wireless_sched_env.capacity.region import ROUNDING
from wireless_sched_env.checks import Floats, Ints, TooLargeError
from wireless_sched_env.engine import Rule
from wireless_sched_env.io.terminal import progress_bar
from wireless_sched_env.scenarios.keywords import SHARING
from wireless_sched_env.scenarios.named import ScenarioLike
from wireless_sched_env.scenarios.validity import covers, require

from ..evaluation.bench import evaluate
from ..rules.base import Baseline
from ..rules.policy import PolicyLike
from . import kernels
from .bellman import NEGLIGIBLE, Bellman, strides, work_per_state
from .link_states import costly_links, link_states
from .power_price import best_price

MAX_STATES = 8_000_000
TOLERANCE = 1e-4
_VALID_FOR = (*SHARING, "weights", "deadline", "error_rate", "flat_bands", "power_budget", "power")
_POLICY_VALID_FOR = ("buffer", "weights", "error_rate")
_MAX_WORK = 5e11  # states x sweeps x the cost of a state: some minutes
_FIRST_DEPTH, _GROWTH = 4.0, 1.3
_MARGIN = 3
_TRIAL_SLOTS, _TRIAL_SEED = 200_000, 2**50


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least mean cost of any policy, to within `error`.

    `backlog` and `delay` are NaN if the cost is not the backlog, because of weights or deadlines. The solver truncates
    the queues, and raises the truncation until the cost converges. `error` is the distance between value iteration's
    final bounds, plus the change in the cost when the truncation was last raised. `caps` gives the length at which each
    link's queue was finally truncated, or 0 if the link needs no truncation.
    """

    backlog: float
    delay: float
    error: float
    caps: tuple[int, ...]
    scenario: Scenario = field(repr=False)
    after: Floats = field(repr=False)
    cost: float

    @property
    def policy(self) -> Optimal:
        """The optimal policy, as an object with `predict`.

        It is available only if the scenario serves one link in each slot and has no deadlines and no power budget.
        Otherwise a ValueError is raised.
        """
        _check_has_policy(self.scenario)
        policy = Optimal(self.scenario)
        policy.optimum = self
        return policy


class Optimal(Baseline, name="optimal", scores=kernels.by_table, throughput_optimal=True):
    """The exactly optimal policy of a small i.i.d. system, as `solve_optimal` computes it."""

    optimum: Optimum | None = None

    def solved(self, s: Scenario, progress: bool = True) -> Optimum:
        return self.optimum if self.optimum and self.optimum.scenario == s else solve_optimal(s, progress=progress)

    def compiled(self, scenario: Scenario | None, n_links: int, slack: float | None) -> Rule:
        # The optimum of each phase alone is not the optimum of a cycle, so phases are refused before they are split.
        return super().compiled(_check_has_policy(self._needed(scenario)), n_links, slack)

    def parameters(self, scenario: Scenario | None, n_links: int) -> Floats:
        s = _check_has_policy(self._needed(scenario))
        optimum, steps = self.solved(s), np.zeros(n_links)
        steps[costly_links(s)] = strides(np.array(optimum.after.shape))
        return np.concatenate([optimum.caps, steps, 1 - s.link_error_rates, optimum.after.ravel()])


def has_policy(s: Scenario) -> bool:
    """Return whether the optimal policy can be run as a rule, and not only its cost be computed.

    The scenario must serve one link in each slot. It must have no deadlines, because a rule does not see each packet's
    age, and no power budget, under which the optimal policy is randomised and a table of values cannot express it.
    """
    return covers(s, _POLICY_VALID_FOR)


def _check_has_policy(s: Scenario) -> Scenario:
    if s.schedule:
        require("the exact optimum", s, _VALID_FOR)
    if not has_policy(s):
        keyword = next(key for key in s.terms if key not in _POLICY_VALID_FOR)
        raise ValueError(
            f"the policy 'optimal' cannot run with {keyword}=. `compare` shows the optimum's figure there."
        )
    return s


def solve_optimal(scenario: ScenarioLike, *, tolerance: float = TOLERANCE, progress: bool = True) -> Optimum:
    """Solve a small i.i.d. system by relative value iteration, and return its `Optimum`.

    The queues are truncated, and the truncation is enlarged until the cost converges. A system that would need more
    than 8 million states raises a ValueError that gives its size. A power budget below `bounds.least_power` also raises
    a ValueError. Under a feasible budget, the result is the least cost of any policy that stays within it.

    Args:
        scenario: A Scenario, or its name, dict or file.
        tolerance: The relative error allowed in the cost. A larger value is quicker, and can solve larger systems.
        progress: Draw a bar, if stderr is a terminal.

    Example:
        >>> round(solve_optimal("TwoLink").cost, 2)
        4.11
    """
    s, tolerance = get_scenario(scenario), checks.number("tolerance", tolerance, 1e-8, 0.1)
    with progress_bar(f"solving {s.name}", None, progress):
        return _solve_once(s, tolerance, _MAX_WORK)


def optimum_if_cheap(s: Scenario, work: float) -> Optimum | None:
    """Return the optimum, or None if the system cannot be solved within `work` operations.

    The solver performs about 1e10 operations a second.
    """
    try:
        return _solve_once(s, TOLERANCE, work)
    except ValueError:
        return None


class _Attempt(NamedTuple):
    scenario: Scenario
    tolerance: float
    budget: float
    outcome: Optimum | ValueError  # A refusal may take as long to reach as an optimum.


_RECENT: deque[_Attempt] = deque(maxlen=4)


def _solve_once(s: Scenario, tolerance: float, budget: float) -> Optimum:
    """Solve the system, or return a cached result where solving again would give the same one."""
    for earlier in list(_RECENT):
        if (earlier.scenario, earlier.tolerance) != (s, tolerance):
            continue
        if isinstance(earlier.outcome, Optimum) and earlier.budget <= budget:
            return earlier.outcome
        if isinstance(earlier.outcome, ValueError) and (earlier.budget, earlier.scenario.name) == (budget, s.name):
            raise copy.copy(earlier.outcome)
    try:
        optimum = _solve(s, tolerance, budget)
    except ValueError as refusal:
        _RECENT.append(_Attempt(s, tolerance, budget, copy.copy(refusal)))  # A copy holds no frames, and so no tables.
        raise
    _RECENT.append(_Attempt(s, tolerance, budget, optimum))
    return optimum


def _solve(s: Scenario, tolerance: float, budget: float) -> Optimum:
    links = costly_links(s)
    capped, load = s.link_deadlines[links] == 0, _checked_load(s)
    _check_size(s, np.full(len(links), _MARGIN + 3), load, budget)
    rule = "modified-max-weight" if s.one_link else "max-weight"
    means, least = _mean_backlogs(rule, relaxed(s)), _largest_batches(s, tolerance) + 1
    if s.power_budget is not None:
        means = _raised(s, means, bounds.lower(s).cost or 0.0)
    _check_size(s, np.maximum(_caps(s, means, max(_FIRST_DEPTH, -math.log(tolerance))), least), load, budget)
    depth, caps = _FIRST_DEPTH, np.maximum(_caps(s, means, _FIRST_DEPTH), least)
    floor, spend = bounds.lower(s).cost or 0.0, _Budget(s, budget)
    values, previous = np.zeros([own.size for own in link_states(s, caps)]), math.inf
    price, step = _first_price(s)
    while True:
        bellman, charge = Bellman(s, link_states(s, caps), load), spend.charger(values.size)
        if s.power_budget is None:
            solved = bellman.solve(values, tolerance / 4, charge)
        else:
            price, solved = best_price(bellman, values, price, step, tolerance / 2, charge)
            step = price / 10 or step
        cost, all_caps = max((solved.low + solved.high) / 2, 0.0), np.zeros(s.n_links, np.int64)
        error = (abs(cost - previous) if capped.any() else 0) + (solved.high - solved.low) / 2
        all_caps[links] = caps * capped
        backlog = cost if s.cost_is_backlog else math.nan
        delay = backlog / float(s.arrival_rates.sum())
        optimum = Optimum(backlog, delay, error, tuple(all_caps.tolist()), s, solved.after, cost)
        if not capped.any() or floor - cost <= error <= max(tolerance * cost, NEGLIGIBLE):
            return optimum
        # The optimal policy may keep one queue far longer than max-weight does, so the caps follow its means.
        depth, previous = depth * _GROWTH, cost
        means = _mean_backlogs(optimum.policy, s) if has_policy(s) else means
        means = means if s.power_budget is None else _raised(s, means, cost)
        caps = np.maximum(_caps(s, means, depth), np.ceil(1.15 * caps).astype(np.int64))
        _check_size(s, caps, load, budget)
        values = _extended(solved.values, [own.size for own in link_states(s, caps)])


def _checked_load(s: Scenario) -> float:
    """Check that the system can be solved, and return the load of the links that have a cost and no deadline."""
    require("the exact optimum", s, _VALID_FOR)
    for side in ("arrivals", "channels"):
        if not getattr(s, side).iid:
            raise ValueError(f"the exact optimum needs {side} that are i.i.d. over slots.")
    if not len(costly_links(s)):
        raise ValueError("the exact optimum needs some traffic.")
    if len(costly_links(s)) > math.log2(MAX_STATES):
        _check_size(s, np.full(len(costly_links(s)), _MARGIN + 3), 0, 0)
    load = s.capacity_region.load(s.arrival_rates * (s.link_deadlines == 0) * (s.link_weights > 0))
    if load >= 1 - ROUNDING:
        raise ValueError(f"the exact optimum needs a load below 1, got {load:.6g}.")
    if reason := underpowered(s):
        raise ValueError(f"the exact optimum {reason}.")
    return load


def _first_price(s: Scenario) -> tuple[float, float]:
    """Return the starting point of the search for the price of power, and its first step."""
    if s.power_budget is None:
        return 0.0, 0.0
    links = costly_links(s)
    price = bounds.priced(s).constants.get("power_price", 0.0)
    return price, max(price / 2, s.link_weights[links].max() / (s.link_powers[links].max() or 1.0))


def _raised(s: Scenario, means: Floats, cost: float) -> Floats:
    """Return the mean backlogs `means`, scaled up if necessary so that their weighted sum equals `cost`.

    This allows for the longer queues under a power budget.
    """
    links = costly_links(s)
    usual = float(means @ (s.link_weights * (s.link_deadlines == 0))[links])
    return means * max(cost / usual, 1) if usual else means


def _mean_backlogs(policy: PolicyLike, s: Scenario) -> Floats:
    """Return the mean backlog of each link that has a cost, from a short simulation."""
    result = evaluate(policy, s, slots=_TRIAL_SLOTS, seed=_TRIAL_SEED, progress=False)
    means = result.link_backlogs if math.isfinite(result.cost) else np.full(s.n_links, result.run_backlog)
    return means[costly_links(s)]


def _caps(s: Scenario, means: Floats, depth: float) -> Ints:
    """Return the length at which to truncate each queue.

    It is where a geometric distribution of that queue's mean has a tail of exp(-depth), plus one batch of arrivals.
    """
    batches = (s.arrivals.second_moments / np.maximum(s.arrival_rates, 1e-300))[costly_links(s)]
    return np.ceil(depth / np.log1p(1 / np.maximum(means, 1e-9)) + _MARGIN * batches - 2).astype(np.int64)


def _largest_batches(s: Scenario, tolerance: float) -> Ints:
    """Return each link's largest batch of arrivals that affects the cost.

    A batch costs about its size squared, so even a rare one can matter. If queues were truncated far below that size,
    the solver would wrongly seem to have converged.
    """
    largest, negligible = [], tolerance / 10 * s.arrivals.second_moments.sum()
    for link in costly_links(s):
        counts, probabilities = s.arrivals[link].marginal()
        at_or_above = np.cumsum((probabilities * counts**2)[::-1])[::-1]
        largest.append(counts[at_or_above > negligible].max(initial=1))
    return np.array(largest)


def _extended(values: Floats, sizes: list[int]) -> Floats:
    """Return a first guess of the values on a larger table, by linear extrapolation along each axis."""
    for axis, size in enumerate(sizes):
        edge, inner = values.take([-1], axis), values.take([-2], axis, mode="wrap")
        steps = np.arange(1, size + 1 - values.shape[axis]).reshape([-1] + [1] * (values.ndim - axis - 1))
        values = np.concatenate([values, edge + steps * (edge - inner)], axis)
    return values


def _check_size(s: Scenario, caps: Ints, load: float, budget: float) -> None:
    many = len(caps) > 1_000  # Then two states each are far too many already.
    digits = len(caps) * math.log10(2) if many else sum(math.log10(own.size) for own in link_states(s, caps))
    if digits > math.log10(MAX_STATES):
        size = f"{10**digits:.2g}" if digits < 300 else f"1e+{digits:.0f}"
        raise TooLargeError(
            f"the exact optimum of {s.name} needs at least {size} states, and the limit is {MAX_STATES:,}. "
            "Use fewer links or a lower load, or take the lower bound that compare gives."
        )
    _Budget(s, budget).charger(int(10**digits))(int(5 / (1 - load) ** 1.5))


class _Budget:
    """A limit on the solver's work. It counts operations, so that every machine refuses the same systems."""

    def __init__(self, s: Scenario, work: float) -> None:
        self._name, self._left = s.name, work
        self._per_state = work_per_state(s)

    def charger(self, states: int) -> Callable[[int], None]:
        def charge(sweeps: int) -> None:
            self._left -= sweeps * (states + 5_000) * self._per_state
            if self._left < 0:
                raise TooLargeError(
                    f"the exact optimum of {self._name} needs too many sweeps over {states:,} states. "
                    "Use a lower load or a larger tolerance, or take the lower bound that compare gives."
                )

        return charge
