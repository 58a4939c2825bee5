"""The whole model in plain Python, packet by packet, and random scenarios with every keyword to try it on."""

import hashlib
import itertools
from collections import deque

import numpy as np

from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, Scenario, Trace
from wireless_sched_env.envs.single import SchedulingEnv


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def path(s, seed, slots):
    """Each slot's channels, failures and arrivals. The first and last are read off an env in which no link sends."""
    n, bands = s.n_links, 1 if s.flat_bands else s.bands
    env = SchedulingEnv(Scenario(s.arrivals, s.channels, bands=bands), action="scores")
    seen = [env.reset(seed=seed)[0]] + [env.step(np.full(bands * n, -np.inf))[0] for _ in range(slots)]
    seen = np.array(seen, int)
    root = int.from_bytes(hashlib.blake2b(str(seed).encode(), digest_size=8).digest(), "little")
    key = splitmix(splitmix(root, 0), 7)
    failures = np.array([splitmix(key, i) / 2**64 for i in range(slots * n)]).reshape(-1, n) < s.link_error_rates
    channels = np.broadcast_to(seen[:, n:].reshape(-1, bands, n), (slots + 1, s.bands, n))
    return channels.tolist(), failures.tolist(), np.diff(seen[:, :n], axis=0).tolist()


class PlainModel:
    def __init__(self, s, seed, slots):
        self.s, self.n, self.slot = s, s.n_links, 0
        self.channels, self.failures, self.arrivals = path(s, seed, slots)
        self.queues = [deque() for _ in range(self.n)]  # each packet's slot of arrival
        self.room = np.broadcast_to(s.buffer or 10**9, self.n)
        self.totals = dict.fromkeys(["arrived", "served", "expired", "dropped"], 0)
        self.delays, self.costs, self.backlogs = [], [], []
        self.late, self.debt = s.report_delay is not None, 0.0
        self.met = [[-1] * self.n for _ in range(s.bands)]  # the last slot in which a pick met each channel
        self._new_slot()

    def _new_slot(self):
        self.picks, self.granted, self.closed = 0, [0] * self.n, set()
        self.chosen = []  # each pick's band and link

    def report_slots(self, band):
        """The slot of the newest value known of each channel, or -1."""
        delay = {None: 0, "never": self.slot + 1}.get(self.s.report_delay, self.s.report_delay)
        return [max(self.slot - delay, met) for met in self.met[band]]

    def reports(self, band):
        return [0 if slot < 0 else self.channels[slot][band][link] for link, slot in enumerate(self.report_slots(band))]

    @property
    def band(self):
        return self.picks if self.s.bands > 1 else 0

    def seen(self):
        """Q and S before the next pick."""
        rates = self.reports(self.band)
        queues = [len(queue) - taken for queue, taken in zip(self.queues, self.granted, strict=True)]
        queues = [0 if self.late and link in self.closed else queue for link, queue in enumerate(queues)]
        return queues, [0 if link in self.closed else rate for link, rate in enumerate(rates)]

    def useful(self):
        links = enumerate(zip(*self.seen(), strict=True))
        return [link for link, (queue, rate) in links if queue and (rate or self.late)]

    def head_of_line(self):
        return [self.slot - q[g] if len(q) > g else 0 for q, g in zip(self.queues, self.granted, strict=True)]

    def expiring(self):
        links = zip(self.queues, self.granted, self.s.link_deadlines, strict=True)
        return [sum(self.slot - stamp == deadline for stamp in list(queue)[taken:]) for queue, taken, deadline in links]

    def pick(self, link):
        """None wastes the pick. Returns what the slot came to, if this ended it."""
        s, (queues, rates), useful = self.s, self.seen(), link in self.useful()
        if link == self.n and s.bands == 1:
            return self._end_slot()
        if link not in (None, self.n):
            self.granted[link] += min(queues[link], rates[link])
            self.chosen += [(self.band, link)] * (link not in self.closed)
            if s.bands == 1:
                self.closed |= {link}.union(*(pair for pair in s.conflicts or () if link in pair))
        self.picks += 1
        if s.conflicts is None:
            return self._end_slot() if self.picks == s.senders * s.bands else None
        return None if useful and self.useful() else self._end_slot()

    def by_scores(self, scores):
        while True:
            row = scores.reshape(-1, self.n)[self.band]
            willing = [link for link in self.useful() if self.s.power_budget is None or row[link] >= 0]
            if ended := self.pick(max(willing, key=row.__getitem__, default=None)):
                return ended

    def _end_slot(self):
        s, seen = self.s, dict.fromkeys(["served", "expired", "dropped", "failed", "cost", "power"], 0)
        self.granted = [0] * self.n
        for band, link in self.chosen:
            count = min(len(self.queues[link]) - self.granted[link], self.channels[self.slot][band][link])
            self.granted[link] += count
            seen["power"] += s.link_powers[link] * (count > 0 and s.power_budget is not None)
            for shown in range(s.bands) if s.flat_bands else [band]:
                self.met[shown][link] = self.slot
        self.debt = max(self.debt + seen["power"] - (s.power_budget or 0), 0)
        for link, queue in enumerate(self.queues):
            deadline, lost = s.link_deadlines[link], 0
            if self.failures[self.slot][link]:
                seen["failed"] += self.granted[link] > 0
            else:
                self.delays += [(link, self.slot - queue.popleft()) for _ in range(self.granted[link])]
                seen["served"] += self.granted[link]
            while deadline and queue and self.slot - queue[0] >= deadline:
                queue.popleft()
                lost, seen["expired"] = lost + 1, seen["expired"] + 1
            for _ in range(self.arrivals[self.slot][link]):
                self.totals["arrived"] += 1
                if len(queue) < self.room[link]:
                    queue.append(self.slot)
                else:
                    lost, seen["dropped"] = lost + 1, seen["dropped"] + 1
            seen["cost"] += s.link_weights[link] * (lost if deadline else len(queue))
        for key in ("served", "expired", "dropped"):
            self.totals[key] += seen[key]
        held = sum(len(queue) * s.link_weights[i] for i, queue in enumerate(self.queues) if not s.link_deadlines[i])
        self.costs.append((held, seen["cost"] - held))
        self.backlogs.append(sum(map(len, self.queues)))
        self.slot += 1
        self._new_slot()
        return seen


