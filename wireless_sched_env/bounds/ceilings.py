"""The paper's upper bounds on max-weight's backlog, one function for each theorem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..lyapunov import apart, padded
from ..processes.process_list import POISSON
from ..scenarios.named import ScenarioLike, get_scenario
from ..scenarios.scenario import Scenario, known_load
from .best_channel import best_channel
from .drift_ceiling import NO_GUARD_ON_GRAPHS, drift
from .hypotheses import Bound, fails, holds, unmet

_BOTH = ("arrivals", "channels")


@dataclass(frozen=True)
class _Symbols:
    """The paper's symbols, over the links that have traffic."""

    n: int  # N
    rho: float
    rates: Floats  # lambda_i
    total: float  # lambda_tot
    squares: float  # sum of lambda_i^2
    moments: float  # sum of E[A_i^2]
    p_min: float

    @classmethod
    def of(cls, s: Scenario) -> _Symbols:
        used = s.arrival_rates > 0
        rates, moments = s.arrival_rates[used], s.arrivals.second_moments.sum()
        p_min = s.channels.p_positive[used].min()
        return cls(len(rates), s.load, rates, rates.sum(), float(rates @ rates), moments, p_min)

    def r(self, k: Any) -> Any:
        """Return r_K, a lower bound on the probability that at least one of any K links is ON."""
        return -np.expm1(k * np.log1p(-self.p_min)) if self.p_min < 1 else np.ones_like(k, dtype=float)[()]

    @property
    def total_moment(self) -> float:
        """The second moment E[A_tot^2] of the total arrivals in a slot, if the links' arrivals are independent."""
        return self.moments - self.squares + self.total**2

    def b(self, theta: Any) -> Any:
        """Return the paper's constant B_theta."""
        own = self.total / 2 + self.moments / 2 - self.squares
        return own + theta / 2 * (self.total_moment + self.total - 2 * self.total**2)

    def imbalance(self, k: Any) -> Any:
        """Return the traffic's imbalance beta (1 - rho), in the symbols of Theorem 3 of Neely's paper.

        Here beta is the least number for which every lambda_i <= lambda_tot / N-hat + beta (1 - rho) / K.
        """
        excess = self.rates.max() - self.total / padded(self.n, k)
        return k * np.where(excess > 1e-12 * self.rates.max(), excess, 0)


def linear(scenario: ScenarioLike, *, slack: float = 0) -> Bound:
    """Return the O(N) upper bound on max-weight's backlog on ON/OFF channels, N B_0 / (r_N (1 - rho)).

    Arrivals may be correlated across links.

    Args:
        scenario: A Scenario, or its name, dict or file.
        slack: The bound then holds for any policy under `guard_slack=slack`.

    Example:
        >>> round(bounds.linear("Symmetric").backlog, 2)
        28.81
    """
    s, slack = get_scenario(scenario), checks.number("slack", slack)
    if reason := unmet(s, on_off=True, independent=("channels",)):
        return fails("linear", reason)
    x = _Symbols.of(s)
    b = x.b(0) + slack
    return holds("linear", s, x.n * b / (x.r(x.n) * (1 - x.rho)), B=b, r_N=x.r(x.n), rho=x.rho)


def general(scenario: ScenarioLike, k: int | None = None, *, slack: float = 0) -> Bound:
    """Return Theorem 2's upper bound on max-weight's backlog, K B_theta C / (1 - rho)^2, or `linear` if smaller.

    The result's `constants` belong to the smaller of the two bounds, so K = N if that is `linear`.

    Args:
        scenario: A Scenario, or its name, dict or file.
        k: The paper's K, which must have r_(K+1) > lambda_tot. By default the best such K.
        slack: The bound then holds for any policy under `guard_slack=slack`.

    Example:
        >>> round(bounds.general("Symmetric").backlog, 2)
        24.51
    """
    s, slack = get_scenario(scenario), checks.number("slack", slack)
    k = None if k is None else checks.integer("k", k, 1, 2**62)
    if reason := unmet(s, on_off=True, independent=_BOTH):
        return fails("general", reason)
    x = _Symbols.of(s)
    if k is not None and x.r(k + 1) <= x.total:
        return fails("general", f"needs r_(K+1) > lambda_tot, got {x.r(k + 1):.6g} <= {x.total:.6g} at K = {k}")
    ks = np.arange(1, x.n) if k is None else np.array([k])
    # At K = N, theta is 0 and the expression below is the linear bound.
    ks = np.append(ks[(ks < x.n) & (x.r(ks + 1) > x.total)], x.n)
    mu_k, mu_n = x.r(ks) / ks, x.r(x.n) / x.n
    theta = (1 - x.rho) * (mu_k - mu_n) / x.r(ks + 1)
    epsilon = (1 - x.rho) * mu_k - theta * x.total
    b = x.b(theta) + slack
    i = (b / epsilon).argmin()
    c = (1 - x.rho) ** 2 / (ks[i] * epsilon[i])
    return holds("general", s, b[i] / epsilon[i], K=ks[i], theta=theta[i], B=b[i], C=c, rho=x.rho)


