"""Control variates that reduce the variance of the advantages.

Each predicts how much of an advantage was due to random arrivals and channels. It is the critic's gradient before the
step, times the deviation of a queue or channel report from its conditional mean. This has mean 0 under any action, so
subtracting it adds no bias (Henderson and Glynn, 2002).
"""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from wireless_sched_env.checks import Flags, Floats, Ints, Observations
from wireless_sched_env.observations import QUEUES, RATES

from .rollout_averages import RolloutAverages
from .shared_layers import SystemNetwork

_EDGES = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128])
_LEVELS = len(_EDGES) + 1


def under_known_channels(
    network: SystemNetwork, averages: RolloutAverages, obs: Observations, picks: Ints, ended: Flags, done: Flags
) -> Floats:
    """Return each step's control variate for the noise of arrivals and failed transmissions, without delayed CSI.

    `obs` has one more step than `picks`, the actions. A step that ends an episode is followed by a reset, so it is left
    out.
    """
    queues, rates = network.blocks.of(obs, QUEUES), network.blocks.of(obs, RATES)
    sent = np.minimum(queues[:-1], rates[:-1]) * (picks == np.arange(network.n_links)) * ~done[..., None]
    innovations = averages.innovations(np.diff(queues, axis=0), sent, ended & ~done)
    return (network.slopes(obs[:-1])[0] * innovations * network.lasting).sum(axis=2)


class UnderLateReports(nn.Module):
    """The control variate for the advantages under delayed CSI.

    Besides the noise of arrivals and failures, it covers the noise in the packets that a picked link can send and in
    the next channel reports. The conditional means of these two are estimated by running averages for each link, report
    and report age. The first is also conditioned on the queue length, and the second on whether the link was picked.
    The class is a torch module, so that these means are saved with the policy.
    """

    sent: torch.Tensor
    reports: torch.Tensor

    def __init__(self, n_links: int) -> None:
        super().__init__()
        self.register_buffer(
            "sent", torch.zeros(2, n_links, _LEVELS, _LEVELS, _LEVELS, dtype=torch.float64)
        )  # counts, and sums
        self.register_buffer("reports", torch.zeros(2, n_links, _LEVELS, _LEVELS, 2, dtype=torch.float64))

    def forward(
        self,
        network: SystemNetwork,
        averages: RolloutAverages,
        obs: Observations,
        picks: Ints,
        ended: Flags,
        done: Flags,
    ) -> Floats:
        """Return the control variate of each step.

        It assumes a single band, so that the next channel report of a picked link is the rate that it had in this slot.
        """
        start, picked = obs[:-1].copy(), picks == np.arange(network.n_links)
        for step in range(1, len(start)):
            going_on = ~ended[step - 1]
            start[step, going_on] = start[step - 1, going_on]
            picked[step, going_on] |= picked[step - 1, going_on]
        ended = ended & ~done
        at_end = np.broadcast_to(ended[..., None], picked.shape)
        queue, report, age = (
            np.searchsorted(_EDGES, network.blocks.of(start, name), "right") for name in (QUEUES, RATES, "report_age")
        )
        known = np.broadcast_to(np.arange(network.n_links), picked.shape), report, age
        queues, next_reports = network.queues(obs), network.blocks.of(obs[1:], RATES)
        sent = _mean_so_far(self.sent, (*known, queue), np.minimum(queues[:-1], next_reports), picked & at_end)
        of_queues = averages.innovations(np.diff(queues, axis=0), sent, ended) * network.lasting
        logs = np.log1p(next_reports)
        of_reports = logs * at_end - _mean_so_far(self.reports, (*known, 1 * picked), logs, at_end)
        by_queue, by_report = network.slopes(start)
        return (by_queue * of_queues + by_report * of_reports).sum(axis=2)


def _mean_so_far(table: torch.Tensor, cells: tuple[Ints, ...], values: NDArray[np.float32], chosen: Flags) -> Floats:
    """Update a table of running means, and return the updated mean that belongs to each of `values`.

    `cells` gives each value's index in `table`. A value that is not `chosen` is left out, and its result is 0.
    """
    (counts, sums), own, means = table.numpy(), tuple(index[chosen] for index in cells), np.zeros(values.shape)
    np.add.at(counts, own, 1)
    np.add.at(sums, own, values[chosen])
    means[chosen] = sums[own] / counts[own]
    return means
