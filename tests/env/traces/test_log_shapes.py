"""Logs in the shapes that radio tools write, on samples small enough to work out on paper."""

import json
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from wireless_sched_env import Rayleigh, Trace
from wireless_sched_env.traces.tables import lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SHAPES = Path(__file__).parents[4] / "shared" / "traces" / "shapes"
MEGABITS = {"slot_ms": 1000, "packet_bytes": 125_000}
"""With these, packets a slot are Mbit/s."""
EFFICIENCY = {"bandwidth_mhz": 1, "row_ms": 1000, **MEGABITS}

IPERF = """Connecting to host 192.0.2.1, port 5201
[  5] local 192.0.2.2 port 40000 connected to 192.0.2.1 port 5201
[ ID] Interval           Transfer     Bitrate         Retr  Cwnd
[  5]   0.00-1.00   sec  9.00 MBytes  75.5 Mbits/sec    0    100 KBytes       (omitted)
[  5]   0.00-1.00   sec  1.79 MBytes  15.0 Mbits/sec    0    100 KBytes
[  5]   1.00-3.00   sec   195 KBytes   800 Kbits/sec    3   50.0 KBytes
[  5]   3.00-4.00   sec  0.00 Bytes  0.00 bits/sec    1   1.41 KBytes
[  5]   4.00-5.00   sec   143 MBytes  1.20 Gbits/sec    0   1.41 MBytes
[  5]   5.00-6.00   sec  1.00 MBytes  1.00 MBytes/sec    0   1.41 MBytes
- - - - - - - - - - - - - - - - - - - - - - - - -
[ ID] Interval           Transfer     Bitrate         Retr
[  5]   0.00-6.00   sec   146 MBytes   204 Mbits/sec    4             sender
[  5]   0.00-6.04   sec   146 MBytes   203 Mbits/sec

iperf Done.
"""


@pytest.mark.skipif(not SHAPES.exists(), reason="these samples are not part of the project")
@pytest.mark.parametrize(
    ("name", "options", "rates"),
    [
        ("ms-and-kbit.txt", {"time_unit": "ms", "unit": "kbit/s"}, [2.6767]),
        ("cqi-by-column.csv", {"unit": "cqi"}, [23.275, 31.9972, 23.1671]),
        ("users-interleaved.txt", {"by": "IMSI", "column": "sizeTb1", "unit": "bytes"}, [1.4343, 2.8283, 3.8012]),
        ("packet-log.csv", {}, [3]),
        ("start-and-end.csv", {}, [8.3476]),
        ("mean-cqi.csv", {}, [27.7352]),
        ("sinr-db.csv", {}, [25.8666]),
        ("sinr-db.csv", {"unit": "snr_db"}, [25.8666]),
        ("sinr-linear.txt", {"unit": "snr"}, [25.8666]),
        ("iperf3.json", {}, [17.99]),
        ("iperf3.txt", {}, [16.14]),
        ("time-zone.csv", {}, [8.3667]),
    ],
)
def test_each_shape_gives_the_rate_that_was_computed_apart(name, options, rates):
    with warnings.catch_warnings(action="ignore" if len(rates) > 1 else "error"):  # Those two leave their time open.
        traces = list(Trace.all_from_file(SHAPES / name, **options).values())
    assert [trace.mean * 12 for trace in traces] == pytest.approx(rates, rel=5e-5)
    if len(rates) == 1:
        assert (Trace.from_file(SHAPES / name, **options).values == traces[0].values).all()


