"""The capacity region: the arrival rates that some scheduler can carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats, Ints
from ..processes.process_list import ProcessList
from . import cutting_planes, power
from .oracles import Oracle, exact_oracle, like_links
from .sampling import sampled_load, sampled_oracle
from .sharing import ONE_LINK, Sharing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUNDING = 1e-7
"""A computed load this close to 1 counts as exactly 1."""

MAX_UNLIKE_LINKS = 200


@dataclass(frozen=True, eq=False)
class WeightMixture:
    """Theorem 1's stationary randomized policy, which looks at channels and never at queues.

    In each slot it draws row k of `weights` with `probabilities[k]`, and picks the schedule with the largest
    sum of weights[k, i] x S_i, at random among equals. Link i can then deliver `service_rates[i]` packets a slot.
    """

    weights: Floats
    probabilities: Floats
    service_rates: Floats


class CapacityRegion:
    """The arrival rates that some scheduler can carry. It is the paper's Lambda, and `scenario.capacity_region`.

    It depends only on the channels' stationary distribution. `rates` defaults to the scenario's own arrival rates.
    """

    def __init__(self, channels: ProcessList, own_rates: Floats, sharing: Sharing = ONE_LINK, errors: Any = 0) -> None:
        self._channels, self._own_rates, self._sharing = channels, own_rates, sharing
        # More bands stretch the region, and errors shrink it along each link's axis.
        self._stretch = sharing.bands * (1 - errors)

    def load(self, rates: ArrayLike | None = None) -> float:
        """Return the load of `rates`, which is the smallest rho with `rates` in rho x the region."""
        return self._tightest(rates).load

    @property
    def load_error(self) -> float:
        """The error of a sampled load at about 95% confidence, or 0 if the load is exact."""
        return self._tightest(None).error

    def contains(self, rates: ArrayLike | None = None) -> bool:
        """Return whether `rates` lie in the region or on its boundary."""
        return self.load(rates) <= 1 + ROUNDING

    __contains__ = contains

    def bottleneck(self, rates: ArrayLike | None = None) -> list[int]:
        """Return the links in the constraint that sets the load: more traffic on any of them raises it."""
        return sorted(self._tightest(rates).links.tolist())

    @property
    def dual_weights(self) -> Floats:
        """The weight of each link's traffic in the constraint that sets the load, scaled so that the largest is 1."""
        found, weights = self._own_tightest, np.zeros(len(self._channels))
        weights[found.links] = found.weights
        return weights / self._stretch / max((weights / self._stretch).max(), 1e-300)

    @cached_property
    def mu_sym(self) -> float:
        """The largest total rate that the region holds when all links have the same rate."""
        return 1 / self.load(np.full(len(self._channels), 1 / len(self._channels)))

    @property
    def mu_sym_floor(self) -> float | None:
        """Lemma 10's lower bound on `mu_sym`, mu_hat (1 - (1 - p_min)^N). It is None outside the paper's model."""
        if self._channels.joint or self._sharing != ONE_LINK or np.any(self._stretch != 1):
            return None
        pmfs = [process.marginal() for process, _ in self._channels.distinct()]
        mu_hat = min(pmf.values[-1] for pmf in pmfs)
        p_min = min(pmf.probabilities[pmf.values >= mu_hat].sum() for pmf in pmfs)
        return float(mu_hat * (1 - (1 - p_min) ** len(self._channels)))

    def randomized_policy(self, rates: ArrayLike | None = None) -> WeightMixture:
        """Return a queue-blind policy that offers each link at least its rate divided by the load."""
        checked = self._checked(rates)
        if not self.contains(rates):
            raise ValueError(f"the rates are outside the capacity region: their load is {self.load(rates):.6g}.")
        if not checked.any():
            return WeightMixture(np.zeros((1, len(checked))), np.ones(1), np.zeros(len(checked)))
        classes, oracle = _posed(self._channels, checked / self._stretch, self._sharing)
        if oracle is None:
            raise checks.TooLargeError("it needs an exact load, and this one can only be sampled.")
        found, used = _solved(oracle, classes, checked / self._stretch, self._sharing), classes >= 0
        service = found.probabilities @ np.array([oracle(w) for w in found.weights]) / np.bincount(classes[used])
        weights = found.weights[:, classes] * used
        return WeightMixture(weights, found.probabilities, service[classes] * used * self._stretch)

    def plot(self) -> Figure:
        """Draw the region of a two-link scenario, with its arrival rates."""
        from ..io.pictures import capacity_figure

        if len(self._channels) != 2:
            raise ValueError(f"the region can be drawn for 2 links, got {len(self._channels)}.")
        oracle: Any = exact_oracle(self._channels, np.arange(2), self._sharing)
        if oracle is None:
            raise checks.TooLargeError("the channels have too many states for the region to be drawn.")
        points = np.array([oracle(np.array([ratio, 1.0])) for ratio in np.geomspace(1e-7, 1e7, 4_000)])
        corners = np.vstack([[0, points[0, 1]], points, [points[-1, 0], 0]]) * self._stretch
        return capacity_figure(corners, self._own_rates, self.load())

    def _least_power(self, rates: Floats, powers: Floats) -> tuple[float, float]:
        """Return the least mean power that carries `rates`, and its relative error where it is sampled."""
        if not rates.any():
            return 0.0, 0.0
        if self.load(None if (rates == self._own_rates).all() else rates) >= 1 - ROUNDING:
            return np.inf, 0.0
        rates, error = rates / self._stretch, 0.0
        classes = like_links(self._channels, rates, self._sharing, powers)
        if classes.max() >= MAX_UNLIKE_LINKS:
            raise checks.TooLargeError(
                f"the least power is solved for up to {MAX_UNLIKE_LINKS} unlike links, got {classes.max() + 1:,}."
            )
        if (oracle := exact_oracle(self._channels, classes, self._sharing)) is None:
            oracle, states = sampled_oracle(self._channels, classes, self._sharing)
            error = 2 / states**0.5
        used = np.flatnonzero(classes >= 0)
        _, first, sizes = np.unique(classes[used], return_index=True, return_counts=True)
        tolerance = 1e-3 if error else 1e-7 if len(first) <= 32 else 1e-4
        on_a_band = power.solve(oracle, rates[used[first]] * sizes, powers[used[first]], tolerance)
        return self._sharing.bands * on_a_band, error

    def _checked(self, rates: Any) -> Floats:
        return self._own_rates if rates is None else checks.vector("rates", rates, len(self._channels))

    def _tightest(self, rates: ArrayLike | None) -> _Constraint:
        return self._own_tightest if rates is None else self._constraint(self._checked(rates))

    @cached_property
    def _own_tightest(self) -> _Constraint:
        return self._constraint(self._own_rates)

    def _constraint(self, rates: Floats) -> _Constraint:
        channels, sharing, rates = self._channels, self._sharing, rates / self._stretch
        used = np.flatnonzero(rates > 0)
        dead = used[channels.means[used] == 0]
        if len(dead) or not len(used):
            return _Constraint(np.inf if len(dead) else 0.0, dead)
        if _one_at_a_time(sharing) and channels.joint is None and channels.peaks[used].max() == 1:
            load, links = _tightest_on_off(rates[used], channels.p_positive[used])
            return _Constraint(load, used[links])
        # Rounding the mix lets a scenario at another load share this solution, and its sampling error too.
        scale = 1.0 if _one_at_a_time(sharing) else float(rates.max())
        mix = rates if _one_at_a_time(sharing) else np.array([float(f"{share:.11g}") for share in rates / scale])
        found = _tightest(channels, mix.tobytes(), sharing)
        if isinstance(found, str):
            raise checks.TooLargeError(found)
        return _Constraint(found.load * scale, found.links, found.error * scale, found.weights)


