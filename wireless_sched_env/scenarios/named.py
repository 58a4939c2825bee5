"""The named scenarios. Each is a function, whose keywords are those of `get_scenario` and `gymnasium.make`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..capacity.region import CapacityRegion
from ..checks import Floats
from ..processes.basic import Bernoulli, Categorical, Poisson, rounded_at_random
from ..processes.fading import Rayleigh
from ..processes.joint import Joint
from ..processes.markov import Markov
from ..processes.process import Process
from ..processes.process_list import MAX_LINKS, ProcessList
from .files import read_scenario
from .keywords import KEYWORDS
from .scenario import Scenario

ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str] | Mapping[str, Any]"
Links = tuple[Sequence[Process], Sequence[Process]]
Builder = Callable[..., Links | Scenario]

NAMED: dict[str, Builder] = {}
FAMILY_NAMES = ("Cells", "Graphs")  # Their systems are in `families/`, which builds on this module.


def get_scenario(scenario: ScenarioLike, /, **options: Any) -> Scenario:
    """Return a scenario, given its name, its dict or the path of its file. A Scenario is accepted too.

    Args:
        scenario: What to find.
        **options: `load`, and the keywords of `Scenario` but for its name. Some named ones take more, such as
            `n_links`. A load, given or by default, is that of the system with these keywords. None takes away a
            scenario's own conflicts, weights, deadlines, error rates, report delay or power budget.

    Example:
        >>> get_scenario("Symmetric", n_links=4, load=0.5).n_links
        4
    """
    given = {key: value for key, value in options.items() if value is not None}
    terms = {key: given.pop(key) for key in KEYWORDS if key in given}
    terms |= {
        key: None for key, keyword in KEYWORDS.items() if keyword.removable and key in options and key not in terms
    }
    if isinstance(scenario, str | os.PathLike) and not _is_path(scenario):
        bare = str(scenario).removeprefix("WirelessSched/").removesuffix("-v0")
        if bare.capitalize() in FAMILY_NAMES:
            raise ValueError(f"{bare} is a family, and this needs one system, such as get_family({bare!r}).draw(0).")
        name = checks.choice("scenario", bare, NAMED)
        checks.keywords(name, options, [*parameters(name), *KEYWORDS])
        return _build(name, parameters(name) | given, terms)
    if isinstance(scenario, str | os.PathLike):
        scenario = read_scenario(scenario)
    elif isinstance(scenario, Mapping):
        scenario = Scenario.from_dict(scenario)
    elif not isinstance(scenario, Scenario):
        advice = " For several systems, use Family([...])." if isinstance(scenario, list | tuple) else ""
        raise ValueError(f"expected a Scenario, or its name, dict or file, got {checks.shown(scenario)}.{advice}")
    checks.keywords(f"the scenario {scenario.name!r}", options, ["load", *KEYWORDS])
    scenario = scenario.replace(**terms) if terms else scenario
    return scenario.with_load(given["load"]) if given else scenario


def _build(name: str, own: dict[str, Any], terms: dict[str, Any]) -> Scenario:
    def built(**changes: Any) -> Scenario:
        parts = NAMED[name](**own | changes)
        return (parts if isinstance(parts, Scenario) else Scenario(*parts)).replace(name=name, **terms)

    s = built()
    if own["load"] and any(KEYWORDS[key].moves_load for key in terms):
        return built(load=own["load"] ** 2 / s.load)
    return s


def parameters(name: str) -> dict[str, Any]:
    """Return a named scenario's keywords, with their defaults."""
    return {key: value.default for key, value in inspect.signature(NAMED[name]).parameters.items()}


def _is_path(given: str | os.PathLike[str]) -> bool:
    return not isinstance(given, str) or "." in given or "/" in given.removeprefix("WirelessSched/")


def _named(name: str) -> Callable[[Builder], Builder]:
    return lambda build: NAMED.setdefault(name, build)


def _size(n_links: int, low: int = 1) -> int:
    return checks.integer("n_links", n_links, low, MAX_LINKS)


def _rates(mix: ArrayLike, channels: ProcessList, load: float | None) -> Floats:
    rates = np.array(mix, dtype=np.float64)
    if load is None:
        return rates
    return rates * (checks.number("load", load, 0, 1_000) / CapacityRegion(channels, rates).load())


