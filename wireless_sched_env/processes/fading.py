"""Rayleigh fading, turned into packets a slot through a 3GPP CQI table."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from .basic import rounded_at_random
from .process import MAX_PACKETS, Chain, Gain, Law, Pmf, Process


def _efficiency(code_rates: dict[int, list[int]]) -> Floats:
    """Return each CQI's spectral efficiency. `code_rates` maps bits per symbol to code rates in units of 1/1024."""
    return checks.frozen(np.array([0, *(bits * rate / 1024 for bits, rates in code_rates.items() for rate in rates)]))


def least_snrs(efficiency: Floats) -> Floats:
    """Return each CQI's least linear SNR, by Shannon's formula with ns-3's gap for a bit error rate of 5e-5."""
    return checks.frozen(-math.log(5 * 5e-5) / 1.5 * (2**efficiency - 1))


CQI_TABLES = {
    "64QAM": _efficiency({2: [78, 120, 193, 308, 449, 602], 4: [378, 490, 616], 6: [466, 567, 666, 772, 873, 948]}),
    "256QAM": _efficiency(
        {2: [78, 193, 449], 4: [378, 490, 616], 6: [466, 567, 666, 772, 873], 8: [711, 797, 885, 948]}
    ),
}
"""Bit/s per Hz at CQI 0 to 15: 3GPP TS 36.213 Table 7.2.3-1 and TS 38.214 Table 5.2.2.1-3, as srsRAN lists them."""

CQI_EFFICIENCY = CQI_TABLES["64QAM"]
CQI_THRESHOLDS = least_snrs(CQI_EFFICIENCY)

SLOWEST_DOPPLER = 1e-4
"""The smallest Doppler shift that is allowed, in cycles a slot."""

_RARE = 1e-9


def checked_slot(slot_ms: Any, packet_bytes: Any) -> tuple[float, int]:
    """Validate and return the slot length and the packet size, which convert bit/s to packets a slot."""
    return checks.number("slot_ms", slot_ms, 1e-3, 1e6), checks.integer("packet_bytes", packet_bytes, 1, 10**9)


def checked_bandwidth(bandwidth_mhz: Any) -> float:
    return checks.number("bandwidth_mhz", bandwidth_mhz, 0, 1e4, "The unit is MHz, not Hz.")


