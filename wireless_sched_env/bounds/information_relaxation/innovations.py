"""Innovations, from which the information relaxation builds its penalties.

An innovation is a random quantity minus its mean given the past, so its own mean is 0. It can be computed for i.i.d.
and Markov processes. A trace or a fading gain has none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats, Ints
from ...processes.process import Chain, Pmf, Process
from ...scenarios.scenario import Scenario
from ..cliques import Cliques
from ..lone_link import best_of
from .paths import Drawn, Path

_ENOUGH = 200

Shape = Callable[[Any], Any]
Innovation = Callable[[Any, Any], Floats]
"""A function from a link's values and states, by slot and band, to an innovation for each slot."""

_OF_ARRIVALS: list[tuple[Shape, float]] = [(lambda a: a, 0), (lambda a: a, 0.97), (lambda a: 1.0 * (a > 0), 0)]
_OF_CHANNELS: list[tuple[Shape, float]] = [*_OF_ARRIVALS, (np.square, 0), (np.square, 0.8)]
"""A function of a slot's value, and the discount with which its future is summed. At 0 only that slot counts."""


class Innovations:
    """Each link's innovations in the two stages of a slot: after its queue is known, and after it is scheduled."""

    def __init__(self, s: Scenario, links: Ints, groups: Ints, cliques: Cliques, slots: int) -> None:
        self._groups, self._members = groups, cliques.members
        _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
        self._arrivals, self._channels = [], []
        for link, samples in zip(links[first], slots * sizes, strict=True):
            self._arrivals.append([_innovation(s.arrivals[link], *shape, samples) for shape in _OF_ARRIVALS])
            self._channels.append([_innovation(s.channels[link], *shape, samples) for shape in _OF_CHANNELS])
            self._channels[-1] += [_of_best_band(s.channels[link], s.bands, samples)] * (s.bands > 1)
        self._errors, self._workloads = s.link_error_rates[links, None], workloads(s, links)[:, None]
        events = (slots * sizes[groups] * s.channels.p_positive[links])[:, None] * self._errors * (1 - self._errors)
        self._fallible = events > _ENOUGH

    def of(self, path: Path, of_base_policy: Any) -> tuple[Any, Any]:
        """Return a sample path's innovations as two arrays, one for each stage of a slot.

        Each array is indexed by link, slot and innovation. `of_base_policy` holds the innovations of the base policy's
        packets sent, picks and gains.
        """
        arrivals, channels = self._of_side(self._arrivals, path.arrivals), self._of_side(self._channels, path.channels)
        work, (sent, picks, gains) = self._workloads, of_base_policy.astype(np.float64)
        early = [
            *channels,
            *of_base_policy,
            *map(self._of_neighbours, (channels[0] * work, channels[1] * work, picks, gains)),
        ]
        late = [*arrivals, self._of_neighbours(arrivals[1] * work)]
        for stage, own in (early, sent), (late, arrivals[0]):
            stage.append(self._of_neighbours(own * work))
            if self._members.shape[0] > 1:  # On a graph, a neighbour's neighbour helps, by silencing it.
                stage.append(self._of_neighbours(stage[-1]))
        if self._fallible.any():
            offered = path.channels.values.sum(axis=2)
            failed = (path.failures - self._errors) * self._fallible * (offered > 0)
            early.append(failed)
            late += [failed, self._of_neighbours(failed * offered * work)]
        return np.stack(early, axis=-1, dtype=np.float32), np.stack(late, axis=-1, dtype=np.float32)

    def _of_side(self, innovations: list[list[Innovation | None]], drawn: Drawn) -> list[Floats]:
        found = np.zeros((len(innovations[0]), *drawn.values.shape[:2]))
        for link, group in enumerate(self._groups):
            values, states = drawn.values[link] * 1.0, None if drawn.states is None else drawn.states[link]
            for kind, innovation in enumerate(innovations[group]):
                if innovation:
                    found[kind, link] = innovation(values, states)
        return list(found)

    def _of_neighbours(self, own: Floats) -> Floats:
        """Return, for each link, the sum of `own` over the other links in each of its cliques."""
        sums = self._members.T @ (self._members @ own) - self._members.sum(axis=0)[:, None] * own
        return sums * (np.abs(sums) > 1e-9 * np.abs(own))  # What is left of a link's own figure is rounding.


def workloads(s: Scenario, links: Ints) -> Floats:
    """Return roughly the fraction of a pick that one packet of each link takes."""
    return s.channels.means[links] / np.maximum(s.channels.second_moments[links], 1e-300)


def is_common(values: Any, chances: Floats, samples: int, means: Any = None) -> bool:
    """Return whether `samples` draws are enough to estimate a random variable's mean, judged by its kurtosis.

    If the sample paths missed a rare event, the sample mean of the variable's innovation would be far from 0. The
    result is False for a constant.
    """
    squares = (values - ((chances * values).sum() if means is None else means)) ** 2
    variance, size = (chances * squares).sum(), (chances * values * values).sum()
    return bool(variance > 1e-12 * size and samples * variance**2 > _ENOUGH * (chances * squares**2).sum())


def _of_best_band(process: Process, bands: int, samples: int) -> Innovation | None:
    if not isinstance(law := process.law(), Pmf):
        return None
    values, chances = best_of(law, bands)
    return (lambda drawn, _: drawn.max(axis=1) - values @ chances) if is_common(values, chances, samples) else None


def _innovation(process: Process, shape: Shape, discount: float, samples: int) -> Innovation | None:
    """Return one innovation of a process, or None if it is unknown or rests on events that are too rare."""
    law = process.law()
    if isinstance(law, Pmf) and not discount and is_common(shape(law.values * 1.0), law.probabilities, samples):
        mean = shape(law.values * 1.0) @ law.probabilities
        return lambda drawn, _: (shape(drawn) - mean).sum(axis=1)
    if not isinstance(law, Chain):
        return None
    shapes = [shape(pmf.values * 1.0) for pmf in law.emissions]
    means = np.array([values @ pmf.probabilities for values, pmf in zip(shapes, law.emissions, strict=True)])
    discounted = np.linalg.solve(np.eye(len(means)) - discount * law.transition, means)
    expected = law.transition @ discounted
    # The innovation is that of the state plus that of the emission. Either may be the rare one, or nothing at all.
    of_state = is_common(discounted, law.stationary[:, None] * law.transition, samples, expected[:, None])
    chances = np.concatenate([p * pmf.probabilities for p, pmf in zip(law.stationary, law.emissions, strict=True)])
    centres = means.repeat([len(values) for values in shapes])
    of_emission = not discount and is_common(np.concatenate(shapes), chances, samples, centres)

    def innovation(drawn: Any, states: Any) -> Floats:
        moved, emitted = discounted[states[1:]] - expected[states[:-1]], shape(drawn) - means[states[1:]]
        return (of_state * moved + of_emission * emitted).sum(axis=1)

    return innovation
