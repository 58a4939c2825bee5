"""The sentences that stand above and below a comparison's table."""

from __future__ import annotations

import math

from wireless_sched_env import Scenario
from wireless_sched_env.io.text import counted, figure

from ..evaluation.budget import ALLOWANCE, budget_is_too_small, least_power
from ..evaluation.differences import difference
from ..evaluation.verdict import UNDECIDED, UNSTABLE
from ..rules.paper import GreedyMaxWeight
from .columns import cost_name, loss_name, with_margin
from .findings import Findings

BUDGET_RULE = f"A policy over the budget by more than {ALLOWANCE:.0%}, which allows for noise, is not ranked."
_SLIGHT_EXCESS = 1e-4
NO_FLOOR = "No lower bound above 0 is known."
GAP_TO_FLOOR = "A gap to a bound may exceed the true gap."
NO_THEORY = "No bound, optimum or proof of stability is claimed for a custom env."
EPISODES = (
    "Steady-state bounds, optima and stability verdicts do not apply to episodes. "
    "Delays are those of the packets that left before the end."
)


def heading(findings: Findings) -> str:
    reference, s = findings[findings.reference], findings.scenario
    sentences = [f"{s.summary}.", f"{run_length(reference.slots, findings.episode_slots)}, seed {reference.seed}."]
    if reference.guard_slack is not None:
        sentences.append(f"Every policy is guarded, with slack {reference.guard_slack:g}.")
    if findings.on_own_env:
        sentences.append("Cost is minus the reward of a slot.")
    elif not s.cost_is_backlog:
        sentences.append(f"Cost is {cost_in_words(s)}.")
    units = "Backlog in packets, delay in slots, ± for" if reference.replications else "± is for"
    return " ".join([*sentences, f"{units} 95% intervals."])


def run_length(slots: int, episode_slots: int | None) -> str:
    if episode_slots is None:
        return f"{slots:,} slots"
    return f"{slots // episode_slots:,} episodes of {counted(episode_slots, 'slot')} from empty"


def cost_in_words(s: Scenario) -> str:
    parts = []
    if (s.link_deadlines == 0).any():
        parts.append("backlog")
    if (s.link_deadlines > 0).any():
        parts.append("packets lost a slot")
    words = " plus ".join(parts)
    return words if s.weights is None else f"weighted {words}"


def remarks(findings: Findings, *, brief: bool = False) -> list[str]:
    """Return the remarks that a reader needs to interpret the tables.

    If `brief` is True, the list is shortened for use under a table in a paper.
    """
    found = [f"Nothing to learn here: {findings.nothing_to_learn}."] if findings.nothing_to_learn else []
    found += lead(findings) + best_possible(findings)
    if findings.reference_rule == GreedyMaxWeight.name and not findings.on_own_env:
        found.append("This graph is too large for exact max-weight, so its greedy form is the reference.")
    if not (brief or findings.on_own_env):
        found += higher_floor(findings)
        if findings.scenario.bands > 1:
            found.append("Max-weight may give a link more bands than it can fill, which greedy-max-weight avoids.")
        found += _ceilings(findings)
    if findings.can_lose:
        verb = "drops" if loss_name(findings.scenario) == "dropped" else "loses"
        found.append(f"A policy that {verb} more packets can show less backlog and delay. Read them together.")
    return found + about_budget(findings) + verdicts(findings) + about_models(findings)


def verdicts(findings: Findings) -> list[str]:
    doubtful = [row for row in findings.values() if row.verdict in (UNSTABLE, UNDECIDED)]
    return [f"{row.policy} is {row.verdict}. {row.reason}" for row in doubtful]


def about_budget(findings: Findings) -> list[str]:
    budget, found = findings.scenario.power_budget, [BUDGET_RULE]
    if budget is None:
        return []
    if budget_is_too_small(findings.scenario):
        least = figure(least_power(findings.scenario))
        found.insert(0, f"The budget is too small: no policy carries the traffic with less power than {least}.")
    if findings[findings.reference].over_budget:
        found.append("The reference is over the budget, so no differences are given.")
    for row in findings.values():
        if row.within_budget and row.power_interval[0] > budget * (1 + _SLIGHT_EXCESS):
            found.append(f"{row.policy} is over the budget by {row.power / budget - 1:.2%}, which can lower its cost.")
    return found


