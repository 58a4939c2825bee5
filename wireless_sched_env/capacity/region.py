"""The capacity region: the arrival rates that some scheduler can carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats, Ints
from ..processes.process_list import ProcessList
from . import cutting_planes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUNDING = 1e-7
"""A computed load this close to 1 counts as exactly 1."""


@dataclass(frozen=True, eq=False)
class WeightMixture:
    """Theorem 1's stationary randomized policy, which looks at channels and never at queues.

    In each slot it draws row k of `weights` with `probabilities[k]`, and picks the link with the largest
    weights[k, i] x S_i, at random among equals. Link i is then offered `service_rates[i]` packets a slot.
    """

    weights: Floats
    probabilities: Floats
    service_rates: Floats


class CapacityRegion:
    """The paper's region Lambda, as `scenario.capacity_region`.

    It depends only on the channels' stationary law. Where `rates` is left out, the scenario's own are meant.
    """

    def __init__(self, channels: ProcessList, own_rates: Floats, sharing: Any = None, errors: Any = None) -> None:
        self.load_error = 0.0
        self._channels, self._own_rates = channels, own_rates

    def load(self, rates: ArrayLike | None = None) -> float:
        """The smallest rho with `rates` in rho x the region."""
        return self._tightest(rates)[0]

    def contains(self, rates: ArrayLike | None = None) -> bool:
        """Whether `rates` lie in the region or on its boundary."""
        return self.load(rates) <= 1 + ROUNDING

    __contains__ = contains

    def bottleneck(self, rates: ArrayLike | None = None) -> list[int]:
        """The links in the constraint that sets the load: more traffic on any of them raises it."""
        return sorted(self._tightest(rates)[1].tolist())

    @cached_property
    def mu_sym(self) -> float:
        """The largest total rate that the region holds when all links have the same rate."""
        return 1 / self.load(np.full(len(self._channels), 1 / len(self._channels)))

    @property
    def mu_sym_floor(self) -> float | None:
        """Lemma 10's floor under `mu_sym`, mu_hat (1 - (1 - p_min)^N). None for correlated channels."""
        if self._channels.joint:
            return None
        pmfs = [process.marginal() for process, _ in self._channels.distinct()]
        mu_hat = min(pmf.values[-1] for pmf in pmfs)
        p_min = min(pmf.probabilities[pmf.values >= mu_hat].sum() for pmf in pmfs)
        return float(mu_hat * (1 - (1 - p_min) ** len(self._channels)))

    def randomized_policy(self, rates: ArrayLike | None = None) -> WeightMixture:
        """A queue-blind policy that offers each link at least its rate divided by the load."""
        checked = self._checked(rates)
        if not self.contains(rates):
            raise ValueError(f"the rates are outside the capacity region: their load is {self.load(rates):.6g}.")
        if not checked.any():
            return WeightMixture(np.zeros((1, len(checked))), np.ones(1), np.zeros(len(checked)))
        found = cutting_planes.solve(self._channels, checked)
        used = found.classes >= 0
        weights, service = found.weights[:, found.classes] * used, found.service[found.classes] * used
        return WeightMixture(weights, found.probabilities, service)

    def plot(self) -> Figure:
        """Draw the region of a two-link scenario, with its arrival rates."""
        from ..io.pictures import capacity_figure

        if len(self._channels) != 2:
            raise ValueError(f"the region can be drawn for 2 links, got {len(self._channels)}.")
        return capacity_figure(cutting_planes.corners(self._channels), self._own_rates, self.load())

    def _checked(self, rates: Any) -> Floats:
        return self._own_rates if rates is None else checks.vector("rates", rates, len(self._channels))

    def _tightest(self, rates: ArrayLike | None) -> tuple[float, Ints]:
        return self._own_tightest if rates is None else _tightest(self._channels, self._checked(rates))

    @cached_property
    def _own_tightest(self) -> tuple[float, Ints]:
        return _tightest(self._channels, self._own_rates)


def _tightest(channels: ProcessList, rates: Floats) -> tuple[float, Ints]:
    """The load, and the links of the constraint that gives it."""
    used = np.flatnonzero(rates > 0)
    dead = used[channels.means[used] == 0]
    if len(dead) or not len(used):
        return (np.inf if len(dead) else 0.0), dead
    if channels.joint is None and channels.peaks[used].max() == 1:
        load, links = _tightest_on_off(rates[used], channels.p_positive[used])
        return load, used[links]
    found = cutting_planes.solve(channels, rates)
    weights = found.tightest[found.classes[used]]
    return found.load, used[weights > 1e-7 * weights.max()]


def _tightest_on_off(rates: Floats, p_on: Floats) -> tuple[float, Ints]:
    """Of the paper's 2^N - 1 subset constraints, the tightest is a prefix in falling rate / -log(1 - p)."""
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-p_on)
    order = np.argsort(-rates / hazard)
    loads = np.cumsum(rates[order]) / -np.expm1(-np.cumsum(hazard[order]))
    last = int(loads.argmax())
    return float(loads[last]), order[: last + 1]
