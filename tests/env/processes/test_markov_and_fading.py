"""Markov and fading processes, as the engine plays them, against theory and against simulated Gaussians."""

import math

import numpy as np
import pytest
from scipy.special import j0

from wireless_sched_env import Bernoulli, Markov, Poisson, Rayleigh, Scenario, Trace, bounds, get_scenario
from wireless_sched_env.processes.fading import CQI_EFFICIENCY

# As srsRAN's cqi_to_coderate prints 3GPP TS 36.213 Table 7.2.3-1.
PUBLISHED = np.array(
    [0, 1523, 2344, 3770, 6016, 8770, 11758, 14766, 19141, 24063, 27305, 33223, 39023, 45234, 51152, 55547]
)
PUBLISHED = PUBLISHED / 10_000


def autocorrelation(series, lag):
    """Over all the columns of a table of slots x runs."""
    centred = series - series.mean()
    return (centred[lag:] * centred[:-lag]).mean() / centred.var()


def cqi_of(gains, snr_db):
    """The rule of ns-3's LteAmc, run forwards."""
    efficiency = np.log2(1 + 10 ** (snr_db / 10) * np.abs(gains) ** 2 / (-math.log(5 * 0.00005) / 1.5))
    return (efficiency[..., None] > PUBLISHED[1:]).sum(axis=-1)


def gaussians(rng, size):
    return (rng.normal(size=size) + 1j * rng.normal(size=size)) / math.sqrt(2)


def clarke(rng, doppler, slots, runs):
    """Complex Gaussian gains whose correlation at lag k is J0(2 pi doppler k)."""
    lags = np.subtract.outer(np.arange(slots), np.arange(slots))
    powers, modes = np.linalg.eigh(j0(2 * math.pi * doppler * lags))
    return (modes * np.sqrt(powers.clip(0))) @ gaussians(rng, (slots, runs))


@pytest.mark.parametrize("side", ["arrivals", "channels"])
def test_gilbert_elliott_has_its_stationary_law_and_geometric_autocorrelation(play, side):
    played = play(Markov.gilbert_elliott(to_bad=0.15, to_good=0.05), side, slots=400, runs=2_000)
    assert played.mean() == pytest.approx(0.05 / 0.2, abs=0.006)
    assert played[0].mean() == pytest.approx(0.25, abs=0.04)
    for lag in (1, 3, 10):
        assert autocorrelation(played, lag) == pytest.approx(0.8**lag, abs=0.012)


def test_a_chain_with_random_emissions_matches_powers_of_its_matrix(play):
    transition = np.array([[0.8, 0.2, 0], [0, 0.7, 0.3], [0.1, 0, 0.9]])
    process, means = Markov(transition, [0, Poisson(2), 5]), np.array([0, 2, 5])
    shares = np.linalg.matrix_power(transition, 1_000)[0]
    mean, second = shares @ means, shares @ [0, 6, 25]
    assert process.stationary == pytest.approx(shares)
    assert (process.mean, process.second_moment) == pytest.approx((mean, second))
    played = play(process, "channels", slots=400, runs=2_000)
    assert played.mean() == pytest.approx(mean, rel=0.01)
    for lag in (1, 2, 5, 12):
        product = (shares * means) @ np.linalg.matrix_power(transition, lag) @ means
        assert autocorrelation(played, lag) == pytest.approx((product - mean**2) / (second - mean**2), abs=0.012)


def test_a_chain_whose_law_depends_on_its_start_is_refused():
    with pytest.raises(ValueError, match="never reach each other"):
        Markov([[1, 0], [0, 1]], [0, 1])


def test_the_cqi_table_is_the_published_one():
    np.testing.assert_allclose(CQI_EFFICIENCY, PUBLISHED, atol=5.1e-5)


@pytest.mark.parametrize("doppler_hz", [None, 30])
@pytest.mark.parametrize("snr_db", [0, 10, 25])
def test_rayleigh_has_the_law_of_a_complex_gaussian(play, snr_db, doppler_hz):
    rng = np.random.default_rng(0)
    exact = PUBLISHED[cqi_of(gaussians(rng, 400_000), snr_db)] * 10e6 * 1e-3 / 12_000
    packets = np.floor(exact + rng.random(len(exact))).astype(int)
    process = Rayleigh(snr_db, doppler_hz)
    played = play(process, "channels", slots=100, runs=10_000)
    assert process.mean == pytest.approx(exact.mean(), rel=0.01)
    expected = np.bincount(packets, minlength=6) / packets.size
    assert np.bincount(played.ravel(), minlength=6) / played.size == pytest.approx(expected, abs=0.01)


def test_rayleigh_without_doppler_has_independent_slots(play):
    assert autocorrelation(play(Rayleigh(15), "channels", slots=100, runs=2_000), 1) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("doppler_hz", [5, 30, 150, 500])
def test_two_neighbouring_cqis_have_the_joint_law_of_clarkes_model(doppler_hz):
    before, after = cqi_of(clarke(np.random.default_rng(1), doppler_hz / 1000, 2, 400_000), 15)
    seen = np.bincount(16 * before + after, minlength=256).reshape(16, 16)
    transition, stationary, _ = Rayleigh(15, doppler_hz).law()
    expected = 400_000 * stationary[:, None] * transition
    assert (np.abs(seen - expected) < 4.5 * np.sqrt(expected) + 3).all()


def test_slow_fading_crosses_a_level_at_the_rate_of_rices_formula():
    transition, stationary, _ = Rayleigh(15, doppler_hz=0.5).law()
    for cqi in (2, 6, 10):
        level = -math.log(stationary[cqi:].sum())
        crossings = stationary[cqi:] @ transition[cqi:, :cqi].sum(axis=1)
        assert crossings == pytest.approx(math.sqrt(2 * math.pi * level) * 0.5e-3 * math.exp(-level), rel=1e-3)


