"""PPO for wireless scheduling in one file: the settings, the network, the rollout and the loss. Copy it and edit it.

    python agents/ppo_single_file.py WirelessSched/Tiered-v0 --out runs/tiered
    wireless-sched benchmark agents/ppo_single_file.py:learn --suite core --out runs/mine

It is told which links conflict, and none of the distributions. It needs an env whose action is a link, and whose
observation is in blocks of one value for each link, with the queues Q and the rates S first.
"""

import argparse
import contextlib
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn
from torch.utils.tensorboard import SummaryWriter

from wireless_sched_baselines import BudgetSpent, Task, UnsupportedTask, compare
from wireless_sched_env import Scenario


@dataclass(frozen=True)
class Settings:
    # Each switch turns off one idea, which is explained where the switch is read.
    share_weights: bool = True
    quadratic_critic: bool = True
    centre_reward: bool = True
    discount_per_slot: bool = True
    use_masks: bool = True
    # These two are for a budget of 500,000 slots, and grow with the square root of the budget.
    n_envs: int = 64
    horizon: float = 1_000.0  # in slots. The discount is 1 - 1 / horizon.
    rollout_slots: int = 24  # for each env
    gae_lambda: float = 0.7
    epochs: int = 2  # A slot of several picks gives several samples, and then there are half as many epochs.
    updates: int = 6  # gradient steps for each rollout, in all epochs together
    learning_rate: float = 0.01  # It falls linearly to 0.
    clip_range: float = 0.2
    entropy_bonus: float = 0.005  # for each slot
    hidden_units: int = 16
    deadline_features: bool = True  # Under deadlines, ask the env for the ages of the packets.
    device: str = "cpu"


