"""sb3-contrib's RecurrentPPO on Unseen, where a channel is seen only when its link is picked.

Usage: python recurrent_ppo.py [STEPS]
"""

import sys

from sb3_contrib import RecurrentPPO

from wireless_sched_agents import SB3VecEnv
from wireless_sched_baselines import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000

# It is shown the newest report of each channel and not its age, so what it knows of that is in its memory.
env = SB3VecEnv("Unseen", 64, preset="learning", max_episode_steps=500)
model = RecurrentPPO(
    "MlpLstmPolicy",
    env,
    learning_rate=lambda left: 0.005 * left,
    n_steps=32,
    batch_size=512,
    n_epochs=3,
    gamma=0.9,
    gae_lambda=0.7,
    policy_kwargs={"lstm_hidden_size": 64, "net_arch": []},
    seed=1_000,
).learn(steps)

# The evaluator carries the memory from slot to slot, and empties it where a run begins.
print(compare({"recurrent-ppo": model, "expected-max-weight": "expected-max-weight"}, "Unseen", slots=160_000))
