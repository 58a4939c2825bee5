"""The state of one slot that rendering needs, and its text form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...checks import Ints
from ...io.text import counted, printable
from ...scenarios.scenario import Scenario

HISTORY = 200
_ROWS, _BAR, _SPARK = 16, 40, 60
_LEVELS = "▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Snapshot:
    scenario: Scenario
    slot: int
    queues: Ints
    rates: Ints  # on the band in turn
    picks: Ints  # the link of each, or -1
    under_way: bool  # whether the picks are this slot's so far, and not those of the slot before
    backlogs: Ints  # up to this slot
    true_rates: Ints | None = None  # where `rates` are delayed reports

    @property
    def chosen(self) -> Ints:
        return np.unique(self.picks[self.picks >= 0])

    @property
    def when(self) -> str:
        return "so far in this slot" if self.under_way else "in the last slot"

    @property
    def status(self) -> str:
        phase = f"phase {self.scenario.phase_at(self.slot)}, " if self.scenario.schedule else ""
        return f"slot {self.slot:,}, {phase}backlog {counted(self.queues.sum(), 'packet')}"


def as_text(shot: Snapshot) -> str:
    """Return a text table with a row for each link. Of many links it shows the longest queues and the last picks."""
    links = np.arange(len(shot.queues))
    if len(links) > _ROWS:
        longest = np.argsort(-shot.queues, kind="stable")[:_ROWS]
        links = links[np.isin(links, longest[shot.queues[longest] > 0]) | np.isin(links, shot.chosen[:_ROWS])]
    scale = min(1.0, _BAR / max(shot.queues.max(), 1))
    channels = (
        {"channel": shot.rates} if shot.true_rates is None else {"report": shot.rates, "channel": shot.true_rates}
    )
    heads = "".join(f"{head:>9}" for head in channels)
    lines = [f"{printable(shot.scenario.name)}: {shot.status}", f"    link{heads}  queue"]
    for link in links:
        mark, bar = ">" if link in shot.chosen else " ", "█" * int(np.ceil(shot.queues[link] * scale))
        cells = "".join(f"{rates[link] or 'OFF':>9}" for rates in channels.values())
        lines.append(f"{mark}{link:7}{cells}  {shot.queues[link]:5} {bar}".rstrip())
    if hidden := len(shot.queues) - len(links):
        lines.append(f"  {hidden:,} other links hold {shot.queues.sum() - shot.queues[links].sum():,} packets")
    recent = shot.backlogs[-_SPARK:]
    spark = "".join(_LEVELS[level] for level in recent * (len(_LEVELS) - 1) // max(recent.max(), 1))
    if shot.scenario.bands > 1 and len(shot.picks):
        lines.append("link of each band: " + " ".join("-" if link < 0 else str(link) for link in shot.picks))
    lines += [f"> chosen {shot.when}", f"recent backlog, 0 to {recent.max():,} packets: {spark}"]
    return "\n".join(lines) + "\n"
