"""Average-reward PPO on one env that is never reset. It is the part that stop.py and intervention_ppo.py share.

It follows Zhang and Ross, "On-Policy Deep Reinforcement Learning for the Average-Reward Criterion" (2021). The value
constraint is from Ma et al., "Average-Reward Reinforcement Learning with Trust Region Methods" (2021).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from wireless_sched_baselines import Task, UnsupportedTask


@dataclass(frozen=True)
class PPOSettings:
    rollout_slots: int = 200
    epochs: int = 5
    minibatches: int = 2
    learning_rate: float = 3e-4
    adam_beta2: float = 0.999
    gae_lambda: float = 0.95
    clip_range: float = 0.2
    entropy_bonus: float = 0.0
    average_step: float = 1.0  # the weight of each new rollout in the estimates of the mean reward and the mean value
    value_constraint: float = 0.0  # how strongly the critic's mean is pulled towards 0
    use_masks: bool = True
    use_symlog: bool = True


class Step(NamedTuple):
    obs: np.ndarray
    masks: np.ndarray
    action: int
    cost: float
    slot_ended: bool
    next_obs: np.ndarray
    intervened: bool


class Lifetime:
    """A task's env, which is reset once, and its current observation."""

    def __init__(self, task: Task) -> None:
        if task.own_env or task.max_links or task.power_budget is not None:
            raise UnsupportedTask("this learner cannot take a custom env, a family or a power budget.")
        self.env = task.make_env(max_episode_steps=-1, reward="cost-after-service")
        self.obs, self.info = self.env.reset(seed=task.seed)

    def step(self, action: int, *, intervened: bool) -> Step:
        obs, masks = self.obs, np.array(self.info["action_mask"], bool)
        self.obs, reward, _, _, self.info = self.env.step(action)
        return Step(obs, masks, action, -float(reward), self.info.get("slot_ended", True), self.obs, intervened)


