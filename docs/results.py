"""Copy the stored figures into the README and ids.md, and renew the leaderboard's overview and suite pages.

`make leaderboard` and `make references` run this.
"""

import csv
import math
import re
from pathlib import Path

from wireless_sched_baselines.experiments.ranking import pages
from wireless_sched_baselines.experiments.ranking.overview import frontiers
from wireless_sched_baselines.experiments.ranking.stored_learners import reports
from wireless_sched_env.io.text import figure

ROOT = Path(__file__).parents[1]
BOARD = ROOT / "baselines/leaderboard"
ROWS = list(csv.DictReader((BOARD / "results.csv").read_text("utf-8").splitlines()))
LINES = {line.scenario: line for line in frontiers(ROWS)}
HEADLINE_SUITES = "frugal", "core", "frontier"


def table_row(found):
    """Return the README's row of one learner's mean scores."""
    summaries = [reports()[suite].summaries.get(found[2]) for suite in HEADLINE_SUITES]
    return f"{found[1]} {' | '.join(f'{summary.mean:.2f}' if summary else '' for summary in summaries)} |"


def entry(found):
    line = LINES[found[2]]
    rule = f"{line.rule.capitalize()} costs {figure(line.rule_cost)}"
    optimum = f"is {'' if line.floor_kind == 'optimum' else 'at least '}{figure(line.floor)}"
    if line.solved:
        return f"{found[1]}**Solved.** {rule}, and the optimum {optimum}."
    return (
        f"{found[1]}**Open.** {rule}. The best known policy, `{line.policy}`, costs {figure(line.best)}. "
        f"That is at most {math.ceil(100 * line.gap)}% above the optimum, which {optimum}."
    )


def refreshed():
    """Return the text that each page should hold, by its path."""
    readme, ids = ROOT / "README.md", ROOT / "docs/ids.md"
    return {
        readme: re.sub(r"^(\| `([\w-]+)` \|[^|]+\|).*", table_row, readme.read_text("utf-8"), flags=re.M),
        ids: re.sub(r"^(### (\w+)\n\n)\*\*.*", entry, ids.read_text("utf-8"), flags=re.M),
        **{BOARD / name: text for name, text in pages.summary_pages(ROWS).items()},
    }


if __name__ == "__main__":
    for path, text in refreshed().items():
        path.write_text(text, "utf-8")
    for name, picture in zip(pages.PICTURES, pages.pictures(ROWS), strict=True):
        (BOARD / name).write_bytes(picture)
