"""The engine's speed and memory, each beside its peer. Run it on an idle machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import gymnasium
import numba
import numpy as np
from scipy import stats
from timing import Work, faster, in_new_process, outcome, row, seconds, side_by_side, start_table

from wireless_sched_baselines import evaluate
from wireless_sched_baselines.evaluation.runs import usable_cores
from wireless_sched_env import ReferenceEnv, get_family, get_scenario
from wireless_sched_env.engine.streams import ONE, draw

SYMMETRIC, CUSTOM = "WirelessSched/Symmetric-v0", "WirelessSched/Custom-v0"


def single_steps(given: str | ReferenceEnv, steps: int) -> Work:
    env = gymnasium.make(given) if isinstance(given, str) else given
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def batch_steps(env: Any, n_actions: int, steps: int) -> Work:
    env.reset()
    actions = np.random.default_rng(0).integers(n_actions, size=(steps, env.num_envs))

    def work() -> None:
        for batch in actions:
            env.step(batch)

    return work


def numpy_loop(n_links: int, slots: int) -> Work:
    """Max-weight with random ties, as one would write it by hand. It keeps no delays."""
    rate, rng = get_scenario("Symmetric", n_links=n_links).arrival_rates[0], np.random.default_rng(0)

    def work() -> float:
        queues, total = np.zeros(n_links, np.int64), 0
        for _ in range(slots):
            weights = queues * (rng.random(n_links) < 0.5)
            link = (weights + rng.random(n_links)).argmax()
            queues[link] -= weights[link] > 0
            queues += rng.random(n_links) < rate
            total += queues.sum()
        return total / slots

    return work


@numba.njit(nogil=True)
def bare_loop(n_links: int, slots: int, edges: tuple[int, ...]) -> float:
    """About the least that a slot can cost: Symmetric alone, by the same draws, with no delays, rule or options."""
    queues, waiting = np.zeros(n_links, np.int64), np.zeros(n_links + 1, np.uint64)
    channels, ties, arrivals = np.uint64(2**61 - 1), np.uint64(3**39), np.uint64(5**27)
    count = total = backlog = 0
    for slot in range(slots):
        best = top = points = 0
        for place in range(count):
            at = slot * n_links + np.int64(waiting[place])
            score = ((queues[waiting[place]] << 32) + (draw(ties, at) >> 21)) * (draw(channels, at) < ONE // 2)
            best, top = (place, score) if score > top else (best, top)
        if top:
            queues[waiting[best]], backlog = queues[waiting[best]] - 1, backlog - 1
            if not queues[waiting[best]]:
                count, waiting[best] = count - 1, waiting[count - 1]
        for edge in edges:
            points += edge <= draw(arrivals, 16 * slot)
        for point in range(points):
            link = waiting[count] = np.uint64(draw(arrivals, 16 * slot + point + 1) * (n_links / ONE))
            count, backlog, queues[link] = count + (queues[link] == 0), backlog + 1, queues[link] + 1
        total += backlog
    return total / slots


def bare_loops(n_links: int, slots: int) -> Work:
    """One on each core, with the evaluator's warm-up of a quarter."""
    edges, cores = tuple((stats.poisson.cdf(range(8), 0.8) * ONE).astype(np.int64)), usable_cores()
    pool = ThreadPoolExecutor(cores)
    return lambda: list(pool.map(lambda _: bare_loop(n_links, slots * 5 // 4 // cores, edges), range(cores)))


def evaluation(n_links: int, slots: int, threads: int | None = None) -> Work:
    s = get_scenario("Symmetric", n_links=n_links)
    return lambda: evaluate("max-weight", s, slots=slots, threads=threads, progress=False)


def envs() -> None:
    from stable_baselines3.common.vec_env import DummyVecEnv

    from wireless_sched_agents import SB3VecEnv

    times = side_by_side(single_steps(SYMMETRIC, 20_000), single_steps("CartPole-v1", 20_000))
    faster("`make(...).step`, N = 8", "CartPole-v1", times, (20_000, 20_000), 2)
    times = side_by_side(single_steps(ReferenceEnv("MultiRate"), 20_000), single_steps("CartPole-v1", 20_000))
    faster("`ReferenceEnv.step`, MultiRate", "CartPole-v1", times, (20_000, 20_000), 0.5)
    ours, theirs = (gymnasium.make_vec(name, 1_024, "vector_entry_point") for name in (SYMMETRIC, "CartPole-v1"))
    times = side_by_side(batch_steps(ours, 8, 1_001), batch_steps(theirs, 2, 1_001))
    faster("`make_vec(...).step`, 1,024 envs", "CartPole's native vector env", times, (1_001 * 1_024,) * 2, 3)
    adapter, dummy = SB3VecEnv("Symmetric", 256), DummyVecEnv([lambda: gymnasium.make(SYMMETRIC)] * 256)
    times = side_by_side(batch_steps(adapter, 8, 1_000), batch_steps(dummy, 8, 1_000), rounds=5)
    faster("`SB3VecEnv`, 256 envs", "`DummyVecEnv` over our env", times, (256_000, 256_000), 20)


def families() -> None:
    one = next(s for s in get_family("Cells", split="test").systems if s.n_links == 16)
    for slots in 1_000, 10_000:
        both = [gymnasium.make_vec(CUSTOM, 1_024, scenario=s, max_episode_steps=slots) for s in ("Cells", one)]
        times = side_by_side(*(batch_steps(env, 16, slots + 1) for env in both), rounds=3)
        steps = ((slots + 1) * 1_024,) * 2
        faster(f"1,024 envs of Cells, with {slots:,}-slot episodes", "one system of 16 links", times, steps, 0.5)


def late_reports() -> None:
    both = [partial(evaluate, "max-weight", get_scenario("Late", report_delay=d), slots=2 * 10**6) for d in (5, 0)]
    results = [work() for work in both]
    times = side_by_side(*both, rounds=7)
    late, known = (time / (each.slots + 16 * each.warm_up) for time, each in zip(times, results, strict=True))
    figures = f"{late * 1e9:.0f} ns, against {known * 1e9:.0f}", f"{late / known:.2f}x the time"
    row("`evaluate` on Late", "Late with no delay", *figures, "at most 2x", outcome(late <= 2 * known))


def evaluator() -> None:
    for threads, label, target in ((None, "", 400), (1, ", one thread", None)):
        times = side_by_side(evaluation(300, 10**7, threads), numpy_loop(300, 30_000), rounds=7)
        faster(f"`evaluate`, N = 300{label}", "a NumPy loop over slots", times, (10**7, 30_000), target)
    times = side_by_side(bare_loops(300, 10**7), numpy_loop(300, 30_000), rounds=7)
    faster("a bare compiled loop, N = 300", "a NumPy loop over slots", times, (10**7, 30_000), None)
    # A short run has the same set-up as a long one, so the difference is the time of the further slots.
    long, short = (side_by_side(evaluation(100_000, slots), evaluation(30, slots), 7) for slots in (21 * 10**6, 10**6))
    large, small = ((first - second) / (20 * 10**6) for first, second in zip(long, short, strict=True))
    figures = f"{large * 1e9:.0f} ns, against {small * 1e9:.0f}", f"{large / small:.2f}x the time"
    row(
        "`evaluate`, N = 100,000, after set-up",
        "itself at N = 30",
        *figures,
        "at most 1.3x",
        outcome(large <= 1.3 * small),
    )


def long_runs() -> None:
    work, peer = "`evaluate`, 10^8 slots", "10^7 slots"
    long, short = side_by_side(evaluation(8, 10**8), evaluation(8, 10**7), rounds=3)
    figures = f"{long:.2f} s, against {short:.2f}", f"{long / short:.1f}x the time"
    row(work, peer, *figures, "at most 11x", outcome(long <= 11 * short))
    code = "from wireless_sched_baselines import evaluate; evaluate('max-weight', 'Symmetric', slots={})"
    long, short = (in_new_process("-c", code.format(slots))[1] for slots in (10**8, 10**7))
    figures = f"{long:.0f} MB, against {short:.0f}", f"{long / short:.2f}x the memory"
    row(work, peer, *figures, "the same", outcome(long <= 1.02 * short))


def training() -> None:
    from wireless_sched_agents import train
    from wireless_sched_env.envs.vector import SchedulingVectorEnv

    spent, step = [], SchedulingVectorEnv.step

    def timed(env: SchedulingVectorEnv, actions: Any) -> Any:
        start = time.perf_counter()
        result = step(env, actions)
        spent.append(time.perf_counter() - start)
        return result

    with mock.patch.object(SchedulingVectorEnv, "step", timed):
        whole = seconds(lambda: train("MultiRate", progress=False))
    figures = f"{sum(spent):.2f} s, of {whole:.1f}", f"{sum(spent) / whole:.1%} of the time"
    row(
        "the env in `train`, PPO on MultiRate", "the whole run", *figures, "under 10%", outcome(sum(spent) < whole / 10)
    )


if __name__ == "__main__":
    start_table("work", "beside", "measured", "ratio", "target", "")
    # The memory figures come first: a child process starts with its parent's peak, which torch would raise.
    for benchmark in (long_runs, evaluator, late_reports, families, envs, training):
        benchmark()
