"""How long the floors take, and how close they come. Run it on an idle machine.

With scenarios as arguments, or "all" for the named ones, it gives each one's best floor beside its best rule.
"""

import sys

import numpy as np
from timing import Work, outcome, row, seconds, side_by_side, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_env import Categorical, Poisson, Scenario, bounds, get_scenario
from wireless_sched_env.bounds.best import best_floor
from wireless_sched_env.scenarios.named import NAMED

RULES = "max-weight", "greedy-max-weight", "max-weight-alpha", "m-lwdf", "priced-index", "pretrained"


def unlike(n: int) -> Scenario:
    rng = np.random.default_rng(0)
    channels = [Categorical(dict(zip([0, 1, 2, 4, 8], rng.dirichlet([2] * 5), strict=True))) for _ in range(n)]
    return Scenario([Poisson(rate) for rate in rng.uniform(1, 4, n) / n], channels)


def lower_of_a_million(name: str) -> Work:
    return lambda: bounds.lower(get_scenario(name, n_links=10**6 + 1))


def targets() -> None:
    bounds.hindsight("TwoLink", slots=1_000)  # Loading and compiling are not what is measured.
    start_table("work", "result", "target", "")
    for name, s, most in ("Tiered", get_scenario("Tiered"), 1), ("200 unlike links", unlike(200), 10):
        taken = seconds(lambda s=s: bounds.priced(s))
        row(f"the priced floor on {name}", f"{taken:.2f} s", f"{most} s", outcome(taken < most))
    ours, peer = side_by_side(lower_of_a_million("Symmetric"), lower_of_a_million("Heterogeneous"), 7)
    result = f"{ours:.2f} s, against {peer:.2f} for links of three rates"
    row("`lower` on a million like links", result, "no slower", outcome(ours <= peer))
    for name, least in ("MultiRate", 3.9), ("Asymmetric", 3.9), ("NearFar", 7.4):
        taken, low = seconds(lambda name=name: bounds.hindsight(name)), bounds.hindsight(name).interval[0]
        met = outcome(taken < 60 and low >= least)
        row(f"the hindsight floor on {name}", f"{low:.3g} in {taken:.0f} s", f"{least} in 60 s", met)


def closeness(names: list[str]) -> None:
    start_table("scenario", "floor", "kind", "seconds", "best rule", "its cost", "floor / cost")
    for s in map(get_scenario, names):
        taken, floor = seconds(lambda s=s: best_floor(s, hindsight=True)), best_floor(s, hindsight=True)
        costs = {rule: evaluate(rule, s).cost for rule in RULES}
        cost, rule = min((cost, rule) for rule, cost in costs.items() if np.isfinite(cost))
        row(s.name, f"{floor.cost:.4g}", floor.kind, f"{taken:.0f}", rule, f"{cost:.4g}", f"{floor.cost / cost:.0%}")


if __name__ == "__main__":
    closeness(list(NAMED) if sys.argv[1:] == ["all"] else sys.argv[1:]) if sys.argv[1:] else targets()
