"""Following the reader's advice gives the right rate."""

import ast
import re

import pytest

from wireless_sched_env import Trace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Each holds 1,500 bytes every 40 ms, which is 0.3 Mbit/s.
NUMBERED = "".join(f"{i + 1}\tP\t1500\t1\t{i * 0.04:.2f}\n" for i in range(200))
IN_BITS = "".join(f"{i * 0.04:.2f}\t12000\t0\n" for i in range(200))
GAPS = "bytes,seconds_to_next\n" + "1500,0.041\n1500,0.039\n" * 100


def test_a_frames_number_is_not_taken_for_the_clock_in_silence(read):
    frames = {"column": 3, "unit": "bytes"}
    with pytest.raises(ValueError, match=r"if column 1 is the time\. If it only numbers .* time_column="):
        read(NUMBERED, **frames)
    with pytest.warns(UserWarning, match="rise like a clock too: 5"):
        read(NUMBERED, **frames, time_unit="s")
    assert read(NUMBERED, **frames, time_column=5, time_unit="s").source.mean_mbit_per_s == pytest.approx(0.3)
    assert read(NUMBERED, **frames, row_ms=40).source.mean_mbit_per_s == pytest.approx(0.3)


def test_bits_are_an_amount_and_no_rate_is_suggested_for_one(read):
    assert read(IN_BITS, column=2, unit="bits", time_unit="s").source.mean_mbit_per_s == pytest.approx(0.3)
    with pytest.raises(
        ValueError, match=r"unknown unit 'kbit'\. Give the unit of a row's amount \(packets, bytes, bits"
    ):
        read(IN_BITS, column=2, unit="kbit", time_unit="s")


@pytest.mark.parametrize("text", [GAPS, "bytes,seconds_to_next\n" + "1500,0.04\n" * 9])
def test_gaps_between_frames_are_read_as_durations(read, text):
    with pytest.raises(ValueError, match="give rows='durations'"):
        read(text, time_column=2, time_unit="s")
    assert read(text, time_column=2, time_unit="s", rows="durations").source.mean_mbit_per_s == pytest.approx(0.3)
    with pytest.raises(ValueError, match="needs one column with each row's length"):
        read(text, time_column="none", rows="durations")


def test_a_frame_with_no_time_can_be_one_burst(read):
    assert read(GAPS, time_column="none", row_ms=40, rows="instants").values.tolist() == ([1] + [0] * 39) * 200
    assert read("bytes,duration_ms\n3000,3\n1500,2\n", rows="instants").values.tolist() == [2, 0, 0, 1, 0]


def test_the_example_in_a_warning_keeps_every_row():
    log = {"time_ms": range(400), "rnti": [1] * 400, "symbols": [12, 3] * 200, "bytes": [1500] * 400}
    with pytest.warns(UserWarning, match="differ in 'symbols'") as seen:
        Trace.all_from_table(log, by="rnti", rows="instants")
    where = ast.literal_eval(re.search(r"where=(\{.*?\})", str(seen[0].message))[1])
    assert Trace.all_from_table(log, by="rnti", rows="instants", where=where)["1"].mean == 1


def mmwave(spacer):
    rows = (f"DL\t{t / 1000}\t1\t1500{spacer}\t0\nUL\t{t / 1000}\t1\t300 \t0\n" for t in range(50))
    return "\ttime\trnti\ttbSize\tcorrupt\n" + "".join(rows)


BLOCKS = {"by": "rnti", "column": "tbSize", "unit": "bytes", "time_unit": "s"}


@pytest.mark.parametrize(
    ("where", "packets"), [({1: "DL"}, 1), ({1: "UL"}, 0.2), ({1: "DL", "corrupt": 0}, 1), ({1: "UL", 5: 0}, 0.2)]
)
def test_a_column_with_no_name_picks_rows_by_its_number(read, where, packets):
    assert read(mmwave("\t "), **BLOCKS, where=where).values == pytest.approx(packets)
    assert read(mmwave("\t ").replace("\t", ";"), **BLOCKS, where=where).values == pytest.approx(packets)


def test_directions_in_a_column_with_no_name_are_not_added_in_silence(read):
    for where in ({}, {"corrupt": 0}):
        with pytest.raises(ValueError, match=r"Cell 5 is blank, .* read one kind with where="):
            read(mmwave("\t "), **BLOCKS, where=where)
    with pytest.warns(UserWarning, match="differ in '1'"):
        read(mmwave(""), **BLOCKS)
