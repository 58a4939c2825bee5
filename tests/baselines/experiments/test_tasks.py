"""What a learner can and cannot do with its task."""

import copy
import multiprocessing
import pickle
import random
from contextlib import suppress

import gymnasium
import numpy as np
import pytest

from wireless_sched_agents import as_trained
from wireless_sched_baselines import BudgetSpent, MaxWeight, PricedIndex, benchmark
from wireless_sched_baselines.experiments.learning.runs import run_learner
from wireless_sched_baselines.experiments.learning.suites import Problem, Suite
from wireless_sched_env import get_scenario


def run(learner, name="TwoLink", slots=200, online=False, seed=0):
    """One run, in this process and with short scoring. Errors are raised."""
    problem = Problem(get_scenario(name), 4.0, True, 3_200)
    return run_learner("it", learner, Suite("test", (problem,), slots, online), problem, seed)


def heaviest(obs):
    n = obs.shape[-1] // 2
    return (obs[..., :n] * obs[..., n:]).argmax(axis=-1)


@pytest.mark.parametrize("name", ["TwoLink", "Ofdma", "Grid"])
def test_all_of_a_tasks_envs_and_their_copies_share_one_budget(name):
    seen = []

    def learner(task):
        single = task.make_env(max_episode_steps=7)
        single.reset()
        envs = [single, copy.deepcopy(single), task.make_env(action="scores")]
        envs += [task.make_vec(3, max_episode_steps=5, autoreset_mode="SameStep")]
        envs += [gymnasium.vector.SyncVectorEnv([task.make_env] * 2)]
        for env in envs:
            env.reset(seed=1), env.action_space.seed(0)
        ended = 0
        for _ in range(2_000):
            for env in envs:
                with suppress(BudgetSpent):  # It tries to go on.
                    *_, cut, info = env.step(env.action_space.sample())
                    ended += np.sum(info.get("slot_ended", np.ones_like(cut)))
                    ended += np.sum(info.get("final_info", {}).get("slot_ended", 0))
                    if cut is True:
                        env.reset()
        seen.extend([ended, task.spent, task.progress])
        return "lcq"

    assert run(learner, name).spent == 200
    # The vector env stops with slots under way in at most 3 copies, and so may SyncVectorEnv in 2.
    assert 195 <= seen[0] <= 200 if name != "TwoLink" else seen[0] == 200
    assert seen[1:] == [200, 1]


def test_a_slot_that_a_reset_cuts_short_is_charged():
    def learner(task):
        env = task.make_env()
        for _ in range(10):
            env.reset(), env.step(0), env.step(0)  # two of the slot's six picks
        return "lcq"

    assert run(learner, "Ofdma").spent == 10


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:os.fork:RuntimeWarning")
def test_an_env_cannot_escape_to_another_process_or_be_made_anew_from_its_spec():
    def learner(task):
        env = task.make_env()
        env.reset()
        assert env.spec is None
        with pytest.raises(RuntimeError, match="in one process"):
            pickle.loads(pickle.dumps(task)).make_env()
        for thing in env, task.make_vec(2):
            with pytest.raises(TypeError, match="in one process"):
                pickle.dumps(thing)
        child = multiprocessing.get_context("fork").Process(target=env.step, args=(0,))
        child.start(), child.join()
        assert child.exitcode == 1
        with pytest.raises(TypeError, match="takes no 'load'"):
            task.make_env(load=0.1)
        return "lcq"

    assert run(learner).spent == 0


def test_a_policy_is_scored_as_it_stands_after_just_the_slots_of_each_mark():
    def learner(task):
        env, done = task.make_env(), [0]
        env.reset()
        task.submit(lambda obs: heaviest(obs) if done[0] in (4, 40, 200) else np.zeros(len(obs), int))
        while True:
            env.step(0)
            done[0] += 1

    found = run(learner)  # The marks are at 2, 4, 10, 20, 40, 100 and 200 slots.
    assert [score > 0.5 for score in found.curve] == [False, True, False, False, True, False, True]
    assert found.score == found.curve[-1] == 4.0 / found.cost


def test_scoring_at_the_marks_changes_nothing_in_the_training():
    def history(submits):
        class Agent:
            """It remembers all that it sees, and draws from its own generator and from the global ones."""

            def __init__(self):
                self.rng, self.seen = np.random.default_rng(0), []

            def __call__(self, obs):
                self.seen.append((obs.sum(), self.rng.random(), np.random.random(), random.random()))  # noqa: NPY002
                return heaviest(obs)

        agent = Agent()

        def learner(task):
            env = task.make_env()
            obs, _ = env.reset()
            task.submit((lambda batch: agent(batch)) if submits else "lcq")
            while True:
                obs = env.step(agent(obs))[0]

        run(learner)
        return agent.seen

    assert history(True) == history(False)


def test_a_function_is_shown_what_the_tasks_env_shows():
    def learner(task):
        task.make_env(preset="learning", features=["head_of_line"])
        return lambda obs: heaviest(np.rint(np.expm1(obs[:, :4])))

    found = run(learner)
    assert (found.cost, found.guarded) == (run(lambda task: heaviest).cost, True)


def test_a_function_that_was_trained_behind_a_wrapper_is_refused_until_that_is_stated():
    def products(env):
        return gymnasium.wrappers.TransformObservation(env, lambda obs: obs[:2] * obs[2:], None)

    def learner(task, **stated):
        products(gymnasium.wrappers.RecordEpisodeStatistics(task.make_env())).reset()
        return as_trained(lambda obs: obs.argmax(axis=1), **stated)

    with pytest.raises(ValueError, match="has the wrapper TransformObservation, which"):
        run(learner)
    assert run(lambda task: learner(task, wrapper=products)).cost == run(lambda task: heaviest).cost


