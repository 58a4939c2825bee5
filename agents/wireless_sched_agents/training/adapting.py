"""Hyperparameters that depend on the scenario: the discount factor, and the default amount of training.

The amount is chosen so that training takes about the usual time. That time is estimated from the scenario and never
measured, so a seed trains the same agent on a slow machine as on a fast one.
"""

from __future__ import annotations

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

from wireless_sched_baselines.evaluation.pace import longest_trace, settling_time
from wireless_sched_baselines.experiments.learning.task import picks_in_a_slot
from wireless_sched_env import Scenario

from ..inference.structure import Structure, is_of_family

_MOST_EPOCHS = 8
_BATCH_UNIT = 8  # slots. A small budget has an env for each so many in a batch.


def defaults() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("defaults.toml").read_text("utf-8"))


def slot_work(s: Scenario) -> float:
    """Estimate the nanoseconds that one core needs to simulate a slot with the priced network as the policy."""
    able = np.minimum(1, 0.2 + 2 * s.arrival_rates) @ s.channels.p_positive
    return 150 + 40 * s.n_links * s.bands + 105 * float(able) * picks_in_a_slot(s)


def trial_slots(s: Scenario) -> int:
    """Return the slots in one trial of the evolution strategy.

    A trial must outlast the queues' relaxation time, or it favours policies that postpone work.
    """
    return int(np.clip(max(settling_time(s, []) / 4, longest_trace(s) / 10), 500, 20_000))


def evolution_settings(s: Scenario) -> dict[str, Any]:
    nanoseconds = np.clip(7e9 * s.n_links * picks_in_a_slot(s), 20e9, 110e9)
    return {"slots": trial_slots(s), "steps": int(nanoseconds / slot_work(s))}


def sb3_settings(s: Scenario, steps: int, gamma: float) -> dict[str, Any]:
    """Adapt `steps` and `gamma`, which are given for a few links and one pick a slot, to this scenario."""
    steps = int(steps * min(1, 4 / s.n_links) ** 0.5)
    return {
        "steps": steps,
        "gamma": round(gamma ** (1 / picks_in_a_slot(s)), 4),
        "polish": evolution_settings(s)["steps"] / steps,
    }


def shared_settings(s: Structure, slots: int, *, online: bool = False) -> dict[str, Any]:
    """Return a dict of SlotPPO's keywords and `n_envs`, for a training budget of `slots`.

    The values come from the table `[shared]` in `defaults.toml`. If the budget is below that table's `slots`, the batch
    size and the discount factor are reduced, and the number of epochs is raised.
    """
    usual, steps_in_a_slot = defaults()["shared"], round(picks_in_a_slot(s))
    if is_of_family(s):
        usual |= usual["family"]
    share = min(slots / usual["slots"], 1)
    batch = max(round(usual["batch_slots"] / _BATCH_UNIT * share**0.55), 1) * _BATCH_UNIT
    envs = min(batch // _BATCH_UNIT, usual["n_envs"])
    gamma = round(max(1 - (1 - usual["gamma"]) / share**0.55, 0.9), 4)
    epochs, entropy = min(round(usual["n_epochs"] / share**0.2), _MOST_EPOCHS), usual["ent_coef"]
    if steps_in_a_slot > 1:  # A slot gives several samples, so half the epochs in smaller batches do as well.
        epochs, batch, entropy = -(-epochs // 2), batch // 2, 0.0
    rollout = envs * usual["n_steps"] * steps_in_a_slot
    if online:
        envs = 1
    sizes = {"n_envs": envs, "n_steps": rollout // envs, "batch_size": batch * steps_in_a_slot, "n_epochs": epochs}
    rates = {"learning_rate": usual["learning_rate"], "gamma": gamma, "gae_lambda": usual["gae_lambda"]}
    return sizes | rates | {"ent_coef": entropy}