@dataclass(frozen=True)
class Rayleigh(Process):
    """A Rayleigh fading channel. Its exponentially distributed SNR sets a CQI, which sets the slot's packets.

    Args:
        snr_db: The mean SNR.
        doppler_hz: The largest Doppler shift. With None, slots are independent.
        model: How a Doppler shift ties slots together. "clarke" simulates the gain itself, with the autocorrelation of
            Clarke's model. "chain" makes the CQI a Markov chain, which has that distribution for two neighbouring slots
            only, and a far longer memory.
        bandwidth_mhz: A CQI gives its spectral efficiency times this, with no overhead taken off.
        slot_ms: The length of a slot.
        packet_bytes: The size of a packet. A fraction of one is rounded at random, which keeps the mean.

    Example:
        >>> walking = Rayleigh(snr_db=15, doppler_hz=10, model="clarke")
    """

    snr_db: float
    doppler_hz: float | None = None
    _: KW_ONLY
    model: str = "chain"
    bandwidth_mhz: float = 10.0
    slot_ms: float = 1.0
    packet_bytes: int = 1500
    kind = "rayleigh"

    def __post_init__(self) -> None:
        slot_ms, packet_bytes = checked_slot(self.slot_ms, self.packet_bytes)
        object.__setattr__(self, "snr_db", checks.number("snr_db", self.snr_db, -20, 60, "The unit is dB."))
        object.__setattr__(self, "bandwidth_mhz", checked_bandwidth(self.bandwidth_mhz))
        object.__setattr__(self, "slot_ms", slot_ms)
        object.__setattr__(self, "packet_bytes", packet_bytes)
        object.__setattr__(self, "model", checks.choice("fading model", self.model, ["chain", "clarke"]))
        if self.doppler_hz is None and self.model == "clarke":
            raise ValueError("model='clarke' needs a doppler_hz, such as 30. Leave both out for independent slots.")
        if self.doppler_hz is not None:
            object.__setattr__(self, "doppler_hz", checks.number("doppler_hz", self.doppler_hz, 0, 1e6))
            if self.doppler_hz * slot_ms / 1000 < SLOWEST_DOPPLER:
                raise ValueError(
                    f"doppler_hz must be at least {SLOWEST_DOPPLER * 1000 / slot_ms:g} with slots of {slot_ms:g} ms, "
                    f"got {self.doppler_hz:g}: such a channel hardly moves. Leave it out for independent slots."
                )
        checks.number("the packets a slot at CQI 15", self._packets[-1], 0, MAX_PACKETS, "Use larger packets.")

    @property
    def _packets(self) -> Floats:
        return CQI_EFFICIENCY * (self.bandwidth_mhz * 1000 * self.slot_ms / (8 * self.packet_bytes))

    @cached_property
    def _states(self) -> tuple[Floats, Floats, tuple[Pmf, ...]]:
        """For each CQI state: its least SNR relative to the mean, its probability, and its packets a slot."""
        floors = CQI_THRESHOLDS / 10 ** (self.snr_db / 10)
        # The transitions of a very rare CQI would be rounding noise, so it joins the one below.
        kept = np.flatnonzero(_shares(floors) > _RARE)
        emissions = tuple(rounded_at_random(packets).marginal() for packets in self._packets[kept])
        return floors[kept], _shares(floors[kept]), emissions

    @cached_property
    def _transition(self) -> Floats:
        from scipy.special import j0

        assert self.doppler_hz is not None
        floors, shares, _ = self._states
        both_above = _both_above(floors, j0(2 * math.pi * self.doppler_hz * self.slot_ms / 1000) ** 2)
        pairs = np.diff(np.diff(np.pad(both_above, (0, 1)), axis=0), axis=1)
        # Symmetric flows keep `shares` stationary, whatever was lost to rounding.
        pairs = np.triu(np.where(pairs > 1e-15, pairs, 0), 1)
        moves = (pairs + pairs.T) / shares[:, None]
        return moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0))

    def marginal(self) -> Pmf:
        return Pmf.mixture(*self._states[1:])

    def law(self) -> Law:
        if self.doppler_hz is None:
            return self.marginal()
        floors, shares, emissions = self._states
        if self.model == "clarke":
            return Gain(self.doppler_hz * self.slot_ms / 1000, np.append(0, floors[1:]), emissions)
        return Chain(self._transition, shares, emissions)

    def scaled(self, factor: float) -> Rayleigh:
        return dataclasses.replace(self, bandwidth_mhz=self.bandwidth_mhz * factor)

    @property
    def format_version(self) -> int:
        return 2 if self.model == "clarke" else 1

    def to_dict(self) -> dict[str, Any]:
        """Return the process as plain data.

        Arguments equal to None are left out because TOML cannot hold them, and `model="chain"` is left out because
        version 1 of the file format does not have it.
        """
        return {key: value for key, value in super().to_dict().items() if value not in (None, "chain")}


def _shares(floors: Floats) -> Floats:
    return -np.diff(np.exp(-floors), append=0)


def _both_above(levels: Floats, correlation: float) -> Floats:
    """Return Pr[X > a, Y > b] for all pairs of levels, where X and Y are the powers of two unit complex Gaussians.

    Marcum's Q function gives it, and that is the tail of a noncentral chi-square distribution with two degrees of
    freedom.
    """
    from scipy.stats import ncx2

    a, b, scale = levels[:, None], levels[None, :], 2 / (1 - correlation)
    first = np.exp(-a) * ncx2.cdf(scale * correlation * a, 2, scale * b)
    return first + np.exp(-b) * (1 - ncx2.cdf(scale * a, 2, scale * correlation * b))
