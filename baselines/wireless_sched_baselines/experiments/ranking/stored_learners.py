"""The learners' results that ship with the suites."""

from __future__ import annotations

import math
from functools import cache
from statistics import median

from ..learning.report import Report
from ..learning.suites import SUITES, reference_file

FULL_SLOTS = 500_000


@cache
def reports() -> dict[str, Report]:
    return {suite: Report.load(reference_file(suite)) for suite in SUITES}


@cache
def median_costs() -> dict[str, dict[str, float]]:
    """Return the stored learners' median costs, as a dict by task and then by learner.

    Only runs with a budget of `FULL_SLOTS` count, and only if the learner used some slots and did not know the model. A
    run without a cost, such as an unstable one, counts as infinitely costly.
    """
    costs: dict[str, dict[str, list[float]]] = {}
    for report in reports().values():
        for run in report.runs:
            if report.slots == FULL_SLOTS and run.spent and not run.told_the_laws:
                costs.setdefault(run.task, {}).setdefault(run.learner, []).append(run.cost or math.inf)
    return {task: {learner: median(own) for learner, own in each.items()} for task, each in costs.items()}
