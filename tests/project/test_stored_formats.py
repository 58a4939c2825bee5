"""Files that a release wrote must open whole in every later one. Never rewrite those under stored/."""

import json
from pathlib import Path

import numpy as np
import pytest

from wireless_sched_agents import load
from wireless_sched_baselines import evaluate
from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, Rayleigh, Scenario, Trace, get_scenario

STORED = Path(__file__).with_name("stored") / "version-1"
LINKS = [
    Bernoulli(0.25),
    Poisson(0.5),
    Categorical({0: 0.75, 3: 0.25}),
    Markov.gilbert_elliott(0.25, 0.5, good=Poisson(2)),
    Rayleigh(12, doppler_hz=40, bandwidth_mhz=5),
    Trace([0, 2, 0.5, 1.5] * 100),
]
SCENARIOS = {
    "every-process": Scenario(LINKS, LINKS[::-1], buffer=[5, 6, 7, 8, 9, 10], name="every process"),
    "joint": Scenario(Joint({(0, 0): 0.75, (1, 2): 0.25}), [Bernoulli(0.75)] * 2, name="joint"),
}


@pytest.mark.parametrize("suffix", ["json", "toml"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_stored_scenario_opens_whole(name, suffix):
    opened = get_scenario(STORED / f"{name}.{suffix}")
    assert (opened, opened.name) == (SCENARIOS[name], SCENARIOS[name].name)


@pytest.mark.parametrize("network", ["link", "mlp"])
def test_a_stored_agent_makes_the_choices_that_it_made_when_saved(network):
    agent, then = load(STORED / network), json.loads((STORED / "choices.json").read_text())
    assert agent.scenario == get_scenario("MultiRate")
    assert "".join(map(str, agent.predict(np.array(then["observations"]))[0])) == then[network]


def test_a_stored_result_holds_all_that_is_needed_to_repeat_it():
    result = json.loads((STORED / "result.json").read_text())
    for row in result["policies"]:
        again = evaluate(row["policy"], result["scenario"], slots=row["slots"], seed=row["seed"]).to_dict()
        assert again["replications"] == pytest.approx(row["replications"])