@pytest.mark.parametrize(
    ("text", "options", "packets"),
    [
        # With no header
        ("0 1\n1000 8000\n2000 16000\n", {"time_unit": "ms", "unit": "kbit/s"}, [8, 16]),
        ("0 1\n1 8\n2 16\n", {"time_unit": "s"}, [8, 16]),
        ("9 8\n2 16\n", {"time_column": "none", "column": 2, "unit": "packets"}, [8, 16]),
        ("8 1\n16 2\n", {"time_column": False, "column": 1, "unit": "packets"}, [8, 16]),
        ("5 0\n8 1\n16 2\n", {"time_column": 2}, [8, 16]),
        ("0 1\n0 1\n0 1\n1 7\n1 8\n1 9\n", {"time_column": 1}, [8]),
        # A named clock
        ("a_s,b_s,mbps\n0,0,0\n5,1,8\n9,2,16\n", {"time_column": "B_S"}, [8, 16]),
        ("time,mbps\n0,8\n5,16\n", {"time_column": "none", "row_ms": 1000}, [8, 16]),
        # A start, and an end
        ("seq,start_s,end_s,mbps\n0,4,6,3\n1,6,7,8\n", {}, [3, 3, 8]),
        ("End time (ms),Start time (ms),packets\n2000,0,6\n3000,2000,8\n", {}, [3, 3, 8]),
        ("start,stop,mbps\n23:59:58,00:00:00,3\n00:00:00,00:00:01,8\n", {}, [3, 3, 8]),
        (
            "begin,end,mbps\n2024-02-29 23:59:58,2024-03-01 00:00:00,3\n2024-03-01 00:00:00,2024-03-01 00:00:01,8\n",
            {},
            [3, 3, 8],
        ),
        ("% start\tend\tLCID\trx_bytes\t\n0\t2\t3\t5e5\t\n0\t2\t4\t2.5e5\t\n", {"time_unit": "s"}, [3, 3]),
        ("start_s,mbps\n0,3\n2,8\n3,99\n", {}, [3, 3, 8]),
        ("seconds since start,mbps\n0,99\n2,3\n3,8\n", {}, [3, 3, 8]),
        # A unit on each row
        ("time_s,rate\n0,0\n1,800 kbit/s\n2,1.5 Mbps\n3,2MB/s\n", {}, [0.8, 1.5, 16]),
        ("time_s;rate;unit\n0;0;bps\n1;800;Kbits/sec\n2;1,5;Mbits/sec\n", {}, [0.8, 1.5]),
        ("0 1 bps\n1 800 Kbps\n2 1.5 Mbps\n", {}, [0.8, 1.5]),
        # Zones
        ("time,mbps\n2024-03-05 10:00:00 AEST,0\n2024-03-05 10:00:02 AEST,5\n", {}, [5, 5]),
        ("time,mbps\n2024-03-10 01:59:59 EST,0\n2024-03-10 03:00:01 EDT,5\n", {}, [5, 5]),
        ("time,mbps\n2024-10-27 02:59:59 CEST,0\n2024-10-27 02:00:01 CET,5\n", {}, [5, 5]),
        ("time,mbps\n2024-03-05 23:59:59 Europe/Dublin,0\n2024-03-06 00:00:01 Europe/Dublin,5\n", {}, [5, 5]),
        ("time,mbps\nSun Dec 31 23:59:59 PST 2023,0\nMon Jan  1 00:00:01 PST 2024,5\n", {}, [5, 5]),
        ("time,mbps\n2024-03-05 11:59:59 AM MST,0\n2024-03-05 12:00:01 PM MST,5\n", {}, [5, 5]),
        ("time,mbps\n2024-03-05 10:00:00 +0100 CET,0\n2024-03-05 09:00:02 +0000 UTC,5\n", {}, [5, 5]),
        # A line break in a quoted cell
        ('time_s,note,mbps\n0,,0\n1,"a ""B""\n7,x,7\n\nc",8\n2,5" dish,16\n', {}, [8, 16]),
        ('"Time\n(s)","Rate\n(kbit/s)"\n0,0\n1,8000\n2,16000\n', {}, [8, 16]),
        # A rate goes before the other columns that could be read
        ("time_s,length,sinr_db,mbps\n0,1,1,0\n1,1,1,8\n", {}, [8]),
        # One user whose number changes, and several taken as one
        ("time_s,rnti,mbps\n0,70,0\n1,70,8\n2,71,16\n3,71,4\n", {}, [8, 16, 4]),
        ("time_s,ue,packets\n0,a,0\n0,b,0\n1,a,3\n1,b,5\n", {"by": "none"}, [8]),
    ],
)
def test_a_shape_gives_its_packets(read, text, options, packets):
    assert read(text, **options, **MEGABITS).values == pytest.approx(packets)


@pytest.mark.parametrize(("column", "packets"), [("mbps", [3, 3, 3, 8]), ("packets", [3, 0, 0, 8])])
def test_between_two_rows_a_rate_goes_on_and_no_amount_passes(read, column, packets):
    with pytest.warns(UserWarning, match="No row covers 50.0% of the time"):
        assert read(f"start_s,end_s,{column}\n0,1,3\n3,4,8\n", **MEGABITS).values == pytest.approx(packets)


def test_a_quoted_cell_may_cross_a_block_edge_and_later_lines_keep_their_numbers(read, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 40)
    text = "time_s,note,mbps\n" + "".join(f'{second},"one\n2,two,2\nthree",{second}\n' for second in range(30))
    assert read(text, **MEGABITS).values == pytest.approx(range(1, 30))
    with pytest.raises(ValueError, match="line 92: a rate"):
        read(text + "30,,-1\n")