class SharedLayers(nn.Module):
    """Map inputs of shape (batch, links, inputs) to a number for each link, which is 0 before training."""

    def __init__(self, n_links: int, n_inputs: int, width: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(n_inputs, width)
        self.output = nn.Parameter(torch.zeros(width))
        self.linear = nn.Parameter(torch.zeros(n_inputs))
        # Links differ in their traffic and channels, which no input shows. So each has a few weights of its own.
        self.own_hidden = nn.Parameter(torch.zeros(n_links, width))
        self.own_linear = nn.Parameter(torch.zeros(n_links, n_inputs))
        self.own_bias = nn.Parameter(torch.zeros(n_links))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = (self.hidden(inputs) + self.own_hidden).relu_()
        return hidden @ self.output + (inputs * (self.linear + self.own_linear)).sum(dim=2) + self.own_bias


class FlatLayers(nn.Sequential):
    """An ordinary MLP over all links' inputs. It has the shapes of `SharedLayers`, but shares no weights."""

    def __init__(self, n_links: int, n_inputs: int, width: int) -> None:
        last = nn.Linear(4 * width, n_links, bias=False)
        nn.init.zeros_(last.weight)
        super().__init__(nn.Flatten(), nn.Linear(n_links * n_inputs, 4 * width), nn.ReLU(), last)


class Network(nn.Module):
    """The actor and the critic. `system` is a task or a scenario, of which only the links and conflicts are read."""

    rivals: Tensor

    def __init__(self, envs: VectorEnv, system: Task | Scenario, settings: Settings) -> None:
        super().__init__()
        if getattr(system, "max_links", None):
            raise UnsupportedTask(f"this network is for one system, but {system.name} is a family. Use SharedPolicy.")
        observed, actions = envs.single_observation_space, envs.single_action_space
        shape, n = observed.shape or (), system.n_links or int(getattr(actions, "n", 1))  # An own env may not say.
        if len(shape) != 1 or shape[0] % n or shape[0] < 2 * n or getattr(actions, "n", None) not in (n, n + 1):
            raise UnsupportedTask(
                f"this network needs two or more blocks of {n} values as its observation, and a link as its action, "
                f"got {observed} and {actions}. Repeat a value of the whole system for each link."
            )
        self.n_links, self.may_idle, self.settings = n, bool(actions.n > n), settings
        rivals = torch.zeros(n, n) if system.conflicts else torch.ones(n, n)
        for first, second in system.conflicts or ():
            rivals[first, second] = rivals[second, first] = 1
        self.register_buffer("rivals", rivals / rivals.sum(dim=0).clamp(min=1))
        # Shared weights: a good rule treats all links much alike, so what is learnt on one link serves them all.
        layers = SharedLayers if settings.share_weights else FlatLayers
        n_inputs = 2 * (shape[0] // n + 1)
        self.actor = layers(n, n_inputs, settings.hidden_units)
        self.critic = layers(n, n_inputs, settings.hidden_units)
        self.quadratic = nn.Parameter(torch.zeros(shape[0] + 1, shape[0] + 1))
        self.to(settings.device)

    def inputs(self, obs: Tensor) -> Tensor:
        """Return the logarithms of each link's features and of min(Q, S), and their means over conflicting links."""
        blocks = obs.unflatten(1, (-1, self.n_links))
        own = signed_log(torch.cat([blocks, blocks[:, :2].amin(dim=1, keepdim=True)], dim=1))
        return torch.cat([own, own @ self.rivals], dim=1).transpose(1, 2).contiguous()

    def forward(self, obs: Tensor, masks: Tensor) -> Tensor:
        """Return the logits of the actions."""
        inputs = self.inputs(obs)
        # The actor corrects a soft max-weight, log(1 + Q) + log(1 + S), so the queues are short from the start.
        logits = 2 * self.actor(inputs) + 8 * (inputs[..., 0] + inputs[..., 1])
        if self.may_idle:  # Sending nothing starts at even odds with one packet on a rate of 1.
            logits = nn.functional.pad(logits, (0, 1), value=16 * math.log(2))
        # Masks: a link with no packet or no rate wastes the pick, and the learner need not find that out.
        return logits.where(masks, -1e4) if self.settings.use_masks else logits

    def value(self, obs: Tensor) -> Tensor:
        value = self.critic(self.inputs(obs)).sum(dim=1)
        # A quadratic term: a backlog takes a time to drain that is proportional to it, so its cost to come is
        # quadratic, like a Lyapunov function. Layers on logarithms cannot follow that, nor couple two links.
        if self.settings.quadratic_critic:
            queues, others = obs[:, : self.n_links], obs[:, self.n_links :]
            terms = torch.cat([queues / 10, signed_log(others), torch.ones_like(obs[:, :1])], dim=1)
            value = value + ((terms @ self.quadratic) * terms).sum(dim=1)
        return value

    def tensor(self, array: Any, dtype: torch.dtype = torch.float32) -> Tensor:
        return torch.as_tensor(array, dtype=dtype, device=self.rivals.device)

    @torch.no_grad()
    def act(self, obs: np.ndarray, action_masks: Any = None) -> np.ndarray:
        """Return the likeliest action for each observation. This is the policy that is scored."""
        masks = self.tensor(True if action_masks is None else action_masks, torch.bool)
        return self(self.tensor(obs), masks).argmax(dim=1).cpu().numpy()


def signed_log(values: Tensor) -> Tensor:
    return values.abs().log1p().copysign(values)


@torch.no_grad()
def rollouts(network: Network, envs: VectorEnv, slots: int, seed: int) -> Iterator[dict[str, np.ndarray]]:
    """Yield rollouts for `slots` slots, as dicts of (steps, envs, ...) arrays. "obs" adds the final observation."""
    rng, n_envs = np.random.default_rng(seed), envs.num_envs
    size = network.settings.rollout_slots * number_of_envs(slots, network.settings)  # An online task has one env.
    obs, info = envs.reset(seed=seed)
    restarting, all_actions = np.zeros(n_envs, bool), np.ones((n_envs, envs.single_action_space.n), bool)
    while slots > 0:
        steps, goal = [], max(slots - size, 0)
        while slots > goal:
            masks = np.array(info.get("action_mask", all_actions), bool)
            logits = network(network.tensor(obs), network.tensor(masks, torch.bool)).cpu().numpy()
            actions = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)  # a draw from the softmax
            next_obs, rewards, terminated, truncated, info = envs.step(actions)
            ended = np.array(info.get("slot_ended", True), bool) & ~restarting
            steps.append((obs, masks, logits, actions, rewards, ended, restarting))
            obs, restarting, slots = next_obs, terminated | truncated, slots - ended.sum()
        names = "obs", "masks", "logits", "actions", "rewards", "slot_ended", "restarting"
        rollout = {name: np.array(column) for name, column in zip(names, zip(*steps, strict=True), strict=True)}
        yield rollout | {"obs": np.concatenate([rollout["obs"], obs[None]])}


def estimate_advantages(
    rollout: dict[str, np.ndarray], rewards: np.ndarray, values: np.ndarray, discount: float, settings: Settings
) -> np.ndarray:
    """Return generalised advantage estimates. The end of an episode counts as a time limit."""
    # A discount for each slot: no time passes between a slot's picks, and its reward comes with the last one.
    # A discount for each pick would shorten the horizon, and on a graph would make it depend on the policy.
    time_passes = rollout["slot_ended"] | (not settings.discount_per_slot)
    discounts, decays = np.where(time_passes, discount, 1), np.where(time_passes, discount * settings.gae_lambda, 1)
    advantages, following = rewards + discounts * values[1:] - values[:-1], 0.0
    for step in reversed(range(len(advantages))):  # The step after an episode's end only resets the env.
        advantages[step] = following = (advantages[step] + decays[step] * following) * ~rollout["restarting"][step]
    return advantages


def update(
    network: Network, optimiser: torch.optim.Optimizer, rollout: dict[str, np.ndarray], advantages: Any, returns: Any
) -> dict[str, Tensor]:
    """Take PPO's gradient steps on one rollout, and return the statistics of the last step, for logging."""
    settings, picks = network.settings, advantages.size / rollout["slot_ended"].sum()
    obs, logits, advantages, returns = (
        network.tensor(each).flatten(0, 1) for each in (rollout["obs"][:-1], rollout["logits"], advantages, returns)
    )
    masks = network.tensor(rollout["masks"], torch.bool).flatten(0, 1)
    actions = network.tensor(rollout["actions"], torch.int64).view(-1, 1)
    old_log_probs = logits.log_softmax(dim=1).gather(1, actions)[:, 0]
    advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
    epochs = settings.epochs if picks < 1.5 else math.ceil(settings.epochs / 2)
    for _ in range(epochs):
        for rows in torch.randperm(len(obs)).chunk(math.ceil(settings.updates / epochs)):
            log_probs = network(obs[rows], masks[rows]).log_softmax(dim=1)
            ratios = (log_probs.gather(1, actions[rows])[:, 0] - old_log_probs[rows]).exp()
            clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
            policy_loss = -torch.minimum(ratios * advantages[rows], clipped * advantages[rows]).mean()
            value_loss = (network.value(obs[rows]) - returns[rows]).square().mean()
            entropy = -(log_probs.clamp(min=-30).exp() * log_probs).sum(dim=1).mean()  # Subnormal numbers are slow.
            optimiser.zero_grad()
            (policy_loss + 0.5 * value_loss - settings.entropy_bonus / picks * entropy).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimiser.step()
    divergence = (ratios - 1 - ratios.log()).mean()
    return {"policy_loss": policy_loss, "value_loss": value_loss, "entropy": entropy, "approx_kl": divergence}


def train(network: Network, envs: VectorEnv, slots: int, seed: int, log: SummaryWriter | None = None) -> None:
    """Train the network in place, for a number of slots that is counted over all envs together."""
    settings, spent, moments = network.settings, 0, np.zeros(3)
    optimiser = torch.optim.Adam(network.parameters(), eps=1e-5)
    discount = 1 - 1 / max(settings.horizon * math.sqrt(slots / 500_000), 10)
    for rollout in rollouts(network, envs, slots, seed):
        paid = rollout["rewards"][rollout["slot_ended"]]
        moments = 0.95 * moments + [len(paid), paid.sum(), paid @ paid]
        _, mean, mean_square = moments / moments[0]
        deviation = math.sqrt(max(mean_square - mean**2, 0)) or 1.0
        # A centred reward: otherwise every value holds the mean reward times the horizon, and that constant swamps
        # the differences between states, which are all that the actor needs.
        centre = mean * rollout["slot_ended"] if settings.centre_reward else 0
        rewards = (rollout["rewards"] - centre) / (10 * deviation)
        with torch.no_grad():
            values = network.value(network.tensor(rollout["obs"]).flatten(0, 1)).view(-1, envs.num_envs).cpu().numpy()
        advantages = estimate_advantages(rollout, rewards, values, discount, settings)
        optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - spent / slots)
        figures = update(network, optimiser, rollout, advantages, advantages + values[:-1])
        spent += len(paid)
        if log:
            for name, figure in {"cost": -paid.mean(), **figures}.items():
                log.add_scalar(f"train/{name}", figure.item(), spent)


