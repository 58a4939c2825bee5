"""What SlotPPO counts and averages from one rollout to the next."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from wireless_sched_env.checks import Floats

_REWARD_SCALE = 10  # standard deviations
_MEMORY = 0.95  # the weight that the rewards so far keep at each rollout


class RolloutAverages(nn.Module):
    """A module, so that it is saved with the policy."""

    slots: torch.Tensor
    rewards: torch.Tensor
    products: torch.Tensor

    def __init__(self, n_links: int) -> None:
        super().__init__()
        self.register_buffer("slots", torch.zeros((), dtype=torch.int64))
        self.register_buffer("rewards", torch.zeros(3, dtype=torch.float64))  # fading sums of 1, r and r^2
        self.register_buffer("products", torch.zeros(n_links, 2, 3, dtype=torch.float64))

    def scaled(self, rewards: NDArray[np.float32], ended: NDArray[np.bool_]) -> Floats:
        paid, sums = rewards[ended].astype(np.float64), self.rewards.numpy()
        self.slots += len(paid)
        sums *= _MEMORY
        sums += len(paid), paid.sum(), paid @ paid
        _, mean, square = sums / max(sums[0], 1)
        deviation = np.sqrt(max(square - mean**2, 0)) or 1.0
        return (rewards - mean * ended) / (_REWARD_SCALE * deviation)

    def innovations(self, changes: NDArray[Any], sent: NDArray[Any], ended: NDArray[np.bool_]) -> Floats:
        """Each queue's change less its least-squares prediction from the slot's end and from what was sent.

        The two coefficients estimate the link's arrival rate and its chance of success.
        """
        n = changes.shape[-1]
        columns = np.stack(np.broadcast_arrays(ended[..., None], sent, changes), axis=-1).reshape(-1, n, 3)
        columns = columns.swapaxes(0, 1).astype(np.float64)
        products = self.products.numpy()
        products += columns[..., :2].swapaxes(1, 2) @ columns
        coefficients = np.linalg.solve(products[..., :2] + 1e-6 * np.eye(2), products[..., 2:])[..., 0]
        return changes - coefficients[:, 0] * ended[..., None] - coefficients[:, 1] * sent
