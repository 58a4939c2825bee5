"""The subcommand `wireless-sched trace`, which shows how a trace file is read."""

import dataclasses
import warnings
from typing import Annotated, Any

from typer import Argument, Option

from .. import checks
from ..io.terminal import as_json, paragraph, table
from ..io.text import figure, printable
from ..traces import Trace
from ..traces.request import warnings_of
from . import options


def command(
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help="A table of text, JSON, a Mahimahi trace or the output of iperf3. Several files are a user each.",
        ),
    ],
    slot_ms: Annotated[float, Option(help="The length of a slot.")] = 1,
    packet_bytes: Annotated[int, Option(help="The size of a packet.")] = 1500,
    column: Annotated[
        list[str] | None, Option(help="The column to read: its name, or its number from 1. Repeat it for each user.")
    ] = None,
    unit: Annotated[str | None, Option(help="Its unit, such as Mbit/s, bytes, cqi, snr_db or snr.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times, or none if there is no clock.")] = None,
    time_unit: Annotated[str | None, Option(help="Their unit: s, ms, us or ns.")] = None,
    row_ms: Annotated[float | None, Option(help="The length of a row, in a log with no clock.")] = None,
    by: Annotated[
        list[str] | None,
        Option(help="The column that tells users apart, or none to take them as one. Repeat it for several."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Read only such rows. Repeat it for more columns, or more values of one."),
    ] = None,
    rows: Annotated[
        str | None, Option(help="instants, if a row is a packet at its time, intervals or durations.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, where 1,234 leaves it open.")] = None,
    bandwidth_mhz: Annotated[float, Option(help="The bandwidth that turns a CQI or an SNR into a rate.")] = 10,
    cqi_table: Annotated[str | None, Option(help="64QAM, the default, or 256QAM.")] = None,
    json: options.AsJson = False,
) -> None:
    """Show what is read from a trace file, for each of its users, and what had to be assumed or filled in.

    The options are those of Trace.from_file and of a trace in a scenario file: unit= there is --unit here.
    """
    given = options.given(
        slot_ms=slot_ms, packet_bytes=packet_bytes, column=column, unit=unit, time_column=time_column,
        time_unit=time_unit, by=by, rows=rows, decimal=decimal, bandwidth_mhz=bandwidth_mhz, cqi_table=cqi_table,
        row_ms=row_ms, where=_conditions(where or []),
    )  # fmt: skip
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # They are part of the report.
        if len(files) > 1:
            traces = Trace.all_from_file(files, **given)
        elif len(column or ()) == 1 and not by:
            traces = {"": Trace.from_file(files[0], **given)}
        else:
            traces = Trace.all_from_file(files[0], **given)
    facts = {user: _facts(trace, slot_ms, packet_bytes) for user, trace in traces.items()}
    first, several = next(iter(facts.values())), len(traces) > 1
    if json:
        print(as_json({"format_version": 1} | ({"users": facts} if several else first)))
        return
    formats = ", ".join(dict.fromkeys(user["format"] for user in facts.values()))
    print(*map(printable, files), "", table(["format", formats], _overview(first, len(facts)), left=(0, 1)), sep="\n")
    if len(files) > 1:
        warned = warnings_of(trace.source for trace in traces.values() if trace.source)
    else:
        warned = [warning for user in facts.values() for warning in user["warnings"]]
    remarks = [f"Warning: {warning}" for warning in warned]
    remarks += [note for user in facts.values() for note in user["notes"]]
    if several:
        print("", _user_table(facts), sep="\n")
    if remarks:
        print("", *map(paragraph, dict.fromkeys(remarks)), sep="\n")


def _conditions(pairs: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, such as direction=DL, got {checks.shown(pair)}.")
        where.setdefault(column.strip().lower(), []).append(value)
    return where


def _facts(trace: Trace, slot_ms: float, packet_bytes: int) -> dict[str, Any]:
    assert trace.source is not None
    packets, shares = trace.marginal()
    slots = {"slot_ms": slot_ms, "packet_bytes": packet_bytes, "slots": len(trace), "packets_per_slot": trace.mean}
    played = {"peak_packets": int(packets[-1]), "empty_share": float(shares[packets == 0].sum())}
    return dataclasses.asdict(trace.source) | slots | played


def _overview(facts: dict[str, Any], n_users: int) -> list[list[str]]:
    duration, slots = f"{facts['duration_s']:,.3f} s", f"{facts['slots']:,} of {facts['slot_ms']:g} ms"
    size = f"{facts['packet_bytes']:,} bytes"
    if n_users > 1:
        return [["users", f"{n_users:,}"], ["duration", duration], ["slots", slots], ["packets", size]]
    return [
        ["values", _values(facts)],
        ["rows", f"{facts['rows']:,}"],
        ["missing values", f"{facts['missing']:,}"],
        ["duration", duration],
        ["mean rate", f"{figure(facts['mean_mbit_per_s'], 5)} Mbit/s"],
        ["slots", slots],
        ["packets a slot", f"{figure(facts['packets_per_slot'], 5)} of {size}, and at most {facts['peak_packets']:,}"],
        ["empty slots", f"{facts['empty_share']:.1%}"],
    ]


def _user_table(users: dict[str, dict[str, Any]]) -> str:
    header = ["user", "values", "rows", "missing", "Mbit/s", "packets a slot", "at most", "empty slots"]
    rows = [
        [
            user,
            _values(facts),
            *(f"{facts[key]:,}" for key in ("rows", "missing")),
            *(figure(facts[key], 5) for key in ("mean_mbit_per_s", "packets_per_slot")),
            f"{facts['peak_packets']:,}",
            f"{facts['empty_share']:.1%}",
        ]
        for user, facts in users.items()
    ]
    return table(header, rows, left=(0, 1))


def _values(facts: dict[str, Any]) -> str:
    return f"{facts['column']}, in {facts['unit']}" if facts["column"] else facts["unit"]
