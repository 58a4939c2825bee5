"""A policy is any function from a batch of observations to a batch of actions."""

import numpy as np

from wireless_sched_baselines import compare
from wireless_sched_env import get_scenario

scenario = get_scenario("MultiRate")


def fair_share(obs: np.ndarray) -> np.ndarray:
    """Weigh the packets that a link could send now by its queue, and favour links that rarely can."""
    queues, rates = np.split(obs, 2, axis=1)
    return (np.minimum(queues, rates) * np.sqrt(queues / scenario.channels.means)).argmax(axis=1)


print(compare([fair_share], scenario, slots=200_000))
