"""Copy the leaderboard's figures into the README's table and the entries of ids.md. `make leaderboard` runs this."""

import csv
import re
from pathlib import Path

from wireless_sched_baselines.experiments.ranking.overview import frontiers
from wireless_sched_env.io.text import figure

ROOT = Path(__file__).parents[1]
HEADLINE = {
    "MultiRate": "3 links",
    "FourLink": "4 links, load 0.93",
    "Tiered": "12 links",
    "MultiUser": "4 of 24 links at once",
    "Ofdma": "12 links on 6 bands",
    "Star": "interference",
    "Deadlines": "packets that expire",
    "Clarke": "fading",
}


def refreshed():
    """What each of the two pages should hold."""
    rows = list(csv.DictReader((ROOT / "baselines/leaderboard/results.csv").read_text().splitlines()))
    costs, lines = {(r["scenario"], r["policy"]): r["cost"] for r in rows}, {x.scenario: x for x in frontiers(rows)}

    def limit(line):
        return (
            f"{figure(line.floor)}, the optimum" if line.floor_kind == "optimum" else f"at least {figure(line.floor)}"
        )

    def table_row(found):
        line, ppo = lines[found[1]], float(costs[found[1], "ppo"])
        cells = [found[1], HEADLINE[found[1]], figure(line.max_weight), figure(ppo), limit(line)]
        return f"| {' | '.join(cells)} |"

    def entry(found):
        line = lines[found[2]]
        return (
            f"{found[1]}**{line.status.capitalize()}.** Max-weight: {figure(line.max_weight)}. "
            f"Best known: {figure(line.best)}, by `{line.policy}`. Best possible: {limit(line)}."
        )

    readme, ids = ROOT / "README.md", ROOT / "docs/ids.md"
    return {
        readme: re.sub(rf"^\| ({'|'.join(HEADLINE)}) \|.*", table_row, readme.read_text(), flags=re.M),
        ids: re.sub(r"^(### (\w+)\n\n)\*\*.*", entry, ids.read_text(), flags=re.M),
    }


if __name__ == "__main__":
    for path, text in refreshed().items():
        path.write_text(text)
