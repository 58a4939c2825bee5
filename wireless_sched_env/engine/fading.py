"""Simulating the complex gains of Clarke's model, with the filters of `processes.clarke`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..processes.clarke import MEMORY, TAPS
from .compiler import inline
from .records import Array, Model
from .streams import ONE, draw, splitmix


@inline
def fade(fading: Any, model: Model, gains: Any, phases: Array, row: int, key: np.uint64, slot: int, time: int) -> None:
    """Advance the fading gains to `slot`, and write the quantised level of each gain's power into `phases`.

    `time` is the position in the random stream. It counts each band of each slot, so that bands fade independently.
    """
    if fading is None:
        return
    for place in range(len(fading.links)):
        fader, knots = fading.links[place], gains[row, place]
        oldest, between = divmod(np.uint64(slot), fader.spacing)
        if not between:
            noise = splitmix(key, time * model.n_links + fader.link)
            for knot in range(np.int64(oldest) + TAPS - 1 if slot else 0, np.int64(oldest) + TAPS):
                _draw_knot(fading.predictors[fader.predictor, min(knot, MEMORY - 1)], knots, knot, noise)
        weights, real, imaginary = fading.interpolators[fader.interpolator + between], 0.0, 0.0
        for tap in range(TAPS):
            at = (oldest + np.uint64(tap)) % np.uint64(MEMORY)
            real += weights[tap] * knots[at, 0]
            imaginary += weights[tap] * knots[at, 1]
        power, level = real * real + imaginary * imaginary, -1
        for index in range(fading.floors.shape[1]):
            level += fading.floors[fader.floors, index] <= power
        phases[row, fader.link] = level


@inline
def _draw_knot(predictor: Array, knots: Array, knot: int, noise: np.uint64) -> None:
    """Draw a fading gain's next interpolation point: its prediction from the earlier points, plus Gaussian noise."""
    radius = predictor[0] * math.sqrt(-math.log(1 - draw(noise, 2 * knot) / ONE))
    angle = draw(noise, 2 * knot + 1) * (2 * math.pi / ONE)
    real, imaginary = radius * math.cos(angle), radius * math.sin(angle)
    for back in range(1, min(knot + 1, MEMORY)):
        at, weight = np.uint64(knot - back) % np.uint64(MEMORY), predictor[np.uint64(back)]
        real += weight * knots[at, 0]
        imaginary += weight * knots[at, 1]
    knots[knot % MEMORY, 0], knots[knot % MEMORY, 1] = real, imaginary
