"""ReferenceEnv with delayed CSI, a power budget and scores added, and random scenarios to try it on."""

import itertools

import numpy as np

from wireless_sched_env import Bernoulli, Categorical, Joint, Markov, Poisson, ReferenceEnv, Scenario, Trace


class PlainModel(ReferenceEnv):
    """The core is shown the reported channels, and `transmit` sends on the true ones."""

    def __init__(self, s, seed):
        super().__init__(s.replace(report_delay=None, power_budget=None, power=None), idle=True)
        self.s, self.n, self.late, self.debt = s, s.n_links, s.report_delay is not None, 0.0
        self.true_channels, self.costs, self.backlogs = [], [], []
        self.met = [[-1] * self.n for _ in range(s.bands)]  # the last slot in which a pick met each channel
        self.reset(seed=seed)

    def channels(self, drawn):
        self.true_channels.append(drawn.reshape(-1, self.n).tolist())
        self.chosen = []  # each pick's band and link
        return np.reshape([self.reports(band) for band in range(self.s.bands)], drawn.shape)

    def transmit(self, link, rate):
        s, sent = self.s, 0
        for band in [band for band, picked in self.chosen if picked == link]:
            count = min(self.queues[link] - sent, self.true_channels[self.slot][band][link])
            sent += count
            self.power += s.link_powers[link] * (count > 0 and s.power_budget is not None)
            for shown in range(s.bands) if s.flat_bands else [band]:
                self.met[shown][link] = self.slot
        delivered = super().transmit(link, sent)
        self.failed += sent > delivered
        return delivered

    def cost(self):
        s, cost = self.s, super().cost()
        self.debt = max(self.debt + self.power - (s.power_budget or 0), 0)
        held = self.queues @ (s.link_weights * (s.link_deadlines == 0))
        self.costs.append((held, cost - held))
        self.backlogs.append(self.queues.sum())
        return cost

    def report_slots(self, band):
        """The slot of the newest value known of each channel, or -1."""
        delay = {None: 0, "never": self.slot + 1}.get(self.s.report_delay, self.s.report_delay)
        return [max(self.slot - delay, met) for met in self.met[band]]

    def reports(self, band):
        slots = enumerate(self.report_slots(band))
        return [0 if slot < 0 else self.true_channels[slot][band][link] for link, slot in slots]

    # Under delayed CSI and a budget a slot's picks follow other rules, so these reach into the core's private state.

    @property
    def picks(self):
        return self._ReferenceEnv__n_picks

    @property
    def closed(self):
        return self._ReferenceEnv__closed

    @property
    def band(self):
        return self.picks % self.s.bands

    def feature(self, name):
        return self._ReferenceEnv__feature(name, self._ReferenceEnv__visible()[0])

    def seen(self):
        """Q and S before the next pick."""
        queues, rates = self._ReferenceEnv__visible()
        return [0 if self.late and link in self.closed else queue for link, queue in enumerate(queues)], rates

    def _ReferenceEnv__can_send(self):
        return [queue > 0 and (rate > 0 or self.late) for queue, rate in zip(*self.seen(), strict=True)]

    def useful(self):
        return [link for link, can_send in enumerate(self._ReferenceEnv__can_send()) if can_send]

    def pick(self, link):
        """None or N gives up a band, or else the rest of the slot. Returns what the slot came to, if this ended it."""
        link = self.n if link is None else link
        if link == self.n and self.band < self.s.bands - 1:
            self._ReferenceEnv__n_picks += 1
            return None
        if link != self.n and link not in self.closed:
            self.chosen.append((self.band, link))
        self.power = self.failed = 0
        _, reward, _, _, info = self.step(link)
        return info | {"cost": -reward, "power": self.power, "failed": self.failed} if info["slot_ended"] else None

    def by_scores(self, scores):
        while True:
            row = scores.reshape(-1, self.n)[self.band]
            willing = [link for link in self.useful() if self.s.power_budget is None or row[link] >= 0]
            if ended := self.pick(max(willing, key=row.__getitem__, default=None)):
                return ended


def true_channels(s, seed, slots):
    """The channels of slots 0 to `slots`, with a row for each band."""
    model = PlainModel(s, seed)
    while model.slot < slots:
        model.pick(None)
    return np.array(model.true_channels)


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


def with_random_phases(s, seed):
    """The scenario, and then two phases in which its links have swapped their traffic or their channels."""
    rng = np.random.default_rng([seed, 3])

    def shuffled(side):
        return [side[link] for link in rng.permutation(s.n_links)]

    phases = s, s.replace(arrivals=shuffled(s.arrivals)), s.replace(channels=shuffled(s.channels))
    return Scenario.phases([(int(rng.integers(1, 9)), phase) for phase in phases])
