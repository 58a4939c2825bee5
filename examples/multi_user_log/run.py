"""From a log of four users to a comparison on held-out data. The log is synthetic.

python examples/multi_user_log/run.py
"""

from pathlib import Path

from wireless_sched_baselines import compare, evaluate
from wireless_sched_env import Poisson, Scenario, Trace

log = Path(__file__).with_name("cell.txt")
users = Trace.all_from_file(log, by="IMSI", column="sinr", unit="snr", time_unit="s")
early, late = zip(*(trace.split(0.7) for trace in users.values()), strict=True)

# The traffic is set on the early part and kept, so the late part has a load of its own.
train = Scenario([Poisson(1)] * len(users), early, name="Synthetic cell, early part").with_load(0.7)
test = train.replace(channels=late, name="Synthetic cell, held-out part")

# Whatever is chosen or fitted sees only the early part: here a rule, and in your study an agent.
costs = {rule: evaluate(rule, train, slots=200_000).cost for rule in ("lcq", "modified-max-weight", "log-rule")}
best = min(costs, key=costs.__getitem__)
print(f"{train.summary}. The best rule there is {best}.\n")

print(compare([best], test, slots=1_000_000, seed=1))
