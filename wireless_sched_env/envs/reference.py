"""The model in plain Python and NumPy, written to be read and subclassed.

In each slot t the scheduler sees every link's queue Q_i(t) and channel S_i(t), and picks the links that may send. Then

    Q_i(t + 1) = Q_i(t) - min(Q_i(t), S_i(t)) [i was picked] + A_i(t),

where A_i(t) is the number of packets that arrive. Start reading at `step`, and go on to `__finish_slot`.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Flags, Ints
from ..engine import STATIC_FEATURES, THROUGHPUT_WINDOW, Draws, link_statistics
from ..lyapunov import Lyapunov
from ..scenarios.named import ScenarioLike
from ..scenarios.per_link import MAX_QUEUE, spread
from .packet_log import LinkTotals, PacketLog
from .reference_checks import SubclassChecks, checked_action
from .reference_settings import checked_settings, space_of_subclass
from .settings import OWN_ENV, Settings


class ReferenceEnv(gymnasium.Env[Any, Any]):
    """The scheduling model in plain Python, for you to change. With one seed it matches the compiled env step for step.

    A slot calls `transmit`, `arrivals`, `cost`, `channels` and `observe`, in that order, and a reset calls `start`,
    `channels` and `observe`. A subclass overrides any of them. It may read and change the integer array `queues`, read
    `scenario` and `slot`, draw from `np_random`, and keep its own state under any other name. The env never ends.

    Args:
        scenario: A Scenario, or its name, dict or file. Delayed CSI, a power budget and families are not covered.
        features: Any of "head_of_line", "throughput", "expiring", "start_queue", "picks_left", "phase",
            "arrival_rate", "mean_rate", "p_off", "weight", "error_rate" and "deadline".
        reward: "cost", "cost-after-service", "backlog", "backlog-after-service", "log-backlog", "throughput", "drift",
            or a function from `wireless_sched_env.lyapunov`.
        idle: Add action N, which sends nothing more in the slot.

    Example:
        >>> class SquaredQueues(ReferenceEnv):
        ...     def cost(self):
        ...         return float((self.queues**2).sum())
        >>> SquaredQueues("MultiRate").reset(seed=0)[0].shape
        (6,)
    """

    # Python prefixes the class's name to an attribute that starts with two underscores, so no subclass can collide.

    def __init__(
        self, scenario: ScenarioLike, features: Sequence[str] = (), reward: str | Lyapunov = "cost", idle: bool = False
    ) -> None:
        self.__checks = SubclassChecks(type(self), ReferenceEnv)
        self.__settings = checked_settings(scenario, features, reward, self.__checks.overridden)
        s = self.__scenario = self.scenario = self.__settings.system
        self.features, self.idle = self.__settings.features, bool(idle)
        self.action_space = spaces.Discrete(s.n_links + self.idle)
        self.queues: Ints = np.zeros(s.n_links, np.int64)
        self.slot = 0

        self.__n_links, self.__n_actions, self.__bands = s.n_links, s.n_links + self.idle, s.bands
        self.__most_picks = s.senders * s.bands if s.conflicts is None else s.n_links
        self.__blocked_by = [{link} for link in range(s.n_links)]
        for first, second in s.conflicts or ():
            self.__blocked_by[first].add(second)
            self.__blocked_by[second].add(first)
        self.__buffers = spread(s.buffer, s.n_links, math.inf).tolist()
        self.__deadlines = {link: slots for link, slots in enumerate(s.link_deadlines.tolist()) if slots}
        self.__waiting_costs = (s.link_weights * (s.link_deadlines == 0)).tolist()
        self.__statistics = [dict(zip(STATIC_FEATURES, link_statistics(phase), strict=True)) for phase in s.systems]
        self.__draws: Draws | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode with empty queues, or with those of `options={"queues": [...]}`."""
        checks.keywords("reset's options", options or {}, ("queues", "reset_mask"))
        seed = None if seed is None else checks.integer("seed", seed)
        super().reset(seed=seed)
        if seed is not None or self.__draws is None:
            self.__draws = Draws(self.__scenario, int(self.np_random.integers(2**63)) if seed is None else seed)
        self.__draws.next_episode()
        self.slot, self.queues = 0, np.zeros(self.__n_links, np.int64)
        if options and options.get("queues") is not None:
            self.queues = checks.counts("queues", options["queues"], self.__n_links, MAX_QUEUE)
            if (self.queues > self.__buffers).any():
                raise ValueError(f"queues {checks.shown(options['queues'])} do not fit the buffer.")
        self.__packets, self.__throughputs = PacketLog(self.__n_links), np.zeros(self.__n_links)
        self.start()
        self.__begin_slot()
        return self.__checks.first_observation(self.observe()), self.__info(slot_ended=False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Pick one link. After the slot's last pick, the packets are sent and the slot's reward is returned."""
        self.__catch_up()
        link = checked_action(action, self.__n_actions)
        slot_ended = link == self.__n_links or self.__pick(link)
        reward = self.__finish_slot() if slot_ended else 0.0
        return self.__checks.observation(self.observe(), self.slot), reward, False, False, self.__info(slot_ended)

    # What a subclass may override.

    def start(self) -> None:
        """Set up your own state. It is called at each reset, before the first `channels`."""

    def transmit(self, link: int, rate: int) -> int:
        """Remove the packets that a picked link sends from `queues`, and return how many were delivered.

        It is called once for each picked link, even one with nothing to send. With several bands, `rate` is the sum of
        the link's rates on the bands that it was given.
        """
        if self.__failures[link]:
            return 0
        held = self.queues.item(link)
        sent = min(held, rate)
        self.queues[link] = held - sent
        return sent

    def arrivals(self, drawn: Ints) -> ArrayLike:
        """Return the packets that arrive at each link, given the slot's draws. Buffers are applied afterwards."""
        return drawn

    def cost(self) -> float:
        """Return the slot's cost: the sum of weight x queue, or for a link with a deadline, weight x packets lost."""
        cost = sum(map(mul, self.__waiting_costs, self.queues.tolist()))
        for link in self.__deadlines:
            cost += self.__scenario.link_weights[link] * self.__packets.lost[link]
        return float(cost)

    def channels(self, drawn: Ints) -> ArrayLike:
        """Return each link's rate in the slot that begins, given its draws. On bands there is a row for each band."""
        return drawn

    def observe(self) -> ArrayLike:
        """Return `[Q, S]` and then the features. A subclass may append to it, and the observation space follows."""
        queues, rates = self.__visible()
        values = queues + rates
        for name in self.__settings.features:
            values += list(self.__feature(name, queues))
        return np.array(values, np.float32)

    def action_masks(self) -> Flags:
        """Return a boolean action mask that allows the links that can send, and the idle action if there is one.

        If that would allow no action, the mask allows every link.

        Where a subclass overrides `transmit` or `step`, a pick that sends nothing may still matter, for example by
        starting a switch to another link. Then only the links that this slot's earlier picks rule out are masked.
        """
        if self.__draws is None:
            raise ResetNeeded("call reset() before action_masks().")
        return np.array(self.__allowed(), np.bool_)

    # A slot.

    def __begin_slot(self) -> None:
        assert self.__draws is not None
        channels, self.__failures, self.__arrivals = self.__draws.next_slot()
        rates = self.__checks.counts("channels", self.channels(channels), channels)
        self.__rates: list[list[int]] = rates if self.__bands > 1 else [rates]  # a row for each band
        self.__n_picks = 0
        self.__picked: dict[int, int] = {}  # each picked link's rate
        self.__closed: set[int] = set()  # the links that have been picked, or conflict with one that has
        self.__catch_up()

    def __pick(self, link: int) -> bool:
        """Give the slot's next pick to a link, and return whether that was the last. Nothing is sent yet."""
        on_graph = self.__scenario.conflicts is not None
        useless = on_graph and not self.__can_send()[link]
        if link not in self.__closed:
            self.__picked[link] = self.__picked.get(link, 0) + self.__rates[self.__n_picks % self.__bands][link]
        if self.__bands == 1:
            self.__closed |= self.__blocked_by[link]
        self.__n_picks += 1
        if on_graph:
            return useless or not any(self.__can_send())
        return self.__n_picks == self.__most_picks

    def __finish_slot(self) -> float:
        """Send, let late packets expire, add the arrivals and begin the next slot. Return the reward."""
        packets, before = self.__packets, self.__packets.lengths.copy()
        packets.begin_slot()
        delivered = [0] * self.__n_links
        for link, rate in self.__picked.items():
            delivered[link] = self.__checks.delivery(self.transmit(link, rate), link, packets.lengths, self.queues)
            if delivered[link]:
                packets.deliver(link, delivered[link], self.slot)
            if "transmit" in self.__checks.overridden:
                self.queues = packets.follow(self.queues, self.slot)
        if "throughput" in self.__settings.features:
            self.__throughputs += (delivered - self.__throughputs) / THROUGHPUT_WINDOW

        for link in self.__deadlines:
            if late := self.__due(link):
                self.queues[link] -= late
                packets.expire(link, late)
        after_service = packets.lengths.copy()

        arrivals = self.__checks.counts("arrivals", self.arrivals(self.__arrivals), self.__arrivals)
        self.queues = packets.follow(self.queues, self.slot)
        for link, count in enumerate(arrivals):
            if count:
                held, buffer = packets.lengths[link], self.__buffers[link]
                admitted = count if held + count <= buffer else max(buffer - held, 0)
                self.queues[link] = held + admitted
                packets.arrive(link, admitted, self.slot, dropped=count - admitted)

        cost = self.__checks.cost(self.cost(), self.slot)
        reward = self.__reward(cost, sum(delivered), before, after_service)
        packets.lost = [0] * self.__n_links
        self.slot += 1
        self.__begin_slot()
        return reward

    def __reward(self, cost: float, delivered: int, before: list[int], after_service: list[int]) -> float:
        reward = self.__settings.reward
        if reward == "cost":
            return 0 - cost
        if isinstance(reward, Lyapunov):
            return float(reward(before) - reward(self.queues))
        rewards = {
            "cost-after-service": np.dot(self.__waiting_costs, self.queues - after_service) - cost,
            "backlog": -self.queues.sum(),
            "backlog-after-service": -sum(after_service),
            "log-backlog": -math.log1p(self.queues.sum()),
            "throughput": delivered,
        }
        return float(rewards[reward])

    def __due(self, link: int) -> int:
        """Return how many of a link's packets expire unless they leave in this slot."""
        return self.__packets.arrived_by(link, self.slot - self.__deadlines[link]) if link in self.__deadlines else 0

    # What the scheduler sees.

    def __visible(self) -> tuple[list[int], list[int]]:
        """Return the queues and channels that the agent observes before its next pick.

        The queues exclude what earlier picks will send. The channels are those of the next band, and 0 for a link that
        is ruled out.
        """
        queues, rates = self.queues.tolist(), self.__rates[self.__n_picks % self.__bands]
        if self.__n_picks:
            queues = [max(queue - self.__picked.get(link, 0), 0) for link, queue in enumerate(queues)]
            rates = [0 if link in self.__closed else rate for link, rate in enumerate(rates)]
        return queues, rates

    def __can_send(self) -> list[bool]:
        queues, rates = self.__visible()
        return list(map(bool, map(mul, queues, rates)))  # Q x S > 0

    def __allowed(self) -> list[bool]:
        if "transmit" in self.__checks.overridden or "step" in self.__checks.overridden:
            allowed = [link not in self.__closed for link in range(self.__n_links)]
        else:
            allowed = self.__can_send()
        if self.__n_actions > self.__n_links:
            allowed.append(True)
        return allowed if any(allowed) else [True] * self.__n_links

    def __feature(self, name: str, visible_queues: list[int]) -> Any:
        reserved = (self.queues - visible_queues).tolist()
        if name == "head_of_line":
            return [self.__packets.head_of_line(link, self.slot, count) for link, count in enumerate(reserved)]
        if name == "expiring":
            return [max(self.__due(link) - count, 0) for link, count in enumerate(reserved)]
        if name == "picks_left":
            return [self.__most_picks - self.__n_picks] * self.__n_links
        phase = self.__scenario.phase_at(self.slot)
        if name == "phase":
            return [phase] * self.__n_links
        return {"throughput": self.__throughputs, "start_queue": self.queues, **self.__statistics[phase]}[name]

    def __info(self, slot_ended: bool) -> dict[str, Any]:
        info = self.__packets.step_info()
        allowed = self.action_masks() if "action_masks" in self.__checks.overridden else self.__allowed()
        info["action_mask"], info["slot_ended"] = np.array(allowed, np.int8), np.array(slot_ended)
        return info

    # The rest is for Gymnasium and the evaluator, and is no part of the model.

    def link_totals(self) -> LinkTotals:
        """Return each link's running totals of packets, backlog and delay since the last reset."""
        self.__catch_up()
        return self.__packets.totals()

    @cached_property
    def observation_space(self) -> spaces.Space[Any]:  # type: ignore[override]
        """The compiled env's space, with room for what `observe` appends. A subclass may assign its own."""
        if type(self) is ReferenceEnv:
            return self.__settings.observation_space()
        size, overridden = self.__settings.blocks.size, self.__checks.overridden
        if "observe" in overridden:
            size = self.__checks.observation_size if self.__draws else copy.copy(self).reset(seed=0)[0].size
        space = space_of_subclass(self.__settings, size, own_channels="channels" in overridden)
        setattr(space, OWN_ENV, type(self).__qualname__)
        return space

    @property
    def wireless_sched_settings(self) -> Settings:
        """The settings of the compiled env that has the same observations. Built-in rules use them to read this env."""
        (size,) = self.observation_space.shape or (0,)
        return dataclasses.replace(self.__settings, appended=max(size - self.__settings.blocks.size, 0))

    def __catch_up(self) -> None:
        """Log any change that a subclass made to `queues` since the last slot ended."""
        if self.__draws is None:
            raise ResetNeeded("call reset() first.")
        self.queues = self.__packets.follow(self.queues, self.slot - 1)