def schedules(s):
    """Every set of links that may send together on one band."""
    sets = itertools.chain.from_iterable(itertools.combinations(range(s.n_links), k) for k in range(s.n_links + 1))
    if s.conflicts is None:
        return [links for links in sets if len(links) <= s.senders]
    return [links for links in sets if not any(set(pair) <= set(links) for pair in s.conflicts)]


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))

    def one_of(*options):
        return options[rng.integers(len(options))]

    def per_link(*options):
        return one_of(None, one_of(*options), [one_of(*options) for _ in range(n)])

    bursts = Markov.gilbert_elliott(0.3, 0.2, good=Poisson(1))
    arrivals = [one_of(Bernoulli(0.04), Poisson(0.05), Bernoulli(0.3), Poisson(0.6), bursts) for _ in range(n)]
    kinds = Bernoulli(0.7), Categorical({0: 0.2, 1: 0.3, 3: 0.5}), Markov.gilbert_elliott(0.2, 0.4, 2), Trace([0, 2, 1])
    channels = one_of(*[[one_of(*kinds) for _ in range(n)]] * 4, Joint({(2,) * n: 0.5, tuple(range(n)): 0.5}))
    pairs = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.5]
    sharing = one_of(
        {}, {"senders": int(rng.integers(2, n + 1))}, {"bands": int(rng.integers(2, 5))}, {"conflicts": pairs}
    )
    weights = one_of(None, 2, [1.5, *(one_of(0, 0.5, 1, 5) for _ in range(n - 1))])
    terms = {"deadline": per_link(None, 1, 2, 7), "error_rate": per_link(0, 0.2, 0.5), "buffer": per_link(1, 3, 20)}
    return Scenario(arrivals, channels, weights=weights, **sharing, **terms, name=f"random {seed}")


def random_scenario_with_limits(seed):
    """One that may also have late reports, flat bands and a power budget."""
    s, rng = random_scenario(seed), np.random.default_rng([seed, 1])
    s = s.replace(report_delay=[0, 1, 3, "never"][rng.integers(4)], flat_bands=bool(s.bands > 1 and rng.random() < 0.5))
    return s.replace(power_budget=0.75, power=rng.choice([0, 0.5, 2], s.n_links)) if rng.random() < 0.5 else s
