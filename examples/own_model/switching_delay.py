"""A switching delay: a link can send only if it was also picked in the slot before.

Max-weight switches too often and is unstable. A policy that stays with a link for as long as it can send is stable.
"""

import numpy as np

from wireless_sched_baselines import compare
from wireless_sched_env import Bernoulli, Markov, ReferenceEnv, Scenario

SCENARIO = Scenario([Bernoulli(0.28)] * 2, [Markov.gilbert_elliott(0.25, 0.25)] * 2, name="SwitchingDelay")


class SwitchingDelay(ReferenceEnv):
    def start(self):
        self.last_link = 0

    def transmit(self, link, rate):
        ready, self.last_link = link == self.last_link, link
        return super().transmit(link, rate) if ready else 0

    def observe(self):
        return np.append(super().observe(), self.last_link)


def stay_while_useful(obs):
    """Switch only if the other link can send and the present one cannot."""
    can_send, last_link = obs[:, :2] * obs[:, 2:4] > 0, obs[:, 4].astype(int)
    return np.where(can_send.sum(axis=1) == 1, can_send.argmax(axis=1), last_link)


if __name__ == "__main__":
    print(compare({"stay-while-useful": stay_while_useful}, lambda: SwitchingDelay(SCENARIO), slots=400_000))
