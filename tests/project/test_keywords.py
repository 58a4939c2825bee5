"""A keyword is declared once. All that carries keywords then takes it, and all that proves something refuses it."""

import dataclasses
import inspect

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from wireless_sched_baselines import MaxWeight, Optimal, evaluate, solve_optimal
from wireless_sched_baselines.comparison.yardsticks import max_weight_is_optimal, tightest_ceiling
from wireless_sched_baselines.evaluation.bench import proven_stable
from wireless_sched_baselines.evaluation.trained import as_trained
from wireless_sched_baselines.evaluation.verdict import load_decides
from wireless_sched_baselines.experiments.sweeps.cells import list_cells
from wireless_sched_baselines.optimum.solver import optimum_if_cheap
from wireless_sched_baselines.rules.base import BASELINES
from wireless_sched_env import Scenario, bounds, checks, get_scenario, save_scenario
from wireless_sched_env.bounds import floors, link_values
from wireless_sched_env.bounds.best import best_floor
from wireless_sched_env.cli import main
from wireless_sched_env.commands import options
from wireless_sched_env.envs.guard import Guard
from wireless_sched_env.envs.settings import ENV_KEYWORDS, STAMPED
from wireless_sched_env.envs.single import SchedulingEnv
from wireless_sched_env.envs.vector import SchedulingVectorEnv
from wireless_sched_env.observations import QUEUES, RATES, Blocks
from wireless_sched_env.scenarios import scenario
from wireless_sched_env.scenarios.keywords import KEYWORDS, SHARING, Keyword, newest_format

PLAIN = Scenario.on_off([0.2, 0.2], 0.5)
BOUNDS = [name for name in bounds.__all__ if inspect.isfunction(getattr(bounds, name)) and name != "least_power"]


@pytest.fixture
def jammed(monkeypatch):
    """PLAIN, with a keyword that no method has heard of."""
    keyword = Keyword(
        check=lambda name, value, n_links: checks.integer(name, value) or None,
        words="{} jammers",
        format_version=newest_format() + 1,
        structure=False,
        moves_load=False,
        flag=int,
        help="How many jammers there are.",
    )
    monkeypatch.setitem(KEYWORDS, "jammers", keyword)
    return get_scenario(PLAIN, jammers=2)


@pytest.fixture(params=["declared only", "with a load"])
def unproven(request, jammed, monkeypatch):
    """Each method must refuse by itself, and not only for want of the load."""
    if request.param == "with a load":
        monkeypatch.setattr(scenario, "_LOAD_VALID_FOR", ("jammers",))
    return jammed


@pytest.mark.parametrize("name", BOUNDS)
def test_every_floor_and_ceiling_refuses_a_new_keyword_by_name(name, unproven):
    bound = getattr(bounds, name)(unproven)
    assert (bound.applies, bound.cost, bound.reason) == (False, None, "needs a scenario without `jammers`")


def test_reports_have_no_floor_ceiling_or_optimum_under_a_new_keyword(unproven):
    assert best_floor(PLAIN, hindsight=False)
    assert best_floor(unproven) is None
    for slack in None, 1:
        assert tightest_ceiling(PLAIN, slack)
        assert tightest_ceiling(unproven, slack) is None
    assert optimum_if_cheap(unproven, 1e10) is None


def test_lower_does_not_lend_a_keyword_to_its_parts(unproven, monkeypatch):
    monkeypatch.setattr(floors, "_VALID_FOR", ("jammers",))
    assert "jammers" in bounds.lower(unproven.replace(jammers=3)).reason


@pytest.mark.parametrize(
    "method",
    [
        solve_optimal,
        bounds.least_power,
        link_values.link_values,
        SchedulingEnv,
        lambda s: evaluate("lcq", s),
        lambda s: Optimal().parameters(s, 2),
    ],
)
def test_what_cannot_answer_under_a_new_keyword_raises_and_names_it(method, unproven):
    with pytest.raises(ValueError, match="jammers"):
        method(unproven)


def test_a_new_keyword_has_no_load(jammed):
    with pytest.raises(ValueError, match="the load needs a scenario without `jammers`"):
        _ = jammed.load
    assert jammed.summary == "Custom: 2 links, load not solved, 2 jammers"


