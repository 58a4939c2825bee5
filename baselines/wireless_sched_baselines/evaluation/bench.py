"""`evaluate`, and the `Bench` on which `compare` measures several policies under the same conditions."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from wireless_sched_env import Scenario, bounds, checks
from wireless_sched_env.engine import build_model
from wireless_sched_env.io.terminal import progress_bar
from wireless_sched_env.scenarios.named import ScenarioLike
from wireless_sched_env.scenarios.validity import covers

from ..rules import names
from ..rules.compiled import CompiledPolicy
from ..rules.policy import Policy, PolicyLike
from .fit import Fitted, fitted
from .own_env import EnvLike, OwnEnv, is_own_env
from .pace import settling_time
from .plan import REPLICATIONS, Plan, make_plan
from .result import Evaluation
from .runs import Job, Overflow, usable_cores
from .setups import Setup, tighter
from .systems import one_system
from .trained import parameters_of, with_setup
from .verdict import Known, judge

# On a graph the guard keeps close to greedy only.
_GUARD_PROVEN_FOR = ("senders", "bands", "buffer", "weights", "deadline", "error_rate", "flat_bands")
_MANY_PICKS = 0.1
_WASTEFUL = (
    "{:.0%} of its picks were of a link that could send nothing, while another could. "
    "Train with the action mask, or on an env with preset='learning'."
)
_CHANGED = (
    "After its runs it answered its first observations differently, so it learns while it is scored, keeps a memory "
    "from run to run, or has a random generator of its own. Keep a memory in `state`, or clear it at `episode_start`."
)


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike | EnvLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    guard_slack: float | None = None,
    features: Sequence[str] | None = None,
    action: str | None = None,
    batch: int = REPLICATIONS,
    threads: int | None = None,
    progress: bool = True,
    episode_slots: int | None = None,
    deterministic: bool = True,
    warm_up: int | None = None,
    timeline: int | None = None,
) -> Evaluation:
    """Estimate a policy's steady-state cost, backlog, delay, losses and stability from 16 independent replications.

    Args:
        policy: A name, a baseline, an SB3 model, a saved agent's path, or a function from a batch of
            observations to actions. One that takes `action_masks` is given them. A model runs with the features,
            guard and wrappers of its env. For what a saved model does not keep, see `as_trained`.
        scenario: A Scenario, or its name, dict or file. Or your own Gymnasium env, or a function that returns one.
            Its cost is minus its reward.
        slots: The slots measured, in all. Warm-up comes on top. By default a million, and more where the
            system relaxes slowly. A custom env gets 320,000. With phases they are rounded up to whole cycles.
        seed: With one seed, all policies get the same arrivals and channels.
        guard_slack: Run the policy under this guard. A policy's own guard holds too.
        features: What a Python policy's observations hold after Q and S, if the policy does not say.
        action: "scores" for a Python policy that returns a score for each link, if the policy does not say.
        batch: How many runs there are, a multiple of 16. A Python policy gets one observation of each at a time.
        threads: By default one for each core. The result does not depend on it.
        progress: Draw a bar, if stderr is a terminal.
        episode_slots: Score episodes of so many slots from empty, and not the steady state. `slots` is then rounded
            up to whole batches of episodes. By default there are at most 2,048.
        deterministic: False samples the actions of a policy that takes this argument, as SB3's models do.
        warm_up: The slots that each run takes before it is measured. By default a quarter as many as are measured, and
            more on a scenario that is slow to reach its steady state.
        timeline: Also give the mean cost in so many equal parts of the cycle of phases, or of the episode.

    Example:
        >>> result = evaluate("max-weight", "Symmetric")
        >>> result.verdict, round(result.backlog)
        ('stable', 4)
    """
    s, resolved = OwnEnv(scenario) if is_own_env(scenario) else one_system(scenario, "evaluate"), names.resolve(policy)
    usual = usual_setup([resolved], deterministic, features=features, guard_slack=guard_slack, action=action)
    plan = make_plan(s, [resolved], slots, batch, episode_slots, warm_up=warm_up, timeline=timeline)
    return Bench(s, plan, seed, usual, threads, progress).measure(names.label(policy, resolved), resolved)


def usual_setup(policies: Iterable[Policy], deterministic: bool, **keywords: Any) -> Setup:
    """Return the `Setup` (features, action and guard) that a call's keywords give to all of its policies."""
    usual = Setup.checked(None if deterministic is True else deterministic, **keywords)
    in_python = (with_setup("a policy", each).policy for each in policies if not isinstance(each, CompiledPolicy))
    if usual.sampled and not any("deterministic" in parameters_of(each) for each in in_python):
        raise ValueError("deterministic=False needs a policy that takes the argument `deterministic`, such as a model.")
    return usual