def mlp(n_inputs: int, n_outputs: int, output_gain: float) -> nn.Sequential:
    layers = nn.Linear(n_inputs, 64), nn.Linear(64, 64), nn.Linear(64, n_outputs)
    for layer, gain in zip(layers, (2**0.5, 2**0.5, output_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class Agent(nn.Module):
    """An actor and a critic of two hidden layers each, on the observation [Q, S]."""

    def __init__(self, task: Task, settings: PPOSettings) -> None:
        super().__init__()
        torch.manual_seed(task.seed)
        self.settings, self.mean_reward, self.mean_value = settings, 0.0, 0.0
        self.actor, self.critic = mlp(2 * task.n_links, task.n_links, 0.01), mlp(2 * task.n_links, 1, 1.0)
        self.actor_arrays = [weights.detach().numpy() for weights in self.actor.parameters()]  # They share its memory.

    def inputs(self, obs: np.ndarray) -> np.ndarray:
        """Return the networks' inputs. With `use_symlog`, each unbounded observation x is compressed to log(1 + x)."""
        return np.log1p(obs) if self.settings.use_symlog else obs

    def log_probs(self, inputs: Tensor, masks: Tensor) -> Tensor:
        logits = self.actor(inputs)
        return (logits.where(masks, -1e4) if self.settings.use_masks else logits).log_softmax(dim=1)

    def logits(self, obs: np.ndarray, masks: Any) -> np.ndarray:
        """Return the actor's logits, computed in NumPy, which is several times faster than torch on so few rows."""
        first, first_bias, second, second_bias, last, last_bias = self.actor_arrays
        hidden = np.tanh(np.tanh(self.inputs(obs) @ first.T + first_bias) @ second.T + second_bias)
        logits = hidden @ last.T + last_bias
        return np.where(masks, logits, -1e4) if self.settings.use_masks else logits

    def act(self, obs: np.ndarray, action_masks: Any) -> np.ndarray:
        """Return the likeliest action for each observation."""
        return self.logits(obs, action_masks).argmax(axis=-1)


def train(
    agent: Agent,
    lifetime: Lifetime,
    reward_of: Callable[[Step], np.ndarray],
    intervention: Callable[[np.ndarray], int | None] = lambda obs: None,
) -> None:
    """Train until the task raises BudgetSpent.

    `reward_of` maps a rollout, given as a `Step` whose fields are arrays, to its rewards. `intervention` maps an
    observation to an action that replaces the actor's, or to None to let the actor choose.
    """
    settings, rng = agent.settings, np.random.default_rng(torch.initial_seed())
    betas = 0.9, settings.adam_beta2
    optimiser = torch.optim.Adam(agent.parameters(), settings.learning_rate, betas, eps=1e-5, fused=True)
    average_step = 1.0  # The first rollout is all that is known.
    while True:
        steps, slots = [], 0
        while slots < settings.rollout_slots:
            action = forced = intervention(lifetime.obs)
            if action is None:
                logits = agent.logits(lifetime.obs, lifetime.info["action_mask"])
                action = int((logits + rng.gumbel(size=len(logits))).argmax())  # a draw from the softmax
            steps.append(lifetime.step(action, intervened=forced is not None))
            slots += steps[-1].slot_ended
        rollout = Step(*map(np.array, zip(*steps, strict=True)))
        advantages, targets = estimate_advantages(agent, rollout, reward_of(rollout), average_step)
        update(agent, optimiser, rollout, advantages, targets)
        average_step = settings.average_step


@torch.no_grad()
def estimate_advantages(agent: Agent, rollout: Step, rewards: np.ndarray, step: float) -> tuple[Tensor, Tensor]:
    """Return the advantages and the critic's targets.

    Rewards are not discounted. Instead, the mean reward is subtracted once in each slot.
    """
    inputs = agent.inputs(np.vstack([rollout.obs, rollout.next_obs[-1]]))
    values = agent.critic(torch.from_numpy(inputs))[:, 0].numpy()
    agent.mean_reward += step * (rewards.sum() / rollout.slot_ended.sum() - agent.mean_reward)
    agent.mean_value += step * (values.mean() - agent.mean_value)
    advantages = rewards - agent.mean_reward * rollout.slot_ended + values[1:] - values[:-1]
    decays = np.where(rollout.slot_ended, agent.settings.gae_lambda, 1)
    for index in reversed(range(len(advantages) - 1)):
        advantages[index] += decays[index] * advantages[index + 1]
    targets = advantages + values[:-1] - agent.settings.value_constraint * agent.mean_value
    return torch.tensor(advantages, dtype=torch.float32), torch.tensor(targets, dtype=torch.float32)


def update(agent: Agent, optimiser: torch.optim.Optimizer, rollout: Step, advantages: Tensor, targets: Tensor) -> None:
    """Take PPO's gradient steps. The critic learns from every step, and the actor only from its own actions."""
    settings, inputs, masks = (
        agent.settings,
        torch.from_numpy(agent.inputs(rollout.obs)),
        torch.from_numpy(rollout.masks),
    )
    actions, own = torch.from_numpy(rollout.action)[:, None], torch.from_numpy(~rollout.intervened)
    with torch.no_grad():
        old_log_probs = agent.log_probs(inputs, masks).gather(1, actions)[:, 0]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(settings.epochs):
        for rows in torch.randperm(len(inputs)).chunk(settings.minibatches):
            log_probs = agent.log_probs(inputs[rows], masks[rows])
            ratios = (log_probs.gather(1, actions[rows])[:, 0] - old_log_probs[rows]).exp()
            clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
            gains = torch.minimum(ratios * advantages[rows], clipped * advantages[rows])
            entropies = -(log_probs.clamp(min=-30).exp() * log_probs).sum(dim=1)  # Subnormal numbers are slow.
            policy_loss = -((gains + settings.entropy_bonus * entropies) * own[rows]).mean()
            value_loss = (agent.critic(inputs[rows])[:, 0] - targets[rows]).square().mean()
            optimiser.zero_grad()
            (policy_loss + 0.5 * value_loss).backward()
            for network in agent.actor, agent.critic:
                nn.utils.clip_grad_norm_(network.parameters(), 0.5, foreach=True)
            optimiser.step()