def _links(mix: ArrayLike, channels: Sequence[Process], load: float | None) -> Links:
    """Return links with Bernoulli traffic in proportion to `mix`.

    At a rate r above 1, floor(r) packets arrive in every slot, and only the remainder is random.
    """
    channels = ProcessList.of("channels", channels)
    rates = _rates(mix, channels, load)
    if rates.max() <= 1:
        return ProcessList.bernoulli(rates), channels
    return [rounded_at_random(rate) for rate in rates], channels


def _alike(n_links: int, p_on: float) -> ProcessList:
    if checks.number("p_on", p_on, 0, 1) == 0:
        raise ValueError("p_on must be above 0, got 0: channels that are never ON carry no load.")
    return ProcessList.bernoulli(np.full(n_links, float(p_on)))


def _multi_rate(*pmfs: dict[int, float]) -> list[Process]:
    return [Categorical(pmf) for pmf in pmfs]


def _each(copies: int, items: Sequence[Any]) -> list[Any]:
    return [item for item in items for _ in range(copies)]


def _at(load: float | None, s: Scenario) -> Scenario:
    """Return the scenario with its traffic scaled to this load. Bernoulli rates above 1 are treated as in `_links`."""
    if load is None:
        return s
    rates = s.arrival_rates * (checks.number("load", load, 0, 1_000) / s.load)
    kinds = [Poisson if isinstance(process, Poisson) else rounded_at_random for process in s.arrivals]
    return s.replace(arrivals=[kind(rate) for kind, rate in zip(kinds, rates, strict=True)])


def _three_states(moves: float, rates: list[int]) -> Markov:
    """Return a channel that goes to a neighbouring rate with the probability `moves` in each slot."""
    return Markov([[1 - moves, moves, 0], [moves / 2, 1 - moves, moves / 2], [0, moves, 1 - moves]], rates)


_TIERS = _multi_rate({0: 0.5, 1: 0.3, 2: 0.2}, {0: 0.3, 2: 0.4, 4: 0.3}, {0: 0.2, 4: 0.4, 8: 0.4})


@_named("Symmetric")
def _symmetric(n_links: int = 8, load: float = 0.8, p_on: float = 0.5) -> Links:
    """Identical ON/OFF links: the paper's Fig. 1."""
    n = _size(n_links)
    return _links(np.ones(n), _alike(n, p_on), load)