def test_a_policy_that_reads_its_task_while_it_is_scored_is_labelled_or_refused():
    assert run(lambda task: lambda obs: task.scenario and heaviest(obs)).told_the_laws

    def stale_masks(task):
        (env := task.make_env()).reset()
        return lambda obs: np.where(env.unwrapped.action_masks(), obs[:, :2], -1).argmax(axis=1)

    with pytest.raises(ValueError, match="a parameter called action_masks"):
        run(stale_masks)


def test_scoring_leaves_a_notebooks_class_with_its_own_globals():
    names = {"__name__": "__main__", "heaviest": heaviest, "RATE": 1}
    exec("class Agent:\n def __call__(self, obs): return heaviest(obs)\n def rate(self): return RATE", names)
    run(lambda task: names["Agent"]())
    names["RATE"] = 2
    assert names["Agent"]().rate() == 2


@pytest.mark.parametrize(
    ("name", "act", "told"),
    [
        ("TwoLink", lambda task: (task.n_links, task.weights, task.make_env().unwrapped.senders), False),
        ("TwoLink", lambda task: task.make_env(features=["head_of_line"]).reset(), False),
        ("TwoLink", lambda task: MaxWeight(task.make_env()), False),
        ("Lossy", lambda task: MaxWeight(task.make_env()), True),  # Its score has the error rates in it.
        ("TwoLink", lambda task: PricedIndex(task.make_env()), True),
        ("TwoLink", lambda task: task.scenario, True),
        ("TwoLink", lambda task: task.make_env().unwrapped.scenario, True),
        ("TwoLink", lambda task: task.make_vec(2).load, True),
        ("TwoLink", lambda task: task.make_env(features=["mean_rate"]), True),
        ("Symmetric", lambda task: task.make_env(reward="pooled-drift"), True),
    ],
)
def test_whatever_tells_a_law_labels_the_run(name, act, told):
    found = run(lambda task: [act(task), "lcq"][1], name)
    assert (found.told_the_laws, found.guarded) == (told, False)


def test_a_submitted_policy_that_reads_laws_or_has_a_guard_labels_the_run():
    assert run(lambda task: "priced-index").told_the_laws
    assert run(lambda task: "pretrained").guarded


@pytest.mark.parametrize("name", ["TwoLink", "Deadlines", "Ofdma"])
def test_an_online_cost_is_the_mean_of_what_was_paid_in_one_env_that_no_reset_empties(name):
    def costs(resets):
        paid = []

        def learner(task):
            env = task.make_env()
            obs, _ = env.reset(seed=resets)
            with pytest.raises(ValueError, match="has one env"):
                task.make_vec(1)
            with pytest.raises(TypeError, match="would show its future"):
                copy.deepcopy(env)
            while True:
                obs, reward, *_ = env.step(heaviest(obs))
                paid.append(-reward)
                if resets and len(paid) % resets == 0:
                    obs, _ = env.reset(seed=len(paid))

        found = run(learner, name, slots=2_000, online=True)
        assert found.cost == pytest.approx(sum(paid) / 2_000)
        return paid

    assert costs(0) == costs(11)


def test_an_online_learner_must_play_every_slot_and_scores_0_if_its_queues_run_away():
    def stubborn(task):
        env = task.make_env()
        env.reset()
        while True:
            env.step(0)

    found = run(stubborn, slots=2_000, online=True)
    assert (found.score, found.verdict) == (0, "unstable")
    with pytest.raises(ValueError, match="played 0 of the online task's 200 slots"):
        run(lambda task: "lcq", online=True)


def test_runs_with_neighbouring_seeds_share_no_copy_of_a_vector_env():
    seeds = []
    for seed in range(3):
        run(lambda task: seeds.append(task.seed) or "lcq", seed=seed)
    assert np.diff(sorted(seeds)).min() > 100_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Lossy", "Deadlines", "MultiUser", "Ofdma", "Grid"])
def test_estimate_and_plan_finds_the_laws(name):
    from wireless_sched_baselines.experiments.learning.estimate_and_plan import _FEATURES, _Counts

    s, estimates = get_scenario(name), []

    def learner(task):
        env, counts = task.make_vec(20, features=_FEATURES, throughput_window=1), _Counts(task, 20)
        obs, _ = env.reset()
        with suppress(BudgetSpent):
            while True:
                picks = heaviest(obs[:, : 2 * s.n_links])
                after, *_, info = env.step(picks)
                counts.add(obs, picks, after, info["slot_ended"])
                obs = after
        estimates.append(counts.scenario())
        return "lcq"

    run(learner, name, slots=16_000)
    for side in "arrivals", "channels":
        true, found = getattr(s, side), getattr(estimates[0], side)
        assert (np.abs(found.means - true.means) < 4.5 * np.sqrt((true.second_moments - true.means**2) / 15_000)).all()
    np.testing.assert_allclose(estimates[0].link_error_rates, s.link_error_rates, atol=0.03)


def test_estimate_and_plan_nears_the_optimum_with_no_law():
    report = benchmark(["estimate-and-plan"], ["MultiRate"], seeds=1, slots=3_000, workers=0)
    planner, max_weight = report.runs
    assert (planner.score > 0.95, planner.told_the_laws, planner.spent) == (True, False, 3_000)
    assert max_weight.score == pytest.approx(4.292 / 7.742, rel=0.02)
