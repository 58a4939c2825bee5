"""What `compare` prints unasked."""

from dataclasses import replace

import pytest
from rich.cells import cell_len

from wireless_sched_baselines import compare
from wireless_sched_env import bounds, get_scenario

QUICK = {"slots": 160_000, "hindsight": False}


def parts(result):
    """The lines of the heading, the table and the remarks."""
    return [part.splitlines() for part in str(result).split("\n\n")]


@pytest.fixture(scope="module")
def plain():
    return compare(["lcq", "modified-max-weight", "max-rate"], "MultiRate", **QUICK)


@pytest.mark.parametrize(
    ("scenario", "policies", "keywords"),
    [
        ("Symmetric", ["random"], {}),
        ("Asymmetric", ["random", "round-robin"], {"guard_slack": 3}),
        ("Tiered", ["max-rate", "blind-random", "blind-round-robin", "modified-max-weight", "priced-index"], {}),
        ("Deadlines", ["lcq", "edf", "modified-max-weight"], {}),
        (get_scenario("MultiRate", buffer=300, load=1.2), ["lcq", "max-rate", "blind-random"], {"slots": 3_200}),
        ("Tiered", {"runs/" + "deep/" * 30 + "a": "lcq", "調度" * 40: "priced-index"}, {}),
    ],
    ids=["nothing to learn", "guarded", "unstable", "losses", "overload", "long labels"],
)
def test_it_is_one_table_of_100_columns_with_four_lines_under_it(scenario, policies, keywords):
    result = compare(policies, scenario, **QUICK | keywords)
    _, table, remarks = parts(result)
    assert max(map(cell_len, [*table, *remarks])) <= 100
    assert len(remarks) <= 4
    assert remarks[0].startswith(("Exact optimum", "Lower bound for every policy", "No lower bound"))
    assert ("Losing more packets" in " ".join(remarks)) == table[0].endswith(("lost", "dropped"))
    assert ("verdict" in table[0], "delay" in table[0]) == (True, True)
    labels = "".join(line.split()[0] for line in table[2:])
    assert labels == "".join(result)


def test_it_gives_the_optimum_the_papers_ceiling_and_why_a_policy_has_no_figure(plain):
    remarks = " ".join(parts(plain)[2])
    assert "Exact optimum: 4.292." in remarks
    assert f"Upper bound on max-weight: {bounds.multi_rate('MultiRate').cost:.2f}" in remarks
    assert f"max-rate is {plain['max-rate'].verdict}. {plain['max-rate'].reason}" in remarks


def test_every_form_for_readers_says_what_was_assumed_of_a_model_and_gives_its_advice(plain):
    rows = {
        name: replace(row, assumed=("No wrapper is assumed.",) * (name != "max-weight")) for name, row in plain.items()
    }
    rows["max-rate"] = replace(rows["max-rate"], advice="Train with the mask.")
    result = replace(plain, _standings=rows)
    forms = str(result), result.details(), result._repr_html_(), result.to_markdown(), result.to_latex()
    for text in (" ".join(form.split()) for form in forms):
        assert "lcq, modified-max-weight, max-rate: No wrapper is assumed." in text
        assert "max-rate: Train with the mask." in text
    assert len(parts(result)[2]) <= 4
    assert result.to_csv().count("No wrapper is assumed.") == 3


def test_the_details_and_the_page_keep_the_other_figures(plain, run):
    arguments = "compare", "MultiRate", "lcq", "--slots", 3_200
    for column in "gain taken", "worst link", "fairness", "throughput":
        assert (column in str(plain), column in plain._repr_html_(), column in plain.details()) == (False, False, True)
    assert "fairness" in plain.to_html()
    assert ("fairness" in run(*arguments)[1], "fairness" in run(*arguments, "--details")[1]) == (False, True)
