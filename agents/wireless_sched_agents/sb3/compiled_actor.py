"""The compiled copy of the shared network's actor, and the test of whether it still acts as the torch network does."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.utils import obs_as_tensor

from wireless_sched_env.checks import Floats

from ..inference import shared_rule
from ..inference.storage import Tensors
from .link_network import BARRED
from .shared_layers import INVERSE_TEMPERATURE
from .shared_network import SharedPolicy, in_one_row

_TEST_LINKS = 200  # in all test observations together
_LARGEST_TEST_VALUE = 300
_IMPOSSIBLE = -1e4  # Log-probabilities below this count as equal.


class CompiledActor:
    """A compiled copy of the actor, which is many times faster than torch on a small batch.

    Its layers are fixed, so it does not follow edits to the torch network. Create it with `of`, which checks that the
    two agree.
    """

    def __init__(self, policy: SharedPolicy) -> None:
        network = self._network = policy.mlp_extractor
        state = network.scorer.state_dict()
        self.weights: Tensors = {name: state[name].cpu().numpy().copy() for name in state if name in shared_rule.SHAPES}
        self._parameters = shared_rule.blank_for(network.n_links, network.table)
        shared_rule.install(self._parameters, self.weights)

    @classmethod
    def of(cls, policy: SharedPolicy, recent: Any = None) -> CompiledActor | None:
        """Return the compiled actor if it gives the policy's probabilities, and otherwise None.

        The two are compared on random observations, and on the batch `recent` if there is one.
        """
        try:
            actor = cls(policy)
        except (AttributeError, KeyError, ValueError):  # A layer is missing, or has another shape.
            return None
        obs = _random_observations(policy)
        if recent is not None:
            obs = concatenated([obs, recent])
        policy.set_training_mode(False)
        with torch.no_grad():
            distribution: Any = policy.get_distribution(obs_as_tensor(obs, policy.device))
        scores = torch.from_numpy(INVERSE_TEMPERATURE * actor.scores(as_rows(obs))).clamp(min=BARRED)
        compiled, wanted = scores.log_softmax(dim=1).numpy(), distribution.distribution.logits.cpu().numpy()
        return actor if np.allclose(compiled.clip(_IMPOSSIBLE), wanted.clip(_IMPOSSIBLE), 1e-4, 2e-3) else None

    def scores(self, rows: NDArray[np.float32]) -> Floats:
        network = self._network
        return shared_rule.action_scores(
            rows, network.codes, self._parameters, network.n_links, network.blocks.n_actions
        )

    def noise(self, *shape: int) -> Floats:
        """Return Gumbel noise. The action with the largest sum of score and noise is a draw from the policy."""
        size = *shape, self._network.blocks.n_actions
        return np.random.gumbel(scale=1 / INVERSE_TEMPERATURE, size=size)  # noqa: NPY002 - SB3 seeds this generator


def as_rows(obs: Any) -> NDArray[np.float32]:
    """Return a batch of observations, which on a family is a dict, as the rows that the network reads."""
    if isinstance(obs, dict):
        return in_one_row({key: torch.from_numpy(part) for key, part in obs.items()}).numpy()
    return obs


def concatenated(batches: list[Any]) -> Any:
    """Return several batches of observations as one."""
    if isinstance(batches[0], dict):
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
    return np.concatenate(batches)


def _random_observations(policy: SharedPolicy) -> Any:
    """Return a fixed batch of observations whose values are whole numbers of many sizes, and often 0."""
    rng, space, n = np.random.default_rng(0), policy.observation_space, policy.n_links
    rows = max(_TEST_LINKS // n, 2)
    shown = space["links"] if isinstance(space, spaces.Dict) else space
    values = np.floor(_LARGEST_TEST_VALUE ** rng.uniform(-0.25, 1, (rows, *(shown.shape or ())))).astype(np.float32)
    if not isinstance(space, spaces.Dict):
        return values
    obs = {"links": values, "present": np.ones((rows, n), np.int8)}
    if "conflicts" in space.spaces:
        pairs = np.triu(rng.random((rows, n, n)) < 3 / n, 1)
        obs["conflicts"] = (pairs | pairs.swapaxes(1, 2)).astype(np.int8)
    return obs
