"""Each slot's surprises: figures whose mean is 0 given all that came before, so that a penalty on them is fair."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats, Ints
from ...processes.basic import Chain, Pmf, Process
from ...scenarios.scenario import Scenario
from ..cliques import Cliques
from .paths import Drawn, Path

_ENOUGH = 200
"""A surprise is used if the paths hold about so many of the events that make its variance. Paths that missed a rare
event would show a surprise whose mean is not 0, and the floor would come out too high."""

Shape = Callable[[Any], Any]
_OF_ARRIVALS: list[tuple[Shape, float]] = [(lambda a: a, 0), (lambda a: a, 0.97), (lambda a: a > 0, 0)]
_OF_CHANNELS: list[tuple[Shape, float]] = [*_OF_ARRIVALS, (np.square, 0), (np.square, 0.8)]
"""A function of a slot's value, and the discount with which its future is summed. At 0 only that slot counts."""


class Surprises:
    """Two stages of surprises for each link: those that its queue precedes, and those that its picks precede too."""

    def __init__(self, s: Scenario, links: Ints, groups: Ints, cliques: Cliques, slots: int) -> None:
        self._groups, self._members = groups, cliques.members.astype(np.float32)
        _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
        self._arrivals, self._channels = (
            [
                [_surprise(side[link], *shape, slots * size) for shape in shapes]
                for link, size in zip(links[first], sizes, strict=True)
            ]
            for side, shapes in ((s.arrivals, _OF_ARRIVALS), (s.channels, _OF_CHANNELS))
        )
        errors = s.link_error_rates[links]
        self._errors = errors[:, None].astype(np.float32)
        self._fallible = (slots * sizes[groups] * errors * (1 - errors) * s.channels.p_positive[links] > _ENOUGH)[
            :, None
        ]
        self._workloads = workloads(s, links)[:, None].astype(np.float32)

    def of(self, path: Path) -> tuple[Any, Any]:
        """For each stage an array by link, slot and surprise."""
        arrivals, channels = self._of_side(self._arrivals, path.arrivals), self._of_side(self._channels, path.channels)
        stages = [[*own, *map(self._of_rivals, own[:2])] for own in (channels, arrivals)]
        if self._fallible.any():
            offered = path.channels.values.sum(axis=2, dtype=np.float32)
            luck = (path.failures - self._errors) * self._fallible * (offered > 0)
            stages[0].append(luck)
            stages[1] += [luck, self._of_rivals(luck * offered)]
        return np.stack(stages[0], axis=-1), np.stack(stages[1], axis=-1)

    def _of_side(self, surprises: list[list[Any]], drawn: Drawn) -> list[Any]:
        found = np.zeros((len(surprises[0]), *drawn.values.shape[:2]), np.float32)
        for link, group in enumerate(self._groups):
            for kind, surprise in enumerate(surprises[group]):
                if surprise:
                    states = None if drawn.states is None else drawn.states[link]
                    found[kind, link] = surprise(drawn.values[link], states).sum(axis=1)
        return list(found)

    def _of_rivals(self, own: Any) -> Any:
        """The sum over the links that each one competes with, in picks' worth."""
        work, members = own * self._workloads, self._members
        return members.T @ (members @ work) - members.sum(axis=0)[:, None] * work


def workloads(s: Scenario, links: Ints) -> Floats:
    """About the share of a pick that one packet takes."""
    return s.channels.means[links] / np.maximum(s.channels.second_moments[links], 1e-300)


def _surprise(process: Process, shape: Shape, discount: float, samples: int) -> Callable[[Any, Any], Floats] | None:
    """A function of a link's values and states. None if the process has no such surprise that is known and safe."""
    law = process.law()
    if isinstance(law, Pmf) and not discount:
        values = shape(law.values * 1.0)
        mean = values @ law.probabilities
        safe = _is_common(values - mean, law.probabilities, samples)
        return (lambda drawn, states: shape(drawn * 1.0) - mean) if safe else None
    if not isinstance(law, Chain):
        return None
    means = np.array([shape(pmf.values * 1.0) @ pmf.probabilities for pmf in law.emissions])
    worth = np.linalg.solve(np.eye(len(means)) - discount * law.transition, means)
    expected, pairs = law.transition @ worth, law.stationary[:, None] * law.transition
    safe = _is_common(worth - expected[:, None], pairs, samples)
    if discount:
        return (lambda drawn, states: worth[states[1:]] - expected[states[:-1]]) if safe else None
    # The surprise is that of the state plus that of the emission. Either may be the rare one, or nothing at all.
    scatter = np.concatenate([shape(pmf.values * 1.0) - mean for pmf, mean in zip(law.emissions, means, strict=True)])
    chances = np.concatenate(
        [share * pmf.probabilities for share, pmf in zip(law.stationary, law.emissions, strict=True)]
    )
    of_state, of_emission = float(safe), float(_is_common(scatter, chances, samples))
    return lambda drawn, states: (
        of_state * (means[states[1:]] - expected[states[:-1]]) + of_emission * (shape(drawn * 1.0) - means[states[1:]])
    )


def _is_common(values: Floats, chances: Floats, samples: int) -> bool:
    variance = (chances * values**2).sum()
    return bool(variance > 1e-12 and samples * variance**2 > _ENOUGH * (chances * values**4).sum())
