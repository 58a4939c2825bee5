"""The short evaluations behind a learning curve. They are shown, and never steer or stop training."""

from __future__ import annotations

import math
from statistics import geometric_mean
from typing import Any

import numpy as np

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.optimum.solver import optimum_if_cheap
from wireless_sched_env import Scenario, bounds

from .random_systems import random_system
from .recipe import VALIDATION_SEED

N_SYSTEMS = 16
_OPTIMUM_WORK = 5e10
_QUIET: dict[str, Any] = {"seed": VALIDATION_SEED, "threads": 1, "progress": False}


class Validator:
    """Measures backlogs on one scenario, or with None their geometric mean over random systems."""

    def __init__(self, scenario: Scenario | None) -> None:
        if scenario is None:
            self._systems = [random_system(VALIDATION_SEED + index, load=0.8) for index in range(N_SYSTEMS)]
            self._slots = 64_000
        else:
            self._systems, self._slots = [scenario], int(np.clip(2_000_000 / scenario.n_links, 32_000, 400_000))
        self.references = {name: self.measure(name)["backlog"] for name in ("max-weight", "modified-max-weight")}
        if scenario is not None:
            optimum = optimum_if_cheap(scenario, _OPTIMUM_WORK)
            self.references |= {"optimum": optimum.backlog} if optimum else {"floor": bounds.lower(scenario).backlog}

    def measure(self, policy: Any) -> dict[str, Any]:
        """The backlog and its 95% interval, or None where they are not known."""
        results = [evaluate(policy, s, slots=self._slots, **_QUIET) for s in self._systems]
        if len(results) > 1:
            # Plain averages: all are proven stable, and one slow link would leave the whole mean unknown.
            return {"backlog": geometric_mean(result.run_backlog for result in results), "interval": None}
        if not math.isfinite(results[0].backlog):
            return {"backlog": None, "interval": None}
        return {"backlog": results[0].backlog, "interval": list(results[0].backlog_interval)}