@_named("Heterogeneous")
def _heterogeneous(n_links: int = 9, load: float = 0.8, p_on: float = 0.5) -> Links:
    """ON/OFF links with rates 1 : 2 : 4, the paper's Fig. 2."""
    n = _size(n_links)
    if n % 2 == 0:
        raise ValueError(f"Heterogeneous needs an odd n_links, got {n}. Use {n - 1} or {n + 1}.")
    return _links(np.repeat([1, 2, 4], [n // 2, n // 2, 1]), _alike(n, p_on), load)


@_named("Residual")
def _residual(n_links: int = 16, load: float | None = None) -> Links:
    """Five packets or none a slot: the paper's multi-rate example."""
    n = _size(n_links)
    return _links(np.full(n, 3 / n), _multi_rate({0: 0.5, 5: 0.5}) * n, load)


@_named("Asymmetric")
def _asymmetric(load: float | None = None) -> Links:
    """ON/OFF links that are rarely, often and nearly always ON."""
    return _links([0.15, 0.25, 0.45], ProcessList.bernoulli(np.array([0.25, 0.5, 0.95])), load)


@_named("NearFar")
def _near_far(n_links: int = 16, load: float = 0.85) -> Links:
    """ON/OFF links from the edge of a cell to its centre."""
    p_on = np.geomspace(0.05, 0.9, _size(n_links))
    return _links(np.sqrt(p_on), ProcessList.bernoulli(p_on), load)


@_named("MultiRate")
def _three_rates(load: float | None = None) -> Links:
    """Links with peak rates of 1, 2 and 4 packets."""
    channels = _multi_rate({0: 0.5, 1: 0.5}, {0: 0.3, 1: 0.3, 2: 0.4}, {0: 0.2, 2: 0.4, 4: 0.4})
    return _links([0.2, 0.5, 0.8], channels, load)


@_named("Tiered")
def _tiered(load: float | None = None) -> Links:
    """Four slow, four medium and four fast multi-rate links."""
    return _links(np.repeat([0.1, 0.2, 0.4], 4), _each(4, _TIERS), load)


@_named("TwoLink")
def _two_link(load: float | None = None) -> Links:
    """The parameters of SH1 in jwigmore-MIT/GDRL4Nets."""
    return _links([0.3, 0.7], _multi_rate({0: 0.5, 1: 0.5}, {0: 0.2, 1: 0.5, 2: 0.3}), load)


@_named("FourLink")
def _four_link(load: float | None = None) -> Links:
    """The parameters of SH2 in jwigmore-MIT/GDRL4Nets."""
    channels = _multi_rate(
        {0: 0.3, 1: 0.7}, {0: 0.2, 1: 0.5, 2: 0.3}, {0: 0.1, 1: 0.1, 2: 0.8}, dict.fromkeys(range(4), 0.25)
    )
    return _links([0.25, 0.5, 0.5, 0.5], channels, load)


@_named("Bursty")
def _bursty(n_links: int = 8, load: float = 0.8) -> Links:
    """Markov ON/OFF traffic on Gilbert-Elliott channels."""
    n = _size(n_links)
    channels = ProcessList.of("channels", [Markov.gilbert_elliott(to_bad=0.1, to_good=0.1)] * n)
    # Bursts last 10 slots and pauses 40, so a burst runs at five times the mean rate.
    burst = rounded_at_random(5 * _rates(np.ones(n), channels, load)[0])
    return [Markov.gilbert_elliott(to_bad=0.1, to_good=0.025, good=burst)] * n, channels


@_named("Fading")
def _fading(n_links: int = 8, load: float = 0.8) -> Links:
    """Rayleigh fading at 20, 15, 10 and 5 dB in turn, with traffic in proportion to each link's mean rate."""
    return _faded("chain", n_links, load)


@_named("Clarke")
def _clarke(n_links: int = 8, load: float = 0.8) -> Links:
    """The Fading scenario, with Clarke's model in place of a Markov chain."""
    return _faded("clarke", n_links, load)


def _faded(model: str, n_links: int, load: float) -> Links:
    tiers = [Rayleigh(snr_db, doppler_hz=30, model=model) for snr_db in (20, 15, 10, 5)]
    channels = ProcessList.of("channels", [tiers[link % len(tiers)] for link in range(_size(n_links))])
    return _links(channels.means, channels, load)


@_named("MultiUser")
def _multi_user(load: float | None = None) -> Scenario:
    """Multi-user MIMO: any 4 of 24 links send together."""
    return _at(load, Scenario(_each(8, [Poisson(0.2), Poisson(0.45), Poisson(0.9)]), _each(8, _TIERS), senders=4))


@_named("Ofdma")
def _ofdma(load: float | None = None) -> Scenario:
    """12 links share 6 resource blocks."""
    return _at(load, Scenario(_each(4, [Poisson(0.6), Poisson(1.4), Poisson(3)]), _each(4, _TIERS), bands=6))


@_named("Grid")
def _grid(load: float | None = None) -> Scenario:
    """4 x 4 links, each in conflict with its neighbours."""
    pairs = [(link, link + 1) for link in range(16) if link % 4 < 3] + [(link, link + 4) for link in range(12)]
    return _at(
        load, Scenario([Poisson(0.75)] * 16, _multi_rate({0: 0.3, 1: 0.3, 2: 0.2, 4: 0.2}) * 16, conflicts=pairs)
    )


@_named("Star")
def _star(load: float | None = None) -> Scenario:
    """A hub in conflict with eight leaves."""
    arrivals, spokes = [Poisson(0.5)] + [Poisson(1.5)] * 8, [(0, leaf) for leaf in range(1, 9)]
    return _at(load, Scenario(arrivals, _multi_rate({0: 0.2, 2: 0.4, 4: 0.4}) * 9, conflicts=spokes))


@_named("Deadlines")
def _deadlines(load: float | None = None) -> Scenario:
    """Four links with weight 5 and a deadline of 3 slots, and four with weight 1 and 12 slots."""
    arrivals, channels = [Bernoulli(0.06), Poisson(0.35)], [Categorical({0: 0.3, 1: 0.4, 2: 0.3}), _TIERS[1]]
    s = Scenario(_each(4, arrivals), _each(4, channels), weights=_each(4, [5, 1]), deadline=_each(4, [3, 12]))
    return _at(load, s)


@_named("Lossy")
def _lossy(load: float | None = None) -> Scenario:
    """Two ON/OFF links whose transmissions fail, with the parameters of Pavse et al., 2024.

    The paper is "Learning to Stabilize Online Reinforcement Learning in Unbounded State Spaces".
    """
    return _at(load, Scenario.on_off([0.2, 0.1], [0.7, 0.5], error_rate=[0.7, 0.2]))


@_named("Late")
def _late(load: float | None = None) -> Scenario:
    """Any 3 of 16 links send together, on slow and fast Markov channels whose reports are 5 slots old."""
    channels = _each(6, [_three_states(0.04, [0, 1, 3]), _three_states(0.3, [0, 1, 3])])
    channels += [_three_states(0.1, [1, 3, 6])] * 4
    return _at(load, Scenario([Poisson(0.2)] * 12 + [Poisson(0.6)] * 4, channels, senders=3, report_delay=5))


@_named("Unseen")
def _unseen(load: float | None = None) -> Scenario:
    """Eight Gilbert-Elliott links, whose channels are seen only when they are picked."""
    channels = _each(4, [Markov.gilbert_elliott(flips, flips) for flips in (0.05, 0.3)])
    return _at(load, Scenario([Bernoulli(0.07)] * 8, channels, report_delay="never"))


@_named("Energy")
def _energy(load: float | None = None) -> Scenario:
    """Two links under a power budget: the example of Neely, 2006.

    The paper is "Energy Optimal Control for Time-Varying Wireless Networks".
    """
    channels = Joint({(3, 2): 3 / 9, (2, 1): 2 / 9, (2, 2): 1 / 9, (3, 1): 2 / 9, (2, 3): 1 / 9})
    return _at(load, Scenario([Poisson(8 / 9), Poisson(5 / 9)], channels, power_budget=0.6))


@_named("Battery")
def _battery(load: float | None = None) -> Scenario:
    """The Tiered scenario, with a power budget of 0.8 transmissions a slot."""
    return get_scenario("Tiered", load=load, power_budget=0.8)


@_named("Roaming")
def _roaming(load: float | None = None) -> Scenario:
    """Twelve slow, medium and fast links, each of which becomes the next kind every 1,000 slots."""
    traffic, schedule = [Poisson(0.14), Poisson(0.28), Poisson(0.56)], []
    for phase in range(3):
        kinds = _each(4, [(kind + phase) % 3 for kind in range(3)])
        arrivals, channels = [traffic[kind] for kind in kinds], [_TIERS[kind] for kind in kinds]
        schedule.append((1_000, Scenario(arrivals, channels, name="Roaming")))
    s = Scenario.phases(schedule)
    return s if load is None else s.with_load(checks.number("load", load, 0, 1_000))


@_named("Mesh")
def _mesh(load: float = 0.95) -> Scenario:
    """The Grid scenario at a load of 0.95, where interference defeats index rules."""
    return get_scenario("Grid", load=load)


@_named("Wideband")
def _wideband(load: float = 0.8) -> Scenario:
    """Twelve links on slow and fast Markov channels share 4 flat bands."""
    chains = [_three_states(moves, rates) for rates in ([0, 1, 3], [1, 3, 6]) for moves in (0.02, 0.2)]
    return _at(load, Scenario([Poisson(1)] * 12, _each(3, chains), bands=4, flat_bands=True))


@_named("LateFading")
def _late_fading(load: float = 0.6) -> Scenario:
    """The Clarke scenario at a load of 0.6, with CSI that is delayed by 4 slots."""
    return get_scenario("Clarke", load=load, report_delay=4)


@_named("LateBudget")
def _late_budget(load: float | None = None) -> Scenario:
    """The Late scenario, with a power budget of 2.6 transmissions a slot."""
    return get_scenario("Late", load=load, power_budget=2.6)


@_named("Blind")
def _blind(load: float | None = None) -> Scenario:
    """24 links on Markov channels, which are seen only when they are picked."""
    chains = [_three_states(0.02, [0, 1, 3]), _three_states(0.2, [0, 1, 3]), _three_states(0.05, [0, 2, 6])]
    arrivals = [Poisson(0.06), Poisson(0.06), Poisson(0.12)]
    return _at(load, Scenario(_each(8, arrivals), _each(8, chains), report_delay="never"))
