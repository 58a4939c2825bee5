"""What `wireless-sched bounds` says under a power budget and under late reports."""

import json

import pytest

from wireless_sched_env import get_scenario
from wireless_sched_env.bounds.best import floors
from wireless_sched_env.cli import main


def said(capsys, *arguments):
    assert main(["bounds", *arguments]) == 0
    return " ".join(capsys.readouterr().out.split())


def test_it_gives_the_least_power_and_whom_the_floor_holds_for(capsys):
    text = said(capsys, "Energy")
    assert "The least power that carries the traffic is 0.518519." in text
    assert "for every policy that keeps the budget" in text
    assert "under it" not in text


def test_it_says_when_the_budget_is_too_low(capsys):
    assert "The budget is under it." in said(capsys, "Energy", "--power-budget", "0.5")
    data = json.loads(said(capsys, "Energy", "--power-budget", "0.5", "--json"))
    assert (data["budget_too_low"], data["best_floor"], data["least_power"]) == (True, None, pytest.approx(14 / 27))


def test_with_late_reports_it_claims_neither_the_load_nor_the_least_power(capsys):
    assert "carried than the load says" in said(capsys, "Unseen")
    assert "is 0.560000 or more" in said(capsys, "Unseen", "--power-budget", "0.5")


@pytest.mark.slow
def test_the_hindsight_floor_runs_unasked_only_where_the_budget_costs_little():
    assert [floor.name for floor in floors(get_scenario("Energy"))] == ["lower"]
    priced, hindsight = floors(get_scenario("TwoLink", power_budget=1))
    assert priced.cost < hindsight.interval[0] < 4.112