def test_a_fractional_cqi_lies_between_its_neighbours(read):
    assert read("cqi\n0.5\n6.25\n15\n", **EFFICIENCY).values == pytest.approx([0.0762, 1.2510, 5.5547], abs=1e-4)


def test_the_256qam_table_is_the_published_one(read):
    published = (
        "0 .1523 .3770 .8770 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547 6.2266 6.9141 7.4063"
    )
    trace = read("".join(f"{cqi}\n" for cqi in range(16)), unit="cqi", cqi_table="256qam", **EFFICIENCY)
    assert trace.values == pytest.approx(np.array(published.split(), float), abs=5.1e-5)


def test_an_snr_gives_the_highest_cqi_under_shannons_formula_with_the_gap(read):
    # log2(1 + SNR / 5.529) is 0.026, 1.49, 4.25 and 7.51.
    text = "SINR (dB)\n-10\n10\n20\n30\n"
    assert read(text, **EFFICIENCY).values == pytest.approx([0, 1.4766, 3.9023, 5.5547], abs=1e-4)
    assert read(text, cqi_table="256QAM", **EFFICIENCY).values[-1] == pytest.approx(7.4063, abs=1e-4)


@pytest.mark.parametrize(("name", "unit"), [("dl_snr", "snr"), ("sinrLinear", None), ("SNR_dB", None), ("x", "snr_db")])
def test_exponential_snrs_have_the_mean_of_rayleigh(read, name, unit):
    snrs = -10 * np.log((np.arange(5_000) * 0.618034 + 1e-4) % 1)
    cells = [10 * math.log10(snr) for snr in snrs] if "db" in f"{name}{unit}".lower() else snrs.tolist()
    assert read("\n".join([name, *map(str, cells)]), unit=unit, row_ms=1).mean == pytest.approx(
        Rayleigh(10).mean, rel=2e-3
    )


@pytest.mark.parametrize(
    ("header", "origin", "options"),
    [
        ('"No.","Time","Protocol","Length"', 0, {}),
        ("No.,Time,Protocol,Length", 0, {"column": "Length", "unit": "bytes"}),
        ("frame.number,frame.time_epoch,ip.proto,frame.len", 1_700_000_000.1, {"time_unit": "s"}),
        ("seq,time_s,kind,bytes", 7, {"rows": "instants"}),
    ],
)
def test_a_packet_counts_in_the_slot_that_holds_its_time(read, header, origin, options):
    packets = [(0, 1500), (0.000999, 1500), (0.001, 750), (0.043, 1500), (0.043, 1500), (0.0431, 1500)]
    text = "".join(f"\n{row},{origin + time:.6f},UDP,{size}" for row, (time, size) in enumerate(packets))
    assert read(header + text, **options).values.tolist() == [2, 0.5] + [0] * 41 + [3]


def test_amounts_at_uneven_times_may_be_packets(read):
    with pytest.warns(UserWarning, match="give rows='instants'"):
        read("time_ms,bytes\n0,9\n1,9\n2,9\n3,9\n90,9\n")


@pytest.mark.parametrize("change", [str, str.upper, lambda text: re.sub(r"(?m)^\[", "Tue 10:00:00 [", text)])
def test_iperfs_text_is_read_without_its_summary_and_omitted_rows(read, change):
    assert read(change(IPERF), **MEGABITS).values == pytest.approx([15, 0.8, 0.8, 0, 1200, 8.388608])


