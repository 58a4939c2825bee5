"""`wireless-sched bounds`."""

import dataclasses

from ..bounds import Bound, lower
from ..bounds.ceilings import ceilings
from ..checks import shown
from ..io.terminal import as_json, paragraph, table
from ..io.text import figure
from . import options


def command(
    scenario: options.ScenarioName,
    n_links: options.NLinks = None,
    load: options.Load = None,
    p_on: options.POn = None,
    buffer: options.Buffer = None,
    guard_slack: options.GuardSlack = None,
    json: options.AsJson = False,
) -> None:
    """Show a scenario's load, the floor under every policy and the upper bounds on max-weight.

    With --guard-slack the upper bounds are those of any policy under that guard.
    """
    s = options.chosen_scenario(scenario, n_links=n_links, load=load, p_on=p_on, buffer=buffer)
    found = [lower(s), *ceilings(s, guard_slack)]
    rate = float(s.arrival_rates.sum())
    if json:
        facts = {"format_version": 1, "scenario": s.name, "n_links": s.n_links, "load": s.load, "arrival_rate": rate}
        print(as_json(facts | {"guard_slack": guard_slack, "bounds": [dataclasses.asdict(b) for b in found]}))
        return
    links = s.capacity_region.bottleneck()
    tight = "all links" if len(links) == s.n_links else f"links {shown(links)}"
    print(paragraph(f"{s.summary}, {figure(rate)} packets a slot. Bottleneck: {tight if links else 'none'}."), "\n")
    print(table(["bound", "backlog (packets)", "delay (slots)", ""], [_row(b) for b in found], left=(0, 3)))
    subject = "max-weight" if guard_slack is None else f"any policy under a guard of slack {guard_slack:g}"
    print(f"\n`lower` holds for every policy. The others are upper bounds on {subject}.")


def _row(bound: Bound) -> list[str]:
    named = {
        key: value for key, value in bound.constants.items() if key not in ("rho", "pooled", "residual", "separate")
    }
    constants = ", ".join(value if isinstance(value, str) else f"{key} = {value:.4g}" for key, value in named.items())
    return [bound.name, figure(bound.backlog, 6), figure(bound.delay, 6), bound.reason or constants]