class _Constraint(NamedTuple):
    """The load, and the links of the constraint that gives it."""

    load: float
    links: Ints
    error: float = 0.0
    weights: Any = 1.0  # of those links


@lru_cache(maxsize=16)
def _tightest(channels: ProcessList, mix: bytes, sharing: Sharing) -> _Constraint | str:
    """Return the constraint that sets the load, or the reason why it cannot be solved. Both are cached."""
    rates = np.frombuffer(mix)
    try:
        classes, oracle = _posed(channels, rates, sharing)
        if oracle is None:
            load, error, weights = sampled_load(channels, rates, sharing)
            return _Constraint(load, np.flatnonzero(weights > 1e-3), error, weights[weights > 1e-3])
    except checks.TooLargeError as refusal:
        return f"the load is not solved: {str(refusal).rstrip('.')}."
    found = _solved(oracle, classes, rates, sharing)
    weights = found.tightest[classes] * (classes >= 0)
    links = np.flatnonzero(weights > 1e-7 * weights.max())
    return _Constraint(found.load, links, 0.0, weights[links])


def _posed(channels: ProcessList, rates: Floats, sharing: Sharing) -> tuple[Ints, Oracle | None]:
    classes = like_links(channels, rates, sharing)
    if classes.max() < MAX_UNLIKE_LINKS:
        return classes, exact_oracle(channels, classes, sharing)
    if _one_at_a_time(sharing) or channels.joint:
        raise checks.TooLargeError(
            f"the capacity region is solved for up to {MAX_UNLIKE_LINKS} unlike links, got {classes.max() + 1:,}. "
            "Links with the same rate and channel count as one."
        )
    return classes, None


def _solved(oracle: Oracle, classes: Ints, rates: Floats, sharing: Sharing) -> cutting_planes.Solution:
    _, first, sizes = np.unique(classes[classes >= 0], return_index=True, return_counts=True)
    return cutting_planes.solve(oracle, rates[classes >= 0][first] * sizes, 60 if _one_at_a_time(sharing) else 15)


def _one_at_a_time(sharing: Sharing) -> bool:
    return sharing.senders == 1 and sharing.conflicts is None


def _tightest_on_off(rates: Floats, p_on: Floats) -> tuple[float, Ints]:
    """Return the load and the bottleneck links on ON/OFF channels.

    Of the paper's 2^N - 1 subset constraints, the tightest is a prefix of the links sorted by falling rate / -log(1 -
    p).
    """
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-p_on)
    order = np.argsort(-rates / hazard)
    loads = np.cumsum(rates[order]) / -np.expm1(-np.cumsum(hazard[order]))
    last = int(loads.argmax())
    return float(loads[last]), order[: last + 1]
