"""The processes of all links, held as arrays so that a million links cost little."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, Ints
from .basic import Bernoulli, Poisson
from .joint import Joint
from .process import Pmf, Process, Replay, kind_and_fields

MAX_LINKS = 2_000_000
BERNOULLI, POISSON = -1, -2


class ProcessList(Sequence[Process]):
    """An immutable sequence with one random process for each link.

    `codes[i]` is BERNOULLI or POISSON, with the mean `means[i]`, or else an index into `others`. If `joint` is set the
    links are correlated, and the items are its marginals.
    """

    def __init__(
        self, codes: Ints, means: Floats, others: tuple[Process, ...] = (), joint: Joint | None = None
    ) -> None:
        self.codes, self.means = checks.frozen(codes), checks.frozen(means)
        self.others, self.joint = others, joint

    @classmethod
    def of(cls, what: str, given: Any) -> ProcessList:
        """Validate what a user gave as `arrivals` or `channels`, and return it as a `ProcessList`."""
        if isinstance(given, ProcessList):
            return given
        if isinstance(given, Joint):
            marginals = cls.of(what, given.marginals())
            return cls(marginals.codes, marginals.means, marginals.others, given)
        if not isinstance(given, list | tuple) or not given:
            raise ValueError(f"{what} must be a list with one process for each link, got {checks.shown(given)}.")
        checks.integer("the number of links", len(given), 1, MAX_LINKS)
        others: dict[Process, int] = {}
        described: dict[int, tuple[int, float]] = {}  # by identity: hashing a long trace is not free
        for link, process in enumerate(given):
            if id(process) in described:
                continue
            if not isinstance(process, Process):
                raise ValueError(
                    f"{what}[{link}] must be a process such as Bernoulli(0.3), got {checks.shown(process)}."
                )
            if isinstance(process, Bernoulli | Poisson):
                code = BERNOULLI if isinstance(process, Bernoulli) else POISSON
            else:
                code = others.setdefault(process, len(others))
            described[id(process)] = code, process.mean
        table = np.array([described[id(process)] for process in given])
        return cls(table[:, 0].astype(np.int64), table[:, 1].copy(), tuple(others))

    @classmethod
    def bernoulli(cls, probabilities: Floats) -> ProcessList:
        checks.integer("the number of links", len(probabilities), 1, MAX_LINKS)
        return cls(np.full(len(probabilities), BERNOULLI), probabilities)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[link] for link in range(len(self))[index]]
        code = self.codes[index]
        if code >= 0:
            return self.others[code]
        return (Bernoulli if code == BERNOULLI else Poisson)(self.means[index])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, list | tuple):
            return self.joint is None and list(self) == list(other)
        return isinstance(other, ProcessList) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self.codes.tobytes(), self.means.tobytes(), self.others, self.joint

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessList, (self.codes, self.means, self.others, self.joint)

    def __repr__(self) -> str:
        if self.joint:
            return repr(self.joint)
        rest = f", ... {len(self):,} in all" if len(self) > 8 else ""
        return f"[{', '.join(map(repr, self[:8]))}{rest}]"

    def _for_each_link(self, bernoulli: Any, poisson: Any, others: list[Any]) -> Floats:
        values = np.where(self.codes == BERNOULLI, bernoulli, poisson).astype(np.float64)
        rest = self.codes >= 0
        values[rest] = np.array(others)[self.codes[rest]]
        return checks.frozen(values)

    @cached_property
    def _marginals(self) -> list[Pmf]:
        return [process.marginal() for process in self.others]

    @cached_property
    def second_moments(self) -> Floats:
        others = [pmf.values**2 @ pmf.probabilities for pmf in self._marginals]
        return self._for_each_link(self.means, self.means + self.means**2, others)

    @cached_property
    def p_positive(self) -> Floats:
        """The probability of at least one packet in a slot."""
        others = [min(1.0, pmf.probabilities[pmf.values > 0].sum()) for pmf in self._marginals]
        return self._for_each_link(self.means, -np.expm1(-self.means), others)

    @cached_property
    def peaks(self) -> Floats:
        """The most packets in one slot, infinite for Poisson."""
        used = self.means > 0
        return self._for_each_link(used, np.where(used, np.inf, 0), [pmf.values[-1] for pmf in self._marginals])

    @cached_property
    def iid(self) -> bool:
        """Whether slots are independent of each other."""
        return all(isinstance(process.law(), Pmf) for process in self.others)

    @cached_property
    def clocks(self) -> dict[int, tuple[str, int]]:
        """A dict from each link that replays a multi-user log to the name of the log's clock and a copy number.

        Links with the same clock and copy number start at the same offset. The first link that replays a given user has
        copy number 0, the second link that replays that user has 1, and so on.
        """
        laws, copies, clocks = [process.law() for process in self.others], Counter[int](), {}
        names = {code: law.clock for code, law in enumerate(laws) if isinstance(law, Replay) and law.clock}
        for link in np.flatnonzero(np.isin(self.codes, list(names))).tolist() if names else []:
            code = self.codes[link]
            clocks[link] = names[code], copies[code]
            copies[code] += 1
        return clocks

    @cached_property
    def classes(self) -> Ints:
        """A class number for each link, from 0 up. Links with equal processes have the same number."""
        _, rank = np.unique(self.means, return_inverse=True)
        return np.unique(rank * (len(self.others) + 2) + self.codes, return_inverse=True)[1]

    def distinct(self) -> Iterator[tuple[Process, int]]:
        """Yield each distinct process, with the number of links that have it."""
        _, first, sizes = np.unique(self.classes, return_index=True, return_counts=True)
        return ((self[link], int(size)) for link, size in zip(first, sizes, strict=True))

    def scaled(self, factor: float) -> ProcessList:
        """Return the same traffic mix with `factor` times the rates."""
        if self.joint:
            return ProcessList.of("arrivals", self.joint.scaled(factor))
        means = self.means * factor
        plain = (self.codes == BERNOULLI) & (means < 1 + 1e-12)
        if plain.all():
            return ProcessList.bernoulli(np.minimum(means, 1))
        scaled = []
        for link in np.unique(self.classes, return_index=True)[1]:
            with checks.located(f"arrivals[{link}]"):
                scaled.append(Bernoulli(min(means[link], 1)) if plain[link] else self[link].scaled(factor))
        return ProcessList.of("arrivals", [scaled[index] for index in self.classes])

    def to_data(self) -> list[dict[str, Any]] | dict[str, Any]:
        """Return the processes as plain data. Equal neighbours are written once, with a `count`."""
        if self.joint:
            return self.joint.to_dict()
        starts = np.flatnonzero(np.diff(self.classes, prepend=-1))
        runs = zip(starts, np.diff(starts, append=len(self)).tolist(), strict=True)
        return [self[link].to_dict() | ({"count": count} if count > 1 else {}) for link, count in runs]

    @classmethod
    def from_data(cls, what: str, data: Any) -> ProcessList:
        if isinstance(data, Mapping) and str(data.get("type")).lower() == "joint":
            with checks.located(what):
                return cls.of(what, Joint.from_dict(data))
        if not isinstance(data, list | tuple):
            raise ValueError(f"{what} must be a list with one process for each link, got {checks.shown(data)}.")
        processes: list[Process] = []
        for index, entry in enumerate(data):
            with checks.located(f"{what}[{index}]"):
                count = 1
                if isinstance(entry, Mapping) and "count" in entry:
                    count = checks.integer("count", entry["count"], 1, MAX_LINKS - len(processes))
                    entry = {key: value for key, value in entry.items() if key != "count"}
                if isinstance(entry, Process):
                    links: Sequence[Process] = [entry]
                else:
                    kind, fields = kind_and_fields(entry)
                    links = kind.links_from_fields(fields)
                checks.integer("the number of links", len(processes) + len(links) * count, 1, MAX_LINKS)
                processes += list(links) * count
        return cls.of(what, processes)
