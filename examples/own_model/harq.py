"""Hybrid ARQ: the receiver combines the attempts at a packet, so the error rate falls with each failure in a row."""

import numpy as np

from wireless_sched_baselines import compare
from wireless_sched_env import ReferenceEnv, Scenario

SCENARIO = Scenario.on_off([0.2, 0.25], p_on=[0.8, 0.6], name="Harq")
ERROR_RATES = np.array([0.5, 0.2, 0.05])  # after no, one and more failures in a row
TIES = np.random.default_rng(0)


class Harq(ReferenceEnv):
    def start(self):
        self.failures = np.zeros(self.scenario.n_links, int)

    def transmit(self, link, rate):
        if self.queues[link] == 0 or rate == 0:
            return 0
        if self.np_random.random() < ERROR_RATES[self.failures[link]]:
            self.failures[link] = min(self.failures[link] + 1, 2)
            return 0
        self.failures[link] = 0
        return super().transmit(link, rate)

    def observe(self):
        return np.append(super().observe(), self.failures)


def largest_queue_times_rate(obs):
    """Pick the largest Q x S. These are whole numbers, so noise below 1 only breaks ties."""
    return (obs[:, :2] * obs[:, 2:4] + TIES.random((len(obs), 2))).argmax(axis=1)


def likeliest_success(obs):
    """Of the links that can send, pick the one whose next attempt is the most likely to succeed."""
    can_send, p_success = obs[:, :2] * obs[:, 2:4] > 0, 1 - ERROR_RATES[obs[:, 4:].astype(int)]
    return (can_send * p_success).argmax(axis=1)


if __name__ == "__main__":
    policies = {"queue-times-rate": largest_queue_times_rate, "likeliest-success": likeliest_success}
    print(compare(policies, lambda: Harq(SCENARIO), slots=400_000))