def balanced(scenario: ScenarioLike, tight: bool = False) -> Bound:
    """Return Theorem 3's upper bound for balanced traffic, K D / ((1 - rho)(1/2 - z beta)), at the least valid beta.

    Uniform Poisson traffic with K dividing N gets the theorem's sharper form.

    Args:
        scenario: A Scenario, or its name, dict or file.
        tight: Give the bound that the proof has before its last relaxations, at the best K.

    Example:
        >>> round(bounds.balanced("Symmetric", tight=True).backlog, 2)
        19.28
    """
    s, name = get_scenario(scenario), "balanced, tight" if tight else "balanced"
    if reason := unmet(s, on_off=True, independent=_BOTH):
        return fails(name, reason)
    x = _Symbols.of(s)
    if tight:
        return _tight(name, s, x)
    k = groups_needed(x.p_min, x.rho)
    if k > x.n:
        return fails(name, f"needs K <= N, got K = {k} and N = {x.n}")
    z, beta = apart(x.n, k), x.imbalance(k) / (1 - x.rho)
    if z * beta >= 0.5:
        return fails(name, f"needs balanced traffic, beta < 1/(2z) = {0.5 / z:.4g}, got beta = {beta:.4g}")
    d = (x.total + x.total_moment) / 2
    backlog = k * d / ((1 - x.rho) * (0.5 - z * beta))
    if beta == 0 and (s.arrivals.codes[s.arrival_rates > 0] == POISSON).all():  # beta = 0 only if K divides N
        backlog = (2 * k * x.total - x.total**2) / (1 - x.rho)
    return holds(name, s, backlog, K=k, beta=beta, z=z, D=d, rho=x.rho)


def groups_needed(p_min: float, rho: float) -> int:
    """Return Theorem 3's K, the smallest with r_K >= (1 + rho) / 2."""
    if p_min == 1:
        return 1
    # The allowance keeps rounding in the load from adding 1 where the two sides are equal.
    return max(1, int(np.ceil(np.log((1 - rho) / 2) / np.log1p(-p_min) - 1e-9)))


def usual_groups(s: Scenario) -> int:
    """Return Theorem 3's K, or N where that is smaller or the theorem has none."""
    load = known_load(s)
    if load is None or not 0 < load < 1:
        return s.n_links
    return min(groups_needed(s.channels.p_positive[s.arrival_rates > 0].min(), load), s.n_links)


def _tight(name: str, s: Scenario, x: _Symbols) -> Bound:
    """Return the upper bound that the proof of Theorem 3 has before its last relaxations.

    It is K C / (r_K - lambda_tot - z beta (1 - rho)), where C is the mean of the proof's C(t) per partition.
    """
    ks = np.arange(1, x.n + 1)
    z = apart(x.n, ks)
    margin = x.r(ks) - x.total - z * x.imbalance(ks)
    admissible = margin > 1e-12
    if not admissible.any():
        return fails(name, "needs balanced traffic: no K <= N has r_K > lambda_tot + z beta (1 - rho)")
    squared_group_rates = z * x.squares + (1 - z) * x.total**2
    c = (x.total + x.moments - x.squares - squared_group_rates) / 2
    backlogs = np.where(admissible, ks * c / np.where(admissible, margin, 1), np.inf)
    i = backlogs.argmin()
    beta = x.imbalance(ks[i]) / (1 - x.rho)
    return holds(name, s, backlogs[i], K=ks[i], beta=beta, z=z[i], C=c[i], rho=x.rho)


def multi_rate(scenario: ScenarioLike, *, slack: float = 0) -> Bound:
    """Return Lemma 10's upper bound on max-weight's backlog, N B / ((1 - rho) mu_sym).

    It holds for any rates, and for any correlation across links.

    B = sum E[A_i^2] / 2 - 3 sum lambda_i^2 / 2 + min(sum lambda_i mu_i_max, E[max_i S_i^2]).

    Args:
        scenario: A Scenario, or its name, dict or file.
        slack: The bound then holds for any policy under `guard_slack=slack`.

    Example:
        >>> round(bounds.multi_rate("Residual").backlog, 2)
        125.25
    """
    s, slack = get_scenario(scenario), checks.number("slack", slack)
    if reason := unmet(s):
        return fails("multi_rate", reason)
    x, used = _Symbols.of(s), s.arrival_rates > 0
    mu_sym = 1 / s.capacity_region.load(used / x.n)
    best = best_channel(s)
    s_hat_squared = best.values**2 @ best.probabilities
    b = x.moments / 2 - 1.5 * x.squares + min(x.rates @ s.channels.peaks[used], s_hat_squared) + slack
    backlog = float(x.n * b / ((1 - x.rho) * mu_sym))
    return holds("multi_rate", s, backlog, B=b, mu_sym=mu_sym, S_hat_squared=s_hat_squared, rho=x.rho)


def ceilings(scenario: Scenario, slack: float | None = None) -> list[Bound]:
    """Return every upper bound on max-weight, or on any policy under a guard of that slack."""
    s, d = scenario, slack or 0
    grouped = [balanced(s), balanced(s, tight=True)] if slack is None else []
    found = [linear(s, slack=d), general(s, slack=d), *grouped, multi_rate(s, slack=d)]
    if s.terms.keys() - {"buffer"}:
        found.append(drift(s, slack=d) if slack is None or s.conflicts is None else fails("drift", NO_GUARD_ON_GRAPHS))
    return found


def tightest(candidates: list[Bound]) -> Bound | None:
    """Return the smallest of the upper bounds that apply, or None if none does. Of equal ones it is the first."""
    applying = [bound for bound in candidates if bound.applies]
    return min(applying, key=lambda bound: round(bound.cost or 0.0, 9), default=None)