@pytest.mark.parametrize("as_json", [False, True])
def test_iperfs_parallel_streams_are_one_trace_or_a_user_each(tmp_path, as_json):
    rows, intervals = [], []
    for second, rates in enumerate([(1, 2), (3, 5)]):
        for stream, rate in zip(["  5", "  7", "SUM"], [*rates, sum(rates)], strict=True):
            rows.append(f"[{stream}]   {second}.00-{second + 1}.00   sec  1.00 MBytes  {rate}.00 Mbits/sec\n")
        parts = [{"start": second, "end": second + 1, "bits_per_second": 1e6 * rate} for rate in [*rates, sum(rates)]]
        intervals.append({"streams": [parts[0] | {"socket": 5}, parts[1] | {"socket": 7}], "sum": parts[2]})
        rows.append("- - - - - - - -\n")
    omitted = {"sum": {"start": 0, "end": 1, "bits_per_second": 9e9, "omitted": True}}
    path = tmp_path / "log"
    path.write_text(json.dumps({"start": {}, "intervals": [omitted, *intervals]}) if as_json else "".join(rows))
    assert Trace.from_file(path, **MEGABITS).values.tolist() == [3, 8]
    users = Trace.all_from_file(path, **MEGABITS)
    assert {user: trace.values.tolist() for user, trace in users.items()} == {"5": [1, 3], "7": [2, 5]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 2603\n500 2742\n1000 3618\n", {"time_unit": "ms"}, "Give unit= too"),
        ("0 2603\n5 2742\n10 3618\n", {"unit": "kbit/s"}, "Give time_unit= too"),
        ("1,2,1\n1,5,1\n1,5,1\n2,6,2\n", {"unit": "cqi", "column": 2}, "column 1 does not rise .* time_column="),
        ("7,2\n3,5\n9,5\n2,6\n1,6\n", {}, "column 1 does not rise"),
        ("1,2\n2,5\n", {"column": 1}, "column 1 would be the time"),
        ("time_s,mbps\n0,1\n1,2\n", {"time_column": "tim_s"}, "Did you mean 'time_s'"),
        ("time_s,mbps\n0,1\n1,2\n", {"time_column": "none", "time_unit": "s"}, "no column holds times"),
        ("time_s,mbps\n0,1\n1,2\n", {"cqi_table": "256QAM"}, "cqi_table= is for"),
        ("time_s,mbps\n0,1\n1,2\n", {"rows": "instants"}, "values in bytes or packets"),
        ("time_ms\tsinr\n0\t12.5\n1\t3\n", {}, "in dB or linear"),
        ("time_ms\tsinr\n0\t12.5\n1\t-3\n", {"unit": "snr"}, "line 3: a linear SNR"),
        ("time_ms\tsinr\n0\t12.5\n1\t630\n", {"unit": "snr_db"}, "line 3: an SNR in dB"),
        ("time_ms\tsinr\n0\t\n1\t\n", {"unit": "snr"}, "every value is missing"),
        ("No.,Time,Protocol,Length\n1,0,UDP,9\n2,1,UDP,9\nTotal,1,,18\n\n", {}, "line 4: the row 'Total' sums up"),
        ("start_s,end_s,mbps\n0,2,1\n1,3,1\n", {}, "line 3: it starts before line 2 ends"),
        ("start_s,end_s,mbps\n0,2,1\n3,2,1\n", {}, "line 3: a row must end after"),
        ("start_s,end_ms,mbps\n0,2,1\n", {}, "different units"),
        ("time_s,rate\n0,1 Mbps\n1,2\n", {}, "line 3: rows give their own units"),
        ("time_s,rate\n0,1 Mbps\n1,2 MBps\n", {}, "line 3: .* plainly bits or bytes"),
        ("time_s,rate,unit\n0,1,Mbps\n1,2,kbps\n", {"unit": "Mbps"}, "own units, such as 'kbps'"),
        ("time,mbps\n2024-03-05 10:00:00 EST,0\n2024-03-05 10:00:02 CST,5\n", {}, "line 3: the time zone changes"),
        ("time_s,length\n0,100\n1,-\n", {}, "line 3: a packet needs its size"),
        (IPERF[: IPERF.index("Kbits")], {}, "line 6: .* cut off"),
        (IPERF + IPERF, {}, "line 20: another test starts"),
        ('{"intervals": [], "error": "unable to connect"}', {}, "no interval"),
    ],
)
def test_a_careless_call_gets_an_error_that_names_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


LONG = "x" * 50_000
WIDE = ",".join(f"{'y' * 50}{number}_mbps" for number in range(500)) + "\n" + "1," * 499 + "1\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {}),
        (WIDE, {"column": "z"}),
        (WIDE + f"{'x' * 200}," * 9, {"column": 1}),
        (f"time_s,{LONG},mbps\n0,1,1\n", {"column": LONG + "y"}),
        (f"time_s,{LONG}\n0,1\n", {}),
        (f'time_s,mbps\n0,1\n1,"{LONG}\n2,3\n', {}),
        (f'[{{"{LONG}": 1, "{LONG}": 2}}]', {}),
        (json.dumps({key: dict.fromkeys("abcd", ["x" * 99] * 9) for key in "abcd"}), {}),
        ("time_s,ue,mbps\n" + "".join(f"{t},{'u' * 99}{user},1\n" for t in (0, 1) for user in range(99)), {}),
    ],
    ids=range(9),
)
def test_an_error_quotes_little_of_the_file(read, text, options):
    with pytest.raises(ValueError, match="trace: ") as caught:
        read(text, **options)
    assert len(str(caught.value).split("trace: ", 1)[1]) < 400
