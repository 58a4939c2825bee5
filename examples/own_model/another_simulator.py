"""An env that is not ours: a server with a slow and a fast speed, where the fast one costs energy.

Any Gymnasium env can be scored. With `backlog` and `served` in its `info`, the table also has the mean delay.
"""

import gymnasium
import numpy as np

from wireless_sched_baselines import compare

ARRIVAL_RATE, SPEEDS, ENERGY_COSTS = 0.3, (0.35, 0.8), (0.0, 3.0)


class TwoSpeeds(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, np.inf, (1,))
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queue = 0
        return np.zeros(1, np.float32), {"backlog": 0, "served": 0}

    def step(self, action):
        finishes, arrives = self.np_random.random(2) < (SPEEDS[action], ARRIVAL_RATE)
        served = int(finishes and self.queue > 0)
        self.queue += int(arrives) - served
        reward = -(self.queue + ENERGY_COSTS[action])
        return np.array([self.queue], np.float32), reward, False, False, {"backlog": self.queue, "served": served}


def fast_from(length):
    return lambda obs: (obs[:, 0] >= length).astype(int)


if __name__ == "__main__":
    print(compare({f"fast from {length}": fast_from(length) for length in (1, 2, 4)}, TwoSpeeds))
