"""The class `Evaluation`, which holds the results of `evaluate`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import accumulate, cycle, islice, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from wireless_sched_env import __version__, checks
from wireless_sched_env.checks import Floats, Ints
from wireless_sched_env.engine import longest_delay_in
from wireless_sched_env.io.text import figure, printable

from .budget import keeps_budget
from .intervals import Interval, mean_interval
from .plan import Plan
from .tally import Tally, jain_index
from .timeline import Timeline, timeline_figure, timeline_of
from .verdict import UNSTABLE, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_OF_EACH_LINK = "link_backlogs", "link_delays", "link_throughputs", "link_loss_rates"
_OF_THE_QUEUES = "backlog", "run_backlog", "delay", "throughput", "drop_rate", "loss_rate"


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A policy's steady-state results. Backlogs are in packets, delays in slots, and throughputs in packets a slot.

    The cost is the backlog, unless the scenario has weights or deadlines. Delays are those of the delivered packets.
    Where the verdict is "unstable", backlogs, delays and the cost are infinite. Where it is "undecided" because the
    run reached no steady state, they are NaN. `run_backlog` is the run's plain average in any case. Links of weight 0
    do not count in the cost, so the cost is given if all other links are stable.

    With `episode_slots` the figures are means over episodes from empty, and the verdict is "not judged". Under a power
    budget, `within_budget` says whether `power` is at most 1% over it, which allows for noise.

    On a custom env the cost is minus the reward, and any figure that the env does not report is NaN or empty.

    Attributes:
        verdict: "stable", "unstable", "undecided" or "not judged". `reason` says why.
        cost: The mean cost of a slot, with its 95% `cost_interval`. `cost_replications` has each replication's mean.
        backlog: The mean total queue, with `backlog_interval`. `replications` has each replication's mean.
        delay: The mean slots from arrival to departure. See also `delay_quantile` and `delay_tail`.
        delay_p99_interval: Woodruff's 95% interval of the 99th percentile of the delay.
        fairness_interval: The jackknife's 95% interval of `fairness`, on up to 10,000 links.
        throughput: The packets sent in a slot.
        link_backlogs: Each link's backlog. `link_delays`, `link_throughputs` and `link_loss_rates` are alike.
        loss_rate: The share of arrivals that expired or found a full buffer, with `loss_rate_interval`.
        drop_rate: The share of arrivals that found a full buffer.
        power: The mean power of a slot, with `power_interval`. It is NaN without a power budget.
        timeline: The cost over time, if it was asked for.
        told_the_laws: Whether the policy knows the model: it reads the system's distributions, or was computed from
            them. It is None for a Python policy that observes none of them, as it may still have been built from them.
        labels: What the name leaves out: "guarded", "sampled", "told laws" or "polished".
        assumed: Sentences on what was assumed of a model's training set-up.
        advice: A hint for a policy that was not stable and wasted over a tenth of its picks.
        override_rate: The share of slots in which a guard or the preset replaced a pick.
    """

    policy: str
    verdict: str
    reason: str
    backlog: float
    backlog_interval: Interval  # 95%
    delay: float
    throughput: float
    drop_rate: float  # the share of arrivals that found a full buffer
    override_rate: float  # the share of slots in which the guard replaced a pick
    run_backlog: float
    replications: tuple[float, ...]  # the mean backlog of each
    link_backlogs: Floats
    link_delays: Floats  # NaN for a link that sent nothing
    link_throughputs: Floats
    slots: int  # measured, in all replications together
    warm_up: int  # left out at the start of each replication
    seed: int
    guard_slack: float | None
    cost: float
    cost_interval: Interval
    cost_replications: tuple[float, ...]
    loss_rate: float  # the share of arrivals that expired or were dropped
    loss_rate_interval: Interval
    link_loss_rates: Floats  # NaN for a link that no packet left
    _delays: tuple[Ints, Ints] = field(repr=False)  # each delay that was seen, and how many packets had it
    _: KW_ONLY
    assumed: tuple[str, ...] = ()  # what of a model's set-up was neither read nor stated, and how to state it
    advice: str = ""  # for a policy that was not stable, and wasted many picks
    preset: str | None = None  # of the policy's env, where max-weight's pick replaces a useless one
    labels: tuple[str, ...] = ()  # what the policy's name leaves out, such as "guarded" under the preset
    episode_slots: int | None = None
    power: float = math.nan  # the mean spending of a slot, under a budget
    power_interval: Interval = (math.nan, math.nan)
    within_budget: bool | None = None  # None without a budget
    told_the_laws: bool | None = None  # None for a Python policy that observes no model parameters, but may embed some
    timeline: Timeline | None = None
    delay_p99_interval: Interval = (math.nan, math.nan)
    fairness_interval: Interval = (math.nan, math.nan)
    _stages: Any = None  # each replication's mean cost in the warm-up and in each half
    _probes_ran_away: bool = False
    _growing: bool = False
    _noisy: bool = False

    @classmethod
    def of(cls, name: str, plan: Plan, tally: Tally, verdict: Verdict, seed: int, slack: float | None) -> Evaluation:
        def steady(value: Any) -> Any:
            return value if verdict.settled else value * 0 + (math.inf if verdict.word == UNSTABLE else math.nan)

        def steady_cost(value: Any) -> Any:
            return value if verdict.cost_settled else steady(value)

        low, high = mean_interval(tally.backlogs)
        served, bins = float(tally.served.sum()), np.flatnonzero(tally.delays.any(axis=0))
        with np.errstate(invalid="ignore"):
            link_delays = tally.delay_sums / tally.served
            link_loss_rates = tally.lost / (tally.lost + tally.served)
        least, most = tally.cost_interval()
        # Which links diverge is not known, so their figures are unknown rather than infinite.
        by_link = np.where(verdict.settled | (verdict.cost_settled & tally.weighted), 1.0, math.nan)
        result = cls(
            policy=name,
            verdict=verdict.word,
            reason=verdict.reason,
            backlog=steady(float(np.mean(tally.backlogs))),
            backlog_interval=(steady(max(low, 0.0)), steady(high)),
            delay=float(tally.delay_sums.sum() / served) if served and verdict.settled else steady(0.0) or math.nan,
            throughput=served / plan.slots,
            drop_rate=tally.dropped / max(tally.arrived, 1),
            override_rate=tally.overridden / plan.slots,
            run_backlog=float(np.mean(tally.backlogs)),
            replications=tuple(tally.backlogs),
            link_backlogs=checks.frozen(tally.link_backlogs * by_link),
            link_delays=checks.frozen(link_delays * by_link),
            link_throughputs=checks.frozen(tally.served / plan.slots),
            slots=plan.slots,
            warm_up=plan.warm_up,
            seed=seed,
            guard_slack=slack,
            cost=steady_cost(float(np.mean(tally.costs))),
            cost_interval=(steady_cost(least), steady_cost(most)),
            cost_replications=tuple(tally.costs),
            loss_rate=min(sum(tally.losses) / max(tally.arrived, 1), 1.0),
            loss_rate_interval=tally.loss_rate_interval(),
            link_loss_rates=checks.frozen(link_loss_rates),
            _delays=(longest_delay_in(bins), tally.delays[:, bins].sum(axis=0)),
            episode_slots=plan.episode_slots,
            power=tally.power,
            power_interval=tally.power_interval(),
            within_budget=keeps_budget(tally.scenario, tally.power),
            delay_p99_interval=tuple(map(steady, tally.quantile_interval(0.99))),
            fairness_interval=tally.fairness_interval() if verdict.settled else (math.nan, math.nan),
            _stages=np.array(tally.stages),
            _growing=verdict.growing,
            _noisy=verdict.noisy,
            _probes_ran_away=tally.probes_ran_away,
            timeline=_timeline(plan.timeline, tally, steady_cost) if plan.timeline else None,
        )
        unknown: dict[str, Any] = {}
        if tally.links != "each":
            unknown |= dict.fromkeys(_OF_EACH_LINK, checks.frozen(np.zeros(0)))
        if tally.links == "unknown":
            unknown |= dict.fromkeys(_OF_THE_QUEUES, math.nan) | {"replications": ()}
            unknown |= dict.fromkeys(["backlog_interval", "loss_rate_interval"], (math.nan, math.nan))
        return replace(result, **unknown)

    def plot_timeline(self) -> Figure:
        """Plot the cost in each part of the cycle or the episode, with its 95% band."""
        return timeline_figure({self.title: timeline_of(self)}, bool(self.episode_slots))

    def delay_quantile(self, q: float) -> float:
        """Return the `q` quantile of the packets' delays. Above 4,095 slots it is accurate to 0.05%."""
        q, (delays, packets) = checks.number("q", q, 0, 1), self._delays
        if not math.isfinite(self.delay):
            return self.delay
        place = np.searchsorted(np.cumsum(packets), q * packets.sum() * (1 - 1e-15))
        return float(delays[place]) if len(delays) else math.nan

    def delay_tail(self) -> tuple[Ints, Floats]:
        """Return delays d, and the share of packets whose delay is at least d.

        Both are empty without a steady state.
        """
        delays, packets = (part if math.isfinite(self.delay) else part[:0] for part in self._delays)
        return delays.copy(), np.cumsum(packets[::-1])[::-1] / packets.sum()

    @property
    def title(self) -> str:
        """The policy's name in tables, followed by its `labels`, such as "guarded"."""
        return f"{self.policy} ({', '.join(self.labels)})" if self.labels else self.policy

    @property
    def over_budget(self) -> bool:
        return self.within_budget is False

    @property
    def ranked_cost(self) -> float:
        """The cost by which policies are ranked. It is NaN if the policy exceeds the power budget."""
        return math.nan if self.over_budget else self.cost

    @property
    def guarded(self) -> bool:
        """Whether max-weight could override the policy's actions, because of a guard or of the env's preset."""
        return self.guard_slack is not None or self.preset is not None

    @property
    def fairness(self) -> float:
        """Jain's index of the links' mean delays: 1 where all are equal, and 1/N where one link has all the delay."""
        return jain_index(self.link_delays)

    def to_dict(self) -> dict[str, Any]:
        """Return all results as a dict of plain Python values."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        plain = {
            key: np.asarray(value).tolist() if isinstance(value, tuple | np.ndarray) else value
            for key, value in public.items()
        }
        if self.within_budget is None:  # NaN would make equal results unequal, and is not JSON.
            plain |= {"power": None, "power_interval": None}
        if plain.pop("timeline"):
            plain["timeline"] = timeline_of(self).to_dict()
        quantiles = {f"delay_p{percent}": self.delay_quantile(percent / 100) for percent in (50, 95, 99)}
        return plain | quantiles | {"fairness": self.fairness, "version": __version__}

    def __repr__(self) -> str:
        kind = f"{self.episode_slots:,}-slot episodes from empty" if self.episode_slots else self.verdict
        head = f"{printable(self.title)}: {kind}"
        if self.within_budget is not None:
            head += f", power {figure(self.power)} ({'over' if self.over_budget else 'within'} budget)"
        remarks = "".join(f" {sentence}" for sentence in (self.advice, *self.assumed) if sentence)
        if not math.isfinite(self.backlog if self.replications else self.cost):
            cost = f", cost {figure(self.cost)}" if math.isfinite(self.cost) else ""
            return f"<{head}{cost}. {self.reason}{remarks}>"
        plain = self.cost_replications == self.replications
        low, high = map(figure, self.cost_interval)
        lost = f", {self.loss_rate:.3%} {'dropped' if self.loss_rate == self.drop_rate else 'lost'}"
        body = f"{'backlog' if plain else 'cost'} {figure(self.cost)} ({low} to {high})"
        body += f", delay {figure(self.delay)}" if self.replications else ""
        return f"<{head}, {body}{lost if self.loss_rate > 0 else ''}{remarks and '.'}{remarks}>"


def _timeline(edges: tuple[int, ...], tally: Tally, steady: Callable[[Any], Any]) -> Timeline:
    *starts, length = edges
    parts, shares = np.transpose(tally.timelines), np.diff(edges) / length
    intervals = np.array([tally.interval_of(part, share=share) for part, share in zip(parts, shares, strict=True)])
    s = getattr(tally.scenario, "scenario", tally.scenario)
    ends = takewhile(lambda slot: slot < length, accumulate(slots for slots, _ in cycle(s.schedule if s else ())))
    return Timeline(np.array(starts), steady(parts.mean(axis=1)), steady(intervals), length, tuple(islice(ends, 1_000)))
