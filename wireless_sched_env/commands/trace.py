"""`wireless-sched trace`."""

import dataclasses
import warnings
from typing import Annotated

from typer import Argument, Option

from ..io.terminal import as_json, paragraph, table
from ..io.text import figure, printable
from ..traces import Trace
from . import options


def command(
    file: Annotated[
        str, Argument(metavar="FILE", help="A Mahimahi, Pensieve, Lumos5G, G-NetTrack, Sabre or CSV file.")
    ],
    slot_ms: Annotated[float, Option(help="The length of a slot.")] = 1,
    packet_bytes: Annotated[int, Option(help="The size of a packet.")] = 1500,
    column: Annotated[str | None, Option(help="The column to read: its name, or its number from 1.")] = None,
    unit: Annotated[str | None, Option(help="Its unit, such as Mbit/s, kbit/s, packets or cqi.")] = None,
    time_unit: Annotated[str | None, Option(help="The unit of its times: s, ms, us or ns.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, where 1,234 leaves it open.")] = None,
    bandwidth_mhz: Annotated[float, Option(help="The bandwidth that turns a CQI into a rate.")] = 10,
    json: options.AsJson = False,
) -> None:
    """Show what is read from a trace file, and what had to be assumed or filled in.

    The options are those of Trace.from_file and of a trace in a scenario file: unit= there is --unit here.
    """
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # They are part of the report.
        trace = Trace.from_file(
            file, slot_ms, packet_bytes, column, unit, time_unit=time_unit, decimal=decimal, bandwidth_mhz=bandwidth_mhz
        )
    source, (packets, shares) = trace.source, trace.marginal()
    assert source is not None
    peak, empty = int(packets[-1]), float(shares[packets == 0].sum())
    if json:
        slots = {"slot_ms": slot_ms, "packet_bytes": packet_bytes, "slots": len(trace)}
        played = {"packets_per_slot": trace.mean, "peak_packets": peak, "empty_share": empty}
        print(as_json({"format_version": 1} | dataclasses.asdict(source) | slots | played))
        return
    rows = [
        ["values", f"{source.column}, in {source.unit}" if source.column else source.unit],
        ["rows", f"{source.rows:,}"],
        ["missing values", f"{source.missing:,}"],
        ["duration", f"{source.duration_s:,.3f} s"],
        ["mean rate", f"{figure(source.mean_mbit_per_s, 5)} Mbit/s"],
        ["slots", f"{len(trace):,} of {slot_ms:g} ms"],
        ["packets a slot", f"{figure(trace.mean, 5)} of {packet_bytes:,} bytes, and at most {peak:,}"],
        ["empty slots", f"{empty:.1%}"],
    ]
    print(printable(source.path), table(["format", source.format], rows, left=(0, 1)), sep="\n\n")
    if remarks := [*(f"Warning: {warning}" for warning in source.warnings), *source.notes]:
        print("", *map(paragraph, remarks), sep="\n")