def about_models(findings: Findings) -> list[str]:
    """Return the report's sentences about users' models and custom envs.

    They say what was assumed of a model's training set-up, give any advice, and say how often a preset replaced a pick.
    Each distinct sentence appears once, after the names of the policies or the env that it applies to.
    """
    labels: dict[str, list[str]] = {}
    for row in findings.values():
        share = f"{row.override_rate:.0%}"
        guarded = row.preset and f"Guarded by its preset: max-weight replaced a pick in {share} of the slots."
        for sentence in (*row.assumed, row.advice, guarded):
            if sentence:
                labels.setdefault(sentence, []).append(row.policy)
    labels |= {sentence: [findings.scenario.name] for sentence in getattr(findings.scenario, "remarks", ())}
    return [f"{', '.join(names)}: {sentence}" for sentence, names in labels.items()]


def lead(findings: Findings) -> list[str]:
    """Return a sentence on the paired cost difference of the two best policies, unless the table already shows it."""
    rows = sorted((row for row in findings.values() if math.isfinite(row.ranked_cost)), key=lambda row: row.cost)[:2]
    if len(rows) < 2 or any(row.policy == findings.reference or row.verdict == UNDECIDED for row in rows):
        return []
    best, second = rows
    margin, interval = difference(findings.scenario, second, best)
    if not interval[0] > 0:
        return [f"The best two, {best.policy} and {second.policy}, are level within their noise."]
    return [f"{best.policy} is ahead of the next best, {second.policy}, by {with_margin(margin, interval)}."]


def higher_floor(findings: Findings) -> list[str]:
    if findings.gap_to == "floor" and "hindsight" not in findings.arguments:
        return ["--hindsight (hindsight=True) may find a tighter lower bound."]
    return []


def best_possible(findings: Findings) -> list[str]:
    if findings.on_own_env:
        return [NO_THEORY]
    if findings.episode_slots:
        return [EPISODES]
    if budget_is_too_small(findings.scenario):  # `about_budget` says so.
        return []
    found = [*certificate(findings), _yardsticks(findings)]
    if findings.floor_was_beaten:
        found.append("The hindsight bound is left out, as its estimate is above a cost that a policy reached.")
    return found


def certificate(findings: Findings) -> list[str]:
    """Return a sentence with the upper confidence limit, rounded up, of the best policy's gap to the optimum."""
    rows = [row for row in findings.values() if math.isfinite(row.gap)]
    # Gaps are measured from the optimal policy's run, so its own says nothing.
    optimal = [row for row in rows if findings.best and row.cost_replications is findings.best.cost_replications]
    best = min((row for row in rows if row not in optimal), key=lambda row: row.cost, default=None)
    if findings.nothing_to_learn or best is None or best.verdict == UNDECIDED:
        return []
    share = math.ceil(1_000 * max(best.gap_interval[1], 1e-9)) / 10
    opening = f"Apart from {optimal[0].policy}, " if optimal else ""
    return [f"{opening}{best.policy} is within {share:,.1f}% of the best possible."]


def floor_in_words(findings: Findings) -> str:
    whom = "every policy" if findings.scenario.power_budget is None else "every policy within the budget"
    return f"Lower bound for {whom}: {figure(findings.floor.cost)} ({findings.floor_kind})."


def _yardsticks(findings: Findings) -> str:
    optimum, best = findings.optimum, findings.best
    if findings.floor_kind:
        text = floor_in_words(findings)
    elif optimum or findings.arguments.get("hindsight"):
        text = NO_FLOOR
    else:
        text = f"{NO_FLOOR} Try --hindsight (hindsight=True)."
    if optimum:
        text += f" Exact optimum: {figure(optimum.cost)}."
    if all(math.isnan(row.gap) for row in findings.values()):
        return text
    if findings.gap_to == "floor":
        return f"{text} The bound may be unattainable, so the true gaps are at most those shown."
    if best is None or (best.policy == findings.reference and not optimum):
        return text
    return f"{text} Gaps are paired with an optimal policy on the same slots, which had {figure(best.cost)}."


def _ceilings(findings: Findings) -> list[str]:
    reference = findings[findings.reference].ceiling
    if reference is None:
        return []
    cost = cost_name(findings.scenario)
    found = [f"Upper bound on max-weight: {figure(reference.cost)} ({reference.name}). Ratio is {cost} / bound."]
    if not all(row.ceiling_is_proven for row in findings.values()):
        found[0] += " A bound in brackets is for reference only, and is not proven for that policy."
    for row in findings.values():
        if row.guard_slack is not None and row.ceiling and row.ceiling is not reference:
            if row.ceiling.delay is None:
                claim = f"{cost} is proven to be at most {figure(row.ceiling.cost)}"
            else:
                claim = f"delay is proven to be at most {figure(row.ceiling.delay)} slots"
            found.append(
                f"{row.policy} is guarded with slack {row.guard_slack:g}, so its {claim} ({row.ceiling.name})."
            )
    return found