def proven_stable(policy: Policy, s: Scenario | OwnEnv, slack: float | None) -> bool:
    """Return whether the policy, or its guard if it has one, is proven to be stable at every load below 1."""
    if isinstance(s, OwnEnv):
        return False
    if slack is not None:
        return covers(s, _GUARD_PROVEN_FOR)
    return isinstance(policy, CompiledPolicy) and policy.proven_stable(s)


class Bench:
    """The conditions under which several policies are evaluated alike: one system, one plan of runs and one seed.

    The `Setup` in `usual` gives the guard that applies to all policies, and the observation features and kind of action
    for Python policies that do not state their own. If `floor` is True, a run whose cost is below the proven lower
    bound is not accepted as being in steady state.
    """

    def __init__(
        self,
        scenario: Scenario | OwnEnv,
        plan: Plan,
        seed: int,
        usual: Setup,
        threads: int | None,
        progress: bool,
        floor: bool = True,
    ) -> None:
        self._scenario, self._plan, self._progress = scenario, plan, progress
        self._seed, self._slack = checks.integer("seed", seed), usual.guard_slack
        self._usual = replace(usual, guard_slack=None)
        self._threads = min(usable_cores() if threads is None else checks.integer("threads", threads, 1), REPLICATIONS)
        self._model = self._floor = None
        if isinstance(scenario, Scenario):
            self._model = build_model(scenario)
            self._floor = bounds.lower(scenario).cost if floor and not plan.episode_slots else None
        else:
            self._slack = tighter(self._slack, scenario.keywords.get("guard_slack"))
            for key, value in usual.keywords().items():
                if key != "preset" and value != scenario.keywords.get(key):
                    raise ValueError(f"a custom env is run as you made it, so set {key} in the function that makes it.")

    def measure(self, name: str, policy: Policy) -> Evaluation:
        s, plan, overflowed = self._scenario, self._plan, False
        fit = self.check(name, policy)
        slack = tighter(self._slack, fit.setup.guard_slack)
        with progress_bar(f"{name} on {s.name}", 1, self._progress) as report:
            job = Job(fit, self._model, self._seed, slack, self._threads, report)
            while True:
                try:
                    tally = job.run(plan)
                    break
                except Overflow as overflow:
                    if plan.episode_slots:
                        raise checks.TooLargeError(
                            f"{checks.shown(name)} let millions of packets pile up within {overflow.slot:,} slots, so "
                            "its episodes cannot be finished. Lower episode_slots."
                        ) from None
                    part = max(1, min(overflow.slot, plan.marks[-1]) // 20)
                    plan, overflowed = replace(plan, warm_up=part, half=2 * part, ample=True, runaway=math.inf), True
        known = Known(False, None, 0.0)
        if isinstance(s, Scenario) and not plan.episode_slots:
            known = Known(proven_stable(policy, s, slack), self._floor, settling_time(s, [fit.policy]), fit.reads_debt)
        verdict = judge(s, plan, tally, known, overflowed=overflowed)
        result = Evaluation.of(name, plan, tally, verdict, self._seed, slack)
        wasteful = not verdict.settled and slack is None and not fit.setup.preset and tally.wasted > _MANY_PICKS
        advice = _WASTEFUL.format(tally.wasted) if wasteful else ""
        labels: tuple[str, ...] = policy.labels if isinstance(policy, CompiledPolicy) else ()
        if fit.setup.preset:
            labels += ("guarded",)
        if fit.setup.sampled:
            labels += ("sampled",)
        return replace(
            result,
            assumed=fit.setup.assumed + (_CHANGED,) * tally.policy_changed + getattr(s, "remarks", ()),
            advice=advice,
            preset=fit.setup.preset,
            labels=labels,
            told_the_laws=fit.told_the_laws,
        )

    def check(self, name: str, policy: Policy) -> Fitted:
        return fitted(name, policy, self._scenario, self._usual)

    def unguarded(self) -> Bench:
        twin = copy.copy(self)
        twin._slack = None
        return twin
