"""Age of information: each source always has a fresh update, and the cost is the weighted sum of the ages.

A source's age is 1 after a delivery, and otherwise grows by 1 in each slot. Whittle's index beats the greedy policy.
"""

import numpy as np

from wireless_sched_baselines import compare
from wireless_sched_env import Bernoulli, ReferenceEnv, Scenario

WEIGHTS = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 6])
P_SUCCESS = np.array([0.9025, 0.8556, 0.81, 0.7744, 0.7225, 0.6724, 0.6084, 0.54])
ALWAYS = [Bernoulli(1)] * 8
SCENARIO = Scenario(ALWAYS, ALWAYS, buffer=1, weights=WEIGHTS, error_rate=1 - P_SUCCESS, name="AgeOfInformation")


class AgeOfInformation(ReferenceEnv):
    def start(self):
        self.queues[:] = 1
        self.ages = np.ones(self.scenario.n_links)

    def transmit(self, link, rate):
        delivered = super().transmit(link, rate)
        if delivered:
            self.ages[link] = 0
        return delivered

    def arrivals(self, drawn):
        self.ages += 1  # This is called once in each slot, after the transmissions.
        return drawn

    def cost(self):
        return self.scenario.link_weights @ self.ages

    def observe(self):
        return np.append(super().observe(), self.ages)


def largest_weighted_age(obs):
    return (WEIGHTS * obs[:, -8:]).argmax(axis=1)


def whittle_index(obs):
    ages = obs[:, -8:]
    return (WEIGHTS * P_SUCCESS * ages * (ages + 2 / P_SUCCESS - 1) / 2).argmax(axis=1)


if __name__ == "__main__":
    policies = {"largest-weighted-age": largest_weighted_age, "whittle-index": whittle_index}
    print(compare(policies, lambda: AgeOfInformation(SCENARIO), slots=100_000))
