"""The distribution of the best channel in a slot, which Lemma 10 and the pooled queue both need."""

from __future__ import annotations

import numpy as np

from ..processes.process import Pmf
from ..scenarios.scenario import Scenario
from .hypotheses import has_on_off_channels


def best_channel(scenario: Scenario) -> Pmf:
    """Return the pmf of max_i S_i, over the links that have traffic."""
    channels, used = scenario.channels, scenario.arrival_rates > 0
    if channels.joint:
        outcomes, probabilities = channels.joint.table()
        return Pmf.of(outcomes[:, used].max(axis=1), probabilities)
    if has_on_off_channels(scenario):
        all_off = np.prod(1 - channels.p_positive[used])
        return Pmf.of([0, 1], [all_off, 1 - all_off])
    sizes = np.bincount(channels.classes, used)
    pmfs = [(process.marginal(), size) for (process, _), size in zip(channels.distinct(), sizes, strict=True)]
    values = np.unique(np.concatenate([pmf.values for pmf, _ in pmfs]))
    cdf = np.ones(len(values))
    for pmf, size in pmfs:
        above = np.append(np.cumsum(pmf.probabilities[::-1])[::-1], 0)
        cdf *= np.maximum(1 - above[np.searchsorted(pmf.values, values, side="right")], 0) ** size
    return Pmf.of(values, np.diff(cdf, prepend=0))
