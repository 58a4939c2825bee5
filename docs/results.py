"""Copy the stored figures into the README, ids.md and benchmark.md.

`make leaderboard` and `make references` run this.
"""

import csv
import math
import re
from pathlib import Path
from statistics import median

from wireless_sched_baselines import Report
from wireless_sched_baselines.experiments.learning import tables
from wireless_sched_baselines.experiments.learning.grid import reference_file
from wireless_sched_baselines.experiments.learning.suites import SUITES, get_suite
from wireless_sched_baselines.experiments.ranking.overview import frontiers
from wireless_sched_baselines.reports.formats import markdown_table
from wireless_sched_env.io.text import figure

ROOT = Path(__file__).parents[1]
HEADLINE = {
    "MultiRate": "3 links",
    "FourLink": "4 links, load 0.93",
    "Tiered": "12 links",
    "MultiUser": "4 of 24 links at once",
    "Ofdma": "12 links on 6 bands",
    "Grid": "interference",
    "Deadlines": "packets that expire",
    "Clarke": "fading",
}


FILES = {suite: reference_file(get_suite(suite, None)) for suite in SUITES}
REPORTS = {suite: Report.load(file) for suite, file in FILES.items() if file.exists()}


def median_cost(learner, task):
    """Over the seeds of `core`. A run that did not settle counts as the worst."""
    cost = median(run.cost or math.inf for run in REPORTS["core"].runs if (run.learner, run.task) == (learner, task))
    return figure(cost) if math.isfinite(cost) else "does not settle"


def reference_results():
    parts = []
    for suite, report in REPORTS.items():
        parts += [f"### {suite}", markdown_table(*tables.overall(report)), markdown_table(*tables.by_task(report))]
    return "\n\n".join([*parts, tables.remarks(REPORTS["core"])[0].replace("*", "\\*")])


def refreshed():
    """What each of the pages should hold."""
    rows = list(csv.DictReader((ROOT / "baselines/leaderboard/results.csv").read_text().splitlines()))
    lines = {line.scenario: line for line in frontiers(rows)}

    def limit(line):
        return (
            f"{figure(line.floor)}, the optimum" if line.floor_kind == "optimum" else f"at least {figure(line.floor)}"
        )

    def table_row(found):
        name, line = found[1], lines[found[1]]
        learned = [median_cost(learner, name) for learner in ("maskable-ppo", "shared")]
        best = line.floor if line.floor_kind == "optimum" else line.best
        cells = [name, HEADLINE[name], figure(line.max_weight), *learned, figure(best)]
        cells.append("the optimum" if line.floor_kind == "optimum" else figure(line.floor))
        return f"| {' | '.join(cells)} |"

    def entry(found):
        line = lines[found[2]]
        return (
            f"{found[1]}**{line.status.capitalize()}.** Max-weight: {figure(line.max_weight)}. "
            f"Best known: {figure(line.best)}, by `{line.policy}`. Best possible: {limit(line)}."
        )

    readme, ids = ROOT / "README.md", ROOT / "docs/ids.md"
    benchmark, marked = ROOT / "docs/benchmark.md", r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)"
    return {
        readme: re.sub(rf"^\| ({'|'.join(HEADLINE)}) \|.*", table_row, readme.read_text(), flags=re.M),
        ids: re.sub(r"^(### (\w+)\n\n)\*\*.*", entry, ids.read_text(), flags=re.M),
        benchmark: re.sub(marked, lambda _: f"\n{reference_results()}\n\n", benchmark.read_text(), flags=re.S),
    }


if __name__ == "__main__":
    for path, text in refreshed().items():
        path.write_text(text)
    (ROOT / "docs/figures/core.png").write_bytes(REPORTS["core"].plot().encoded())
