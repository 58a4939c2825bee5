"""The rules of each trace format, on files small enough to work out on paper, and on measured ones."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from wireless_sched_env import Trace
from wireless_sched_env.cli import main
from wireless_sched_env.traces.tables import lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MEASURED = Path(__file__).parents[4] / "shared" / "traces"
EXPECTED = MEASURED / "expected.tsv"
MEGABITS = {"slot_ms": 1000, "packet_bytes": 125_000}
"""With these, packets a slot are Mbit/s."""

GNETTRACK = """Timestamp,Operatorname,CQI,DL_bitrate,UL_bitrate
2019.11.21_10.20.17,B,15,9000,1
2019.11.21_10.20.18,B,-,1000,1
2019.11.21_10.20.20,B,7,2000,1
2019.11.21_10.20.19,B,-,4000,1
2019.11.21_10.20.21,B,0,5000,1
"""


@pytest.mark.skipif(not EXPECTED.exists(), reason="the measured traces are not part of the project")
@pytest.mark.parametrize("slot_ms", [1, 10])
def test_measured_traces_give_their_duration_and_mean_rate(slot_ms):
    expected = list(csv.reader(EXPECTED.read_text().splitlines()[1:], delimiter="\t"))
    assert expected
    for name, seconds, rate in expected:
        trace = Trace.from_file(MEASURED / name, slot_ms)
        found = trace.source.duration_s, len(trace) * slot_ms / 1000, trace.source.mean_mbit_per_s, trace.mean
        seconds, rate = float(seconds), float(rate)
        assert found == pytest.approx((seconds, seconds, rate, rate * slot_ms / 12), rel=2e-4), name


@pytest.mark.parametrize(
    ("options", "packets"),
    [
        ({}, [2, 2, 0, 1]),
        ({"slot_ms": 2}, [4, 1]),
        ({"slot_ms": 0.5}, [1, 1, 1, 1, 0, 0, 0.5, 0.5]),
        ({"packet_bytes": 500}, [6, 6, 0, 3]),
    ],
)
def test_mahimahi_counts_lines_and_wraps_its_last_timestamp(read, options, packets):
    assert read("0\n1\n1\n3\n4\n", **options).values == pytest.approx(packets)


@pytest.mark.parametrize("slot_ms", [0.3, 3, 10])
def test_a_trace_that_ends_within_a_slot_keeps_its_mean(read, slot_ms):
    with pytest.warns(UserWarning, match="filled at the mean rate"):
        assert read("1\n1\n2\n", slot_ms=slot_ms).mean == pytest.approx(1.5 * slot_ms)


def test_a_rate_covers_the_interval_that_ends_at_its_time(read):
    trace = read("5\t99\r\n6.5 2\r\n8\t4\r\n8\t8\r\n9\t1\r\n", **MEGABITS)
    assert trace.values == pytest.approx([2, 4, 6, 1])
    assert (trace.source.duration_s, trace.source.mean_mbit_per_s) == pytest.approx((4, 3.25))


def test_gnettrack_gives_its_download_rate_and_a_step_back_stands_still(read):
    trace = read(GNETTRACK, **MEGABITS)
    assert trace.values == pytest.approx([1, 3, 3, 5])
    assert (trace.source.format, trace.source.missing) == ("G-NetTrack", 0)


@pytest.mark.parametrize("choice", [{"column": "cqi"}, {"unit": "CQI"}, {"column": 3}])
def test_a_cqi_gives_its_efficiency_and_a_missing_one_repeats_the_last(read, choice):
    with pytest.warns(UserWarning, match=r"2 of 5 values are missing.*25\.0% of the time"):
        trace = read(GNETTRACK, bandwidth_mhz=20, **choice, **MEGABITS)
    assert trace.values / 20 == pytest.approx([5.5547, 1.4766, 1.4766, 0], abs=1e-4)
    assert trace.source.missing == 2


@pytest.mark.parametrize("mark", ["-", "", "NaN", "#N/A"])
def test_missing_rates_repeat_the_last_known_or_else_the_first(read, mark):
    with pytest.warns(UserWarning, match="3 of 5 values are missing"):
        trace = read(f"time_s,mbps\n0,{mark}\n1,{mark}\n2,7\n3,{mark}\n4,2\n", **MEGABITS)
    assert trace.values == pytest.approx([7, 7, 7, 2])


def test_sabre_entries_last_their_duration(read):
    entries = [
        {"duration_ms": 1500, "bandwidth_kbps": 2000, "latency_ms": 9},
        {"duration_ms": 500, "bandwidth_kbps": 0},
    ]
    trace = read(json.dumps(entries), **MEGABITS)
    assert (trace.source.format, trace.values.tolist()) == ("Sabre", [2, 1])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_s,rate_mbps\n0,0\n1,8\n2,16\n", {}),
        ("Throughput (kbit/s),Time [ms]\n0,0\n8000,1000\n16000,2000\n", {}),
        ("timeMs,rxRateKbps\n0,0\n1000,8000\n2000,16000\n", {}),
        ("seconds,rate (MB/s)\n0,0\n1,1\n2,2\n", {}),
        ("time_s,bytes\n0,0\n1,4e5\n1,6e5\n2,2e6\n", {}),
        ("time_s,rate\n0,0\n1,8\n2,16\n", {"unit": "Mbps"}),
        ("time_s,up_mbps,down_mbps\n0,0,0\n1,3,8\n2,3,16\n", {"column": "down_mbps"}),
        ("Zeit,Wert\n0,0\n1000,8\n2000,16\n", {"column": "Wert", "unit": "Mbit/s", "time_unit": "ms"}),
        ("timestamp,mbps\n1700000000000,0\n1700000001000,8\n1700000002000,16\n", {"time_unit": "ms"}),
        ("# time_s kbps\n0 0\n1 8e3\n2 16e3\n", {}),
        ("0,5,0\n1,5,8\n2,5,16\n", {"column": 3, "unit": "Mbit/s"}),
        ("slot,packets\n0,8\n1,16\n", {}),
        ("packets\n8\n16\n", {}),
        ("rate_mbps\n8,0\n16\n", {"row_ms": 1000}),
        ("8\n16\n", {"unit": "packets"}),
        ("8,0\n16,0\n", {"unit": "packets/s", "decimal": ",", "row_ms": 1000}),
        ("[8, 16]", {"unit": "packets"}),
    ],
)
def test_plain_tables_give_their_units_or_take_them_as_options(read, text, options):
    assert read(text, **options, **MEGABITS).values == pytest.approx([8, 16])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,mbps\n0,0\n1,8\n", "read as seconds"),
        ("0,0\n1,8\n", "read as Mbit/s"),
        ("cell,mbps\n4,8\n4,8\n", "each row was read as one slot"),
        ("packets\n8\n\n8\n", "Lines with no data"),
        ("0 8\n1 8\n2 8\n900 8\n", "gap of 898 s"),
    ],
)
def test_whatever_is_assumed_is_a_warning(read, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(text, **MEGABITS).mean == pytest.approx(8)


def test_block_edges_change_neither_values_nor_line_numbers(read, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 50)
    times = np.sort(np.append(np.random.default_rng(0).integers(0, 300, 700), [300] * 30))
    text = "".join(f"{time}\n" + "\n" * (line % 100 == 50) for line, time in enumerate(times))
    assert (read(text).values == np.bincount(times % 300, minlength=300)).all()
    with pytest.raises(ValueError, match=f"line {len(text.splitlines()) + 1}: the time goes back from 300 to 30 "):
        read(text + "30")


@pytest.mark.parametrize("row", ["{}\n", "{} 5\n"])
def test_a_huge_timestamp_is_refused_before_the_rest_of_the_file_is_read(read, monkeypatch, row):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 50)
    with pytest.raises(ValueError, match=r"line 5: .* past the limit"):
        read("".join(map(row.format, [1, 2, 3, 4, 10**12, *range(5, 99), "damaged"])))


def test_the_command_shows_what_was_read(tmp_path, capsys):
    path = tmp_path / "[red]\x1b[2Jlog.csv"
    path.write_text(GNETTRACK)
    assert main(["trace", str(path), "--slot-ms", "10", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[key] for key in ("duration_s", "mean_mbit_per_s", "slots", "packets_per_slot")] == [4, 3, 400, 2.5]
    assert main(["trace", str(path), "--column", "CQI"]) == 0
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("G-NetTrack", "4.000 s", "2 of 5 values are missing", r"[red]\x1b[2Jlog"))
    assert main(["trace", str(path), "--column", "CQJ"]) == 2
    assert "Did you mean 'CQI'?" in capsys.readouterr().err
