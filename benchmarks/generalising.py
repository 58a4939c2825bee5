"""A scheduler on random systems that it never saw: `python benchmarks/generalising.py [POLICY]`."""

import sys

from wireless_sched_agents import random_system
from wireless_sched_baselines import compare
from wireless_sched_env import Family

POLICY = sys.argv[1] if len(sys.argv) > 1 else "pretrained-2"
RIVALS = ["pretrained", "priced-index", "greedy-max-weight", "modified-max-weight"]
N_SYSTEMS, N_SMALL = 200, 40


def families() -> list[Family]:
    """The systems of a family share a slot in one way, so each number of senders and of bands has its own."""
    groups: dict[str, list] = {}
    for seed in range(N_SYSTEMS):
        s = random_system(seed, kind="any")
        groups.setdefault("a graph" if s.conflicts is not None else s.sharing.words, []).append(s)
    return [Family(systems, name=f"Random systems with {words}") for words, systems in groups.items()]


if __name__ == "__main__":
    policies = list(dict.fromkeys([POLICY, *RIVALS]))
    for family in families():
        print(compare(policies, family, seed=1), end="\n\n")
    small = [random_system(seed, n_links=2 + seed % 2, load=0.5 + 0.4 * seed / N_SMALL) for seed in range(N_SMALL)]
    print(compare(policies, Family(small, name="Small random systems"), seed=1, optimum=True))
