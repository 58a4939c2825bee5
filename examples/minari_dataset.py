"""Record max-weight's decisions as a Minari data set, and read them back. Needs `minari[hdf5,create]`.

The data set goes where MINARI_DATASETS_PATH says, by default ~/.minari. One that exists is not replaced.
"""

import gymnasium
import minari

from wireless_sched_baselines import MaxWeight

NAME = "wireless-sched/multi-rate/max-weight-v0"

env = minari.DataCollector(gymnasium.make("wireless_sched_env:WirelessSched/MultiRate-v0"), record_infos=True)
policy = MaxWeight(env)
for seed in range(3):
    (obs, _), truncated = env.reset(seed=seed), False
    while not truncated:
        obs, _, _, truncated, _ = env.step(policy.predict(obs)[0])
env.create_dataset(NAME, algorithm_name="max-weight", description="Three episodes of max-weight on MultiRate.")
env.close()

dataset = minari.load_dataset(NAME)
print(f"{dataset.total_episodes} episodes, {dataset.total_steps} decisions")
for episode in dataset.iterate_episodes():
    print(f"episode {episode.id}: mean backlog {-episode.rewards.mean():.2f} packets")