def test_nothing_is_proven_stable_or_optimal_under_a_new_keyword(unproven):
    for claim in max_weight_is_optimal, load_decides, MaxWeight().proven_stable, lambda s: proven_stable(None, s, 1):
        assert claim(PLAIN)
        assert not claim(unproven)
    assert [name for name, rule in BASELINES.items() if rule().proven_stable(unproven)] == []


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_new_keyword_is_saved_in_its_own_format_version(jammed, tmp_path, suffix):
    again = get_scenario(save_scenario(jammed, tmp_path / f"jammed.{suffix}"))
    assert (again, again.jammers) == (jammed, 2)
    assert (PLAIN.to_dict()["format_version"], jammed.to_dict()["format_version"]) == (
        1,
        KEYWORDS["jammers"].format_version,
    )


def test_a_new_keyword_is_checked_and_tells_scenarios_apart(jammed):
    assert len({PLAIN, jammed, jammed.replace(jammers=3), jammed.replace(name="Other")}) == 3
    assert get_scenario(jammed, jammers=None) == jammed.replace(jammers=0) == PLAIN
    with pytest.raises(ValueError, match="jammers must be a whole number"):
        get_scenario("TwoLink", jammers=0.5)


def test_a_sweep_varies_a_new_keyword(jammed):
    cells = list_cells([PLAIN], ["lcq"], {"jammers": [1, 2]}, [0], {})
    assert [cell.system().jammers for cell in cells] == [1, 2]


def test_a_new_keyword_has_a_flag(jammed):
    app = typer.Typer()

    @app.command()
    @options.scenario_flags()
    def command(changes: dict) -> None:
        print(changes)

    assert CliRunner().invoke(app, ["--jammers", "2"]).output == "{'jammers': 2}\n"


@pytest.mark.parametrize("command", ["bounds", "compare", "sweep", "train"])
def test_each_command_has_every_flag_of_a_scenario(command, capsys):
    assert main([command, "--help"]) == 0
    flags = {"--n-links", "--load", "--p-on", "--buffer", "--senders", "--bands", "--deadline", "--error-rate"}
    assert flags <= set(capsys.readouterr().out.split())


def keyword_defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_the_public_signatures_and_docstrings_name_what_is_declared():
    assert keyword_defaults(Scenario) == dict.fromkeys(KEYWORDS) | {"name": "Custom"}
    assert KEYWORDS.keys() - set(SHARING) <= {field.name for field in dataclasses.fields(Scenario)}
    assert keyword_defaults(SchedulingEnv) == {name: keyword.default for name, keyword in ENV_KEYWORDS.items()}
    assert set(STAMPED) <= keyword_defaults(as_trained).keys()
    for documented, names in (Scenario, KEYWORDS), (SchedulingEnv, ENV_KEYWORDS), (as_trained, STAMPED):
        assert [name for name in names if f" {name}: " not in documented.__doc__] == []


@pytest.mark.parametrize(("scored", "expected"), [(False, [1, 2, 3, 4, 9, 9]), (True, [1, 2, 3, 4, 3, 4, 9, 9])])
def test_an_observation_is_queues_then_rates_then_features(scored, expected):
    blocks = Blocks(2, bands=2, scored=scored, features=("weight",))
    obs = blocks.joined({"weight": 9, RATES: [3, 4], QUEUES: [1, 2]})
    assert (obs.tolist(), blocks.size, blocks.n_counts) == (expected, len(expected), len(expected) - 2)
    assert obs[blocks.place("weight")].tolist() == [9, 9]


@pytest.mark.parametrize("slack", [None, 0, 0.7])
def test_the_guard_in_numpy_masks_and_replaces_as_the_env_does(slack):
    s = get_scenario("MultiRate", weights=[1, 0, 2], error_rate=[0.7, 0, 0.2])
    env, rng = SchedulingVectorEnv(200, s, guard_slack=slack), np.random.default_rng(0)
    obs, info = env.reset(seed=0, options={"queues": rng.integers(0, 9, (200, 3))})
    guard = Guard.of(s, obs[:, :3], obs[:, 3:], slack)
    assert (guard.allowed == info["action_mask"]).all()
    if slack is not None:
        picks, twin = rng.integers(0, 3, 200), SchedulingVectorEnv(200, s)
        twin.reset(seed=0, options={"queues": obs[:, :3]})
        assert (guard.applied(picks) != picks).any()
        assert (env.step(picks)[0] == twin.step(guard.applied(picks))[0]).all()