def env_keywords(system: Task | Scenario, settings: Settings) -> dict[str, Any]:
    features = ["head_of_line", "expiring"] if system.deadline and settings.deadline_features else []
    features += ["report_age"] if system.report_delay == "never" else []
    return {"features": features} if features else {}


def number_of_envs(slots: int, settings: Settings) -> int:
    return math.ceil(settings.n_envs * math.sqrt(slots / 500_000))


def learn(task: Task, **changes: Any) -> None:
    """Train on a benchmark task. To change a setting, use `functools.partial(learn, use_masks=False)`."""
    if task.power_budget is not None:
        raise UnsupportedTask("this learner has no way to keep a power budget.")
    settings = Settings(**changes)
    torch.manual_seed(task.seed)
    n_envs = 1 if task.online else number_of_envs(task.slots, settings)
    envs = task.make_vec(n_envs, max_episode_steps=-1, **env_keywords(task, settings))  # The aim is the steady state.
    network = Network(envs, task, settings)
    task.submit(network.act)
    with SummaryWriter(task.folder) as log, contextlib.suppress(BudgetSpent):
        train(network, envs, task.slots, task.seed, log)
    torch.save(network.state_dict(), task.folder / "weights.pt")


def main() -> None:
    parser = argparse.ArgumentParser(description="Train PPO on an env's id, and compare it with the shipped rules.")
    parser.add_argument("id", nargs="?", default="WirelessSched/MultiRate-v0")
    parser.add_argument("--slots", type=int, default=500_000, help="the budget for training, or 0 for none")
    parser.add_argument("--evaluation-slots", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a new folder for the weights and the TensorBoard log")
    parser.add_argument("--load", type=Path, help="the file of weights to start from")
    for name, default in asdict(Settings()).items():
        kind = {"action": argparse.BooleanOptionalAction} if isinstance(default, bool) else {"type": type(default)}
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, help=f"default: {default}", **kind)
    args = parser.parse_args()
    if args.out and (args.out / "weights.pt").exists():
        parser.error(f"{args.out} already holds weights. Give --out another folder.")
    settings = Settings(**{name: getattr(args, name) for name in asdict(Settings())})

    torch.manual_seed(args.seed)
    env = gymnasium.make(args.id).unwrapped
    if env.family:
        parser.error(f"{args.id} is a family, and this script trains on one system. Use SharedPolicy.")
    scenario, keywords = env.scenario, env_keywords(env.scenario, settings)
    envs = gymnasium.make_vec(args.id, number_of_envs(args.slots or 1, settings), max_episode_steps=-1, **keywords)
    network = Network(envs, scenario, settings)
    if args.load:
        network.load_state_dict(torch.load(args.load, map_location="cpu", weights_only=True))
    with SummaryWriter(args.out) if args.out else contextlib.nullcontext() as log:
        # Env i takes this seed plus i. It is far from the seed of the comparison, which then meets fresh arrivals.
        train(network, envs, args.slots, 2**52 + 2**20 * args.seed, log)
    if args.out:
        torch.save(network.state_dict(), args.out / "weights.pt")
    print(compare({"ppo-single-file": network.act}, scenario, slots=args.evaluation_slots, **keywords))


if __name__ == "__main__":
    main()
