"""Clarke's model as the engine plays it, against J0, Rayleigh's law and Rice's formula."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest
from scipy.special import j0

from wireless_sched_baselines import evaluate, solve_optimal
from wireless_sched_env import Bernoulli, Markov, Poisson, Rayleigh, Scenario, get_scenario, save_scenario
from wireless_sched_env.engine import Simulator, SimulatorSettings, build_model
from wireless_sched_env.processes.clarke import MEMORY, TAPS, filters
from wireless_sched_env.processes.fading import CQI_EFFICIENCY, CQI_THRESHOLDS


def fine(doppler_hz=30, snr_db=15):
    """With packets of one byte, the rate tells the CQI."""
    return Rayleigh(snr_db, doppler_hz, model="clarke", packet_bytes=1)


def cqis(rates):
    return np.searchsorted(CQI_EFFICIENCY * 1250 + 1.5, rates)


def one_run(doppler_hz, slots, links=1):
    """The complex gains and the CQIs of one long run, each as slots x links."""
    simulator = Simulator(
        build_model(Scenario([Bernoulli(0)] * links, [fine(doppler_hz)] * links)), 1, SimulatorSettings()
    )
    simulator.seed(0, 0)
    simulator.restart([0])
    weights, knots = filters(doppler_hz / 1000).interpolators, simulator.state.channel_gains[0].view(complex)[..., 0]
    windows = (np.arange(MEMORY)[:, None] + np.arange(TAPS)) % MEMORY
    gains, rates = [], [simulator.observe()[0, links:]]
    for slot in range(slots):
        oldest, between = divmod(slot, len(weights))
        gains.append(knots[:, windows[oldest % MEMORY]] @ weights[between])
        rates.append(simulator.step()[0, links:])
    return np.array(gains), cqis(rates[:-1])


def correlations(gains, lags):
    spectrum = np.abs(np.fft.fft(gains, 2 * len(gains), axis=0)) ** 2
    return np.fft.ifft(spectrum.mean(axis=1))[: lags + 1] / (len(gains) - np.arange(lags + 1))


@pytest.mark.parametrize("doppler_hz", [5, 30, 120, 400])
def test_the_gain_has_the_autocorrelation_j0_and_sets_the_cqi(doppler_hz):
    gains, seen = one_run(doppler_hz, 10_000, links=200)
    expected = j0(2 * math.pi * doppler_hz / 1000 * np.arange(101))
    assert np.abs(correlations(gains, 100) - expected).max() < 0.02
    assert (seen == np.searchsorted(CQI_THRESHOLDS, 10**1.5 * np.abs(gains) ** 2) - 1).all()


@pytest.mark.parametrize("slots", [pytest.param(1_000_000, marks=pytest.mark.slow), 150_000])
def test_one_link_in_one_run_has_rayleighs_law_j0_and_rices_rate_of_crossings(slots):
    gains, seen = one_run(30, slots)
    room = math.sqrt(1_000_000 / slots)
    error = np.abs(correlations(gains, 100) - j0(2 * math.pi * 0.03 * np.arange(101))).max()
    assert error < 0.02 * room
    for cqi in (4, 7, 10, 12):  # Deeper fades can fall between two slots.
        level, above = CQI_THRESHOLDS[cqi] / 10**1.5, seen[:, 0] >= cqi
        rice = math.sqrt(2 * math.pi * level) * 0.03 * math.exp(-level)
        print(error, cqi, above.mean() / math.exp(-level), (above[:-1] & ~above[1:]).mean() / rice)
        assert above.mean() == pytest.approx(math.exp(-level), abs=0.006 * room)
        assert (above[:-1] & ~above[1:]).mean() == pytest.approx(rice, rel=0.025 * room)


@pytest.mark.parametrize("side", [pytest.param("arrivals", marks=pytest.mark.slow), "channels"])
def test_the_first_slots_are_stationary_and_move_as_fast_as_later_ones(play, side):
    played = play(fine(), side, slots=40, runs=20_000)
    assert played.mean(axis=1) == pytest.approx(fine().mean, rel=0.02)
    chain = Rayleigh(15, 30).law()  # It has the exact law of two neighbouring slots.
    stay = (cqis(played[1:]) == cqis(played[:-1])).mean(axis=1)
    assert stay == pytest.approx(chain.stationary @ chain.transition.diagonal(), abs=0.015)


def test_links_bands_and_runs_are_independent_and_each_link_keeps_its_own_speed():
    channels = [fine(), Markov.gilbert_elliott(0.1, 0.1), fine(), fine(100, snr_db=5)]
    s = Scenario([Bernoulli(0)] * 4, channels, bands=2)
    envs = gymnasium.make_vec("WirelessSched/Custom-v0", 2, scenario=s, max_episode_steps=20_000)
    envs.reset(seed=0)
    rates = np.array([envs.step([0, 0])[0][:, 4:] for _ in range(30_001)])[1:].reshape(-1, 4, 4)  # a step a band
    assert rates.mean(axis=(0, 1)) == pytest.approx(s.channels.means, rel=0.04)
    assert np.abs(np.corrcoef(rates.reshape(-1, 16).T) - np.eye(16)).max() < 0.09
    for link, null in (0, 13), (3, 4):  # J0 is 0 at 0.383 cycles.
        series = rates[:, :, link]
        assert np.corrcoef(series[null:].ravel(), series[:-null].ravel())[0, 1] == pytest.approx(0, abs=0.04)
        assert np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1] > 0.7


def future(env, steps=300):
    return np.array([env.step(0)[0] for _ in range(steps)])


@pytest.mark.parametrize("terms", [{}, {"senders": 2}, {"bands": 3}, {"conflicts": [(0, 1), (1, 2)]}])
def test_the_stream_is_a_function_of_the_seed_in_copies_and_vector_envs_too(terms):
    env = gymnasium.make("WirelessSched/Clarke-v0", n_links=3, **terms)
    envs = gymnasium.make_vec("WirelessSched/Clarke-v0", 2, n_links=3, **terms)
    assert env.unwrapped.scenario.load == pytest.approx(0.8, abs=0.01)
    env.reset(seed=9), future(env)
    env.reset(seed=4), envs.reset(seed=3)
    assert (future(env) == np.array([envs.step([0, 0])[0][1] for _ in range(300)])).all()
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = future(env)
    assert all((future(twin) == expected).all() for twin in twins)


def test_a_reseeded_copy_goes_on_from_the_same_gain_to_another_future():
    env = gymnasium.make("WirelessSched/Custom-v0", scenario=Scenario([Bernoulli(0)] * 20, [fine()] * 20))
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.warns(UserWarning, match="knows more than a policy"):
        twin.unwrapped.np_random = np.random.default_rng(1)
    same = cqis(future(env, 900)[:, 20:]) == cqis(future(twin, 900)[:, 20:])
    assert same[:5].all()
    assert same[-300:].mean() < 0.2


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_only_a_file_with_clarkes_model_needs_version_2(tmp_path, suffix):
    clarke, chain = get_scenario("Clarke"), get_scenario("Fading")
    assert get_scenario(save_scenario(clarke, tmp_path / f"s.{suffix}")) == clarke != chain
    assert (clarke.to_dict()["format_version"], chain.to_dict()["format_version"]) == (2, 1)
    assert "model" not in chain.to_dict()["channels"][0]
    assert clarke.arrivals == chain.arrivals


def test_what_needs_independent_slots_or_too_much_memory_is_refused():
    with pytest.raises(ValueError, match=r"i\.i\.d"):
        solve_optimal(get_scenario("Clarke", n_links=2))
    with pytest.raises(ValueError, match=r"must be i\.i\.d"):
        Markov([[1]], [fine()])
    with pytest.raises(ValueError, match="Clarke fading come to 800,000"):
        gymnasium.make_vec("WirelessSched/Clarke-v0", 100_000).reset()
    with pytest.raises(ValueError, match="distinct Doppler shifts"):
        build_model(Scenario([Poisson(1)] * 1_001, [fine(1 + link) for link in range(1_001)]))


def test_max_weight_has_the_backlog_that_it_has_on_gains_made_by_fourier_transform():
    """`test_the_chains_long_memory_doubles_max_weights_backlog` makes those, and finds 98."""
    assert evaluate("max-weight", "Clarke", slots=1_000_000, seed=0).backlog == pytest.approx(98, rel=0.05)
