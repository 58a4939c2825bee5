"""Energy harvesting: sending spends a unit of the link's battery, which then gains a unit with probability 0.4."""

import numpy as np

from wireless_sched_baselines import benchmark, compare
from wireless_sched_env import ReferenceEnv, Scenario

SCENARIO = Scenario.on_off([0.3, 0.3], p_on=[0.8, 0.6], name="EnergyHarvesting")
CAPACITY, P_HARVEST = 3, 0.4
TIES = np.random.default_rng(0)


class EnergyHarvesting(ReferenceEnv):
    def start(self):
        self.batteries = np.zeros(self.scenario.n_links, int)

    def transmit(self, link, rate):
        if self.batteries[link] == 0 or self.queues[link] == 0 or rate == 0:
            return 0
        self.batteries[link] -= 1
        return super().transmit(link, rate)

    def arrivals(self, drawn):
        harvested = self.np_random.random(self.scenario.n_links) < P_HARVEST
        self.batteries = np.minimum(self.batteries + harvested, CAPACITY)
        return drawn

    def observe(self):
        return np.append(super().observe(), self.batteries)


def blind_to_the_battery(obs):
    """Pick the largest Q x S. These are whole numbers, so noise below 1 only breaks ties."""
    return (obs[:, :2] * obs[:, 2:4] + TIES.random((len(obs), 2))).argmax(axis=1)


def only_with_energy(obs):
    """Pick the largest Q x S among the links whose battery is not empty."""
    return (obs[:, :2] * obs[:, 2:4] * (obs[:, 4:] > 0)).argmax(axis=1)


if __name__ == "__main__":
    policies = {"blind": blind_to_the_battery, "only-with-energy": only_with_energy}
    print(compare(policies, lambda: EnergyHarvesting(SCENARIO), slots=400_000))
    # Stock PPO, scored against the exact optimum.
    tasks, optimum = {"harvesting": lambda: EnergyHarvesting(SCENARIO)}, {"harvesting": 2.921}
    print(benchmark(["ppo"], tasks, seeds=3, slots=30_000, reference_costs=optimum))
