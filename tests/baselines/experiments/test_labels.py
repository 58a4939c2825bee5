"""A label is for reading. Two things with like labels stay two things."""

import pytest

from wireless_sched_baselines import decision_map, leaderboard
from wireless_sched_baselines.experiments.sweeps.cells import list_cells
from wireless_sched_baselines.experiments.sweeps.figures import delay_figure
from wireless_sched_baselines.reports.formats import latex_table, latex_text
from wireless_sched_env import Scenario

LONG = "campus_wifi_morning_4users_run1", "campus_wifi_evening_4users_run1"


def system(name, p_on):
    return Scenario.on_off([0.1], [p_on], name=name)


def test_scenarios_that_shorten_alike_get_a_panel_each():
    policies = {"lower bound for every policy": "lcq"}
    cells = list_cells([system(name, 0.5) for name in LONG], policies, {"load": [0.4, 0.6]}, [0], {})
    figures = dict.fromkeys(["backlog", "cost", "cost_high", "floor", "arrival_rate"], 1)
    figures |= dict.fromkeys(["loss_rate", "loss_rate_high", "error"], 0)
    rows = [figures | cell.options | {"scenario": cell.name, "delay": 2 + place} for place, cell in enumerate(cells)]
    picture = delay_figure(cells, rows, "load")
    assert [list(axes.lines[0].get_ydata()) for axes in picture.axes] == [[2, 3], [4, 5]]
    assert ("morning" in picture.axes[0].get_title(), "evening" in picture.axes[1].get_title()) == (True, True)
    assert len(picture.legends[0].get_texts()) == 2


def test_decision_maps_that_shorten_alike_can_be_told_apart():
    policies = {f"ppo_{name}": "lcq" for name in LONG}
    first, second = (axes.get_title() for axes in decision_map(policies, "TwoLink").axes)
    assert ("morning" in first, "evening" in second) == (True, True)


def test_a_numbered_namesake_does_not_take_another_scenarios_name():
    cells = list_cells([system("a", 0.5), system("a", 0.6), system("a (2)", 0.7)], ["lcq"], {}, [0, 1], {})
    assert len({cell.name for cell in cells}) == 3


def test_the_leaderboard_drops_no_entrant_for_its_label(protocol):
    protocol(policies=("lcq", "max-weight"))
    assert len(leaderboard({"lcq": "random", "lcq (yours)": "max-rate"}, scenarios="TwoLink")["TwoLink"]) == 4


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("\u03c1≤0.8", r"$\rho$$\leq$0.8"),
        ("Zu\u0308rich, Łódź", r"Z\"{u}rich, \L{}\'{o}d\'{z}"),
        ("中", r"\textless{}U+4E2D\textgreater{}"),
        ("a--b?`", "a-{}-b?{`}"),
    ],
)
def test_latex_spells_a_name_with_its_own_commands(name, spelt):
    assert latex_text(name) == spelt


def test_latex_has_no_cell_or_line_too_long_for_tex():
    lines = latex_table(["policy"], [["W" * 60_000]], "W" * 60_000 + " ≤" * 60_000).splitlines()
    assert (max(map(len, lines)) < 1_600, max(line.count("W") for line in lines) <= 120) == (True, True)


def test_latex_is_ascii_for_every_character():
    text = "".join(map(chr, [*range(0x3000), 0xD800, 0x1F4E1]))
    assert latex_table(["policy"], [[text]], text).isascii()
