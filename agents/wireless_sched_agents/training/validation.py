"""The short evaluations behind a learning curve. They are shown, and never steer or stop training."""

from __future__ import annotations

import math
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.comparison.yardsticks import reference_rule
from wireless_sched_baselines.optimum.solver import optimum_if_cheap
from wireless_sched_env import bounds

from .random_systems import random_system
from .recipe import VALIDATION_SEED, Recipe

N_SYSTEMS = 16
_OPTIMUM_WORK = 5e10
_QUIET: dict[str, Any] = {"seed": VALIDATION_SEED, "progress": False}


class Validator:
    """Measures a policy's cost on the recipe's scenario or, if it has none, the geometric mean over random systems."""

    def __init__(self, recipe: Recipe) -> None:
        s, kind = recipe.scenario, "any" if recipe.network == "priced" else "iid"
        if s is None:
            self._systems = [random_system(VALIDATION_SEED + index, load=0.8, kind=kind) for index in range(N_SYSTEMS)]
            self._slots = 64_000
        else:
            self._systems, self._slots = [s], int(np.clip(2_000_000 / s.n_links, 32_000, 400_000))
        rules = [reference_rule(s).name if s else "max-weight", "modified-max-weight", "priced-index"]
        self.references = {name: self.measure(name)["cost"] for name in rules}
        if s is not None:
            optimum = optimum_if_cheap(s, _OPTIMUM_WORK)
            self.references |= {"optimum": optimum.cost} if optimum else {"floor": bounds.lower(s).cost}

    def measure(self, policy: Any) -> dict[str, Any]:
        """Return a dict with the policy's "backlog", its "cost" and the cost's 95% "interval".

        On one scenario, all three are None if the cost is not finite or the policy is over its power budget. On random
        systems, the backlog and the cost are geometric means, and the interval is None.
        """
        results = [evaluate(policy, s, slots=self._slots, **_QUIET) for s in self._systems]
        if len(results) > 1:  # Plain averages, as one slow link would leave the whole mean unknown.
            backlog = geometric_mean(result.run_backlog for result in results)
            cost = geometric_mean(max(fmean(result.cost_replications), 1e-6) for result in results)
            return {"backlog": backlog, "cost": cost, "interval": None}
        if not math.isfinite((result := results[0]).ranked_cost):
            return dict.fromkeys(["backlog", "cost", "interval"])
        return {"backlog": result.backlog, "cost": result.cost, "interval": list(result.cost_interval)}