def test_the_chain_has_clarkes_autocorrelation_at_one_slot_and_a_longer_memory_after(play):
    """These are the figures in docs/scenarios.md."""
    true = PUBLISHED[cqi_of(clarke(np.random.default_rng(2), 0.03, 100, 8_000), 15)]
    played = play(Rayleigh(15, doppler_hz=30, packet_bytes=1), "channels", slots=100, runs=8_000)
    assert autocorrelation(played, 1) == pytest.approx(autocorrelation(true, 1), abs=0.002)
    lags = (1, 5, 13, 20, 50)
    assert [autocorrelation(true, lag) for lag in lags] == pytest.approx([0.96, 0.56, 0.00, 0.13, 0.02], abs=0.015)
    assert [autocorrelation(played, lag) for lag in lags] == pytest.approx([0.96, 0.84, 0.63, 0.49, 0.17], abs=0.015)


@pytest.mark.slow
def test_the_chains_long_memory_doubles_max_weights_backlog():
    """The true channels are white noise, shaped to Clarke's spectrum."""
    from wireless_sched_baselines import evaluate

    chains, rng, traces = get_scenario("Fading"), np.random.default_rng(0), []
    for link, channel in enumerate(chains.channels):
        n = 2**20 + 1024 * link
        edges = np.fft.fftfreq(n) + np.array([[-0.5], [0.5]]) / n
        power = np.diff(np.arcsin((edges / 0.03).clip(-1, 1)), axis=0)[0] / math.pi
        cqis = cqi_of(np.fft.fft(np.sqrt(power) * gaussians(rng, n)), channel.snr_db)
        traces.append(Trace(np.floor(PUBLISHED[cqis] * 10_000 / 12_000 + rng.random(n))))
    cases = {"chain": chains.channels, "Clarke": traces, "i.i.d.": [Rayleigh(c.snr_db) for c in chains.channels]}
    backlogs = {}
    for name, channels in cases.items():
        scenario = Scenario(chains.arrivals, channels)
        result = evaluate("max-weight", scenario, slots=1_000_000, seed=0)
        print(name, result.backlog, result.backlog_interval)
        assert scenario.load == pytest.approx(0.8, abs=0.01)
        backlogs[name] = result.backlog
    assert backlogs["chain"] > 1.8 * backlogs["Clarke"] > 3.6 * backlogs["i.i.d."]


@pytest.mark.parametrize("snr_db", [-20, -5, 60])
@pytest.mark.parametrize("doppler_hz", [0.1, 382.74, 1e5])
def test_extreme_fading_is_still_a_chain_with_that_stationary_law(snr_db, doppler_hz):
    transition, stationary, _ = Rayleigh(snr_db, doppler_hz).law()
    assert transition.min() >= 0
    assert transition.sum(axis=1) == pytest.approx(1)
    assert stationary @ transition == pytest.approx(stationary, rel=1e-6)


def test_packets_follow_bandwidth_slot_and_packet_size():
    wide = Rayleigh(10, bandwidth_mhz=20, slot_ms=0.5, packet_bytes=100)
    assert wide.mean == pytest.approx(Rayleigh(10).mean * 2 * 0.5 * 15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": 1000}, "The unit is dB"),
        ({"snr_db": 10, "doppler_hz": 0}, "Leave it out"),
        ({"snr_db": 10, "bandwidth_mhz": 20e6}, "MHz, not Hz"),
        ({"snr_db": 10, "slot_ms": 1e6}, "larger packets"),
        ({"snr_db": 10, "model": "clarke"}, "needs a doppler_hz"),
        ({"snr_db": 10, "doppler_hz": 30, "model": "clark"}, "Did you mean 'clarke'"),
    ],
)
def test_bad_fading_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Rayleigh(**options)


def test_burstys_traffic_is_its_load_times_the_chance_that_some_link_is_on():
    assert get_scenario("Bursty", n_links=5, load=0.7).arrival_rates.sum() == pytest.approx(0.7 * (1 - 0.5**5))


def test_one_fading_link_carries_its_load_times_its_mean_rate():
    assert get_scenario("Fading", n_links=1, load=0.6).arrival_rates == pytest.approx([0.6 * Rayleigh(20).mean])


@pytest.mark.parametrize("n_links", [3, 8, 1_000])
def test_fading_has_the_load_asked_for_and_survives_a_dict(n_links):
    scenario = get_scenario("Fading", n_links=n_links, load=0.9)
    again = Scenario.from_dict(scenario.to_dict())
    assert again == scenario
    assert again.load == pytest.approx(0.9)


@pytest.mark.parametrize(
    "channel", [Markov.gilbert_elliott(0.1, 0.1), Rayleigh(10, 30), Rayleigh(10, 30, model="clarke"), Trace([0, 1, 1])]
)
def test_no_bound_for_iid_slots_gives_a_figure_for_channels_with_memory(channel):
    scenario = Scenario([Bernoulli(0.1)] * 2, [channel] * 2)
    assert bounds.lower(scenario).constants.keys() == ({"method", "priced"} if type(channel) is Markov else set())
    for bound in (bounds.linear, bounds.general, bounds.balanced, bounds.multi_rate):
        assert bound(scenario).backlog is None
        assert "i.i.d." in bound(scenario).reason


def test_the_multi_rate_bound_holds_for_fading_without_doppler():
    assert bounds.multi_rate(Scenario([Bernoulli(0.1)] * 2, [Rayleigh(10)] * 2)).applies
