"""Trace files as people save them: the same result as a clean file, or a message that names the cause."""

import gzip
import random
from datetime import datetime, timedelta

import pytest

from wireless_sched_env import Trace
from wireless_sched_env.traces import reading

CLEAN = {
    "mahimahi": ("0\n1\n1\n2500\n3000\n", [0.048, 0, 0.012]),
    "pensieve": ("0.0\t9.5\n1.0\t1.25\n3.0\t2.5\n", [1.25, 2.5, 2.5]),
    "lumos5g": ("1 9.5\n2 1.25\n4 2.5\n", [1.25, 2.5, 2.5]),
    "csv": ("time_s,rate_kbps\n0,9500\n1,1250.0\n3,2500\n", [1.25, 2.5, 2.5]),
    "gnettrack": (
        "Timestamp,State,DL_bitrate\n2019-11-21 10:20:17,D,1\n2019-11-21 10:20:18,D,1250\n2019-11-21 10:20:20,D,2500\n",
        [1.25, 2.5, 2.5],
    ),
    "sabre": (
        '[{"duration_ms": 1000, "bandwidth_kbps": 1250},\n{"duration_ms": 2000, "bandwidth_kbps": 2500}]\n',
        [1.25, 2.5, 2.5],
    ),
}
ANY_FILE = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
    "upper case": str.upper,
    "title case": str.title,
}
TABLES_ONLY = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "title": lambda text: "Drive test of 21 Nov 2019, Cork\n\n" + text,
    "title in cp1252": lambda text: ("Messung in Köln\n" + text).encode("cp1252"),
    "title that names a rate": lambda text: "Throughput on the bus\n" + text if not text.startswith("0\n") else text,
    "comments": lambda text: "# made on a phone\n" + text + "# end\n",
    "rows of separators": lambda text: text.replace("\n", "\n,,\n"),
    "trailing separators": lambda text: text.replace("\t", ",").replace("\n", ",\n") if "\n2 " not in text else text,
    "quotes": lambda text: (
        "".join('"' + row.replace(",", '","') + '"\n' for row in text.splitlines()) if "," in text else text
    ),
}
TRIALS = 1_000
MEGABITS = {"slot_ms": 1000, "packet_bytes": 125_000}


@pytest.mark.filterwarnings("ignore:.*There is no header")
@pytest.mark.parametrize("change", [*ANY_FILE, *TABLES_ONLY])
def test_a_file_saved_another_way_gives_the_same_packets(read, change):
    for name, (text, packets) in CLEAN.items():
        if change in ANY_FILE or name != "sabre":
            assert read((ANY_FILE | TABLES_ONLY)[change](text), **MEGABITS).values == pytest.approx(packets), name


@pytest.mark.parametrize("start", [datetime(2019, 11, 21, 11, 59, 58), datetime(2020, 2, 1, 23, 59, 58)])
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y.%m.%d_%H.%M.%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S+01:00",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%H:%M:%S",
        "%d/%m/%Y;%H:%M:%S",
    ],
)
def test_dates_in_any_spelling_run_across_noon_and_midnight(read, start, spelling):
    header = "Date;Time;Mbps\n" if ";" in spelling else "Time;Mbps\n"
    rows = [f"{start + timedelta(seconds=second):{spelling}};{second}\n" for second in (0, 1, 3, 4)]
    assert read(header + "".join(rows), **MEGABITS).values.tolist() == [1, 3, 3, 4]


@pytest.mark.parametrize("other_line", ["", "# A comment takes the slow reader.\n"])
def test_dates_keep_their_fractions_of_a_second(read, other_line):
    start = datetime(2019, 12, 31, 23, 58, 59)
    rows = [
        f"{(start + timedelta(milliseconds=125 * row)).isoformat(' ', 'milliseconds')},{row}\n" for row in range(999)
    ]
    trace = read("time,packets\n" + "".join(rows) + other_line, slot_ms=125)
    assert trace.values == pytest.approx(range(1, 999))


def test_a_change_of_time_zone_takes_no_time(read):
    text = "time,mbps\n2019-10-27T02:59:59+02:00,0\n2019-10-27T02:00:01+01:00,5\n"
    assert read(text, **MEGABITS).values.tolist() == [5, 5]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ('0,0\n1,"1,250"\n2,"2,500.0"\n', {}),
        ("0;0\n1;1.250\n2;2.500,0\n", {}),
        ("0;0\n1;1 250\n2;2\u00a0500\n", {}),
        ('0,0\n1,"1,250"\n2,"2,500"\n', {"decimal": "."}),
        ("0;0\n1;1.250\n2;2.500\n", {"decimal": ","}),
    ],
)
def test_thousands_are_read_where_the_column_or_the_user_settles_the_mark(read, rows, options):
    assert read(f"time_s{rows[1]}kbps\n{rows}", **options, **MEGABITS).values.tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the file is empty"),
        ("\n\n", "line 1: the file is empty"),
        ("time_s,mbps\n", "line 1: found no row of numbers"),
        ("[]", "line 1: a JSON trace is a list"),
        ("0 1\n", "line 1: no time has passed"),
        ("0\n0\n", "line 2: .* which is 0"),
        ("time_s,mbps\n0,-\n1,-\n", "lines 2 to 3: every value is missing"),
        # Cut off
        ("100\n200\n3", "line 3: the time goes back"),
        ("0\t1\n1\t2\n2", "line 3: expected 2 cells"),
        ("0\t1\n1\t2\n2\t", "line 3: .* cut off"),
        ("time_s,mbps,state\n0,1,D\n1,25,D\n2,2", "line 4: expected 3 cells"),
        ('[{"duration_ms": 1, "bandwidth_kbps": 1},\n{"durat', "line 2.* cut off"),
        # Bad values
        ("0 1\n\n1 -2\n", "line 3: a rate must be finite and not negative, got -2"),
        ("0 1\n1 inf\n", "line 2: a rate must be finite"),
        ("-1\n5\n", "line 1: .* from 0 up"),
        ('[\n{"duration_ms": 1, "bandwidth_kbps": 1},\n\n{"duration_ms": 1, "bandwidth_kbps": -1}]', "line 4: a rate"),
        ('[{"duration_ms": 1, "bandwidth_kbps": 1},\n{"bandwidth_kbps": 1}]', "line 2: every row needs a duration"),
        ("time_s,cqi\n0,3\n1,16\n", "line 3: a CQI is from 0 to 15"),
        ("0 1\n9 1\n5 1\n", "line 3: the time goes back by 4 s from that of line 2"),
        ("time_s,mbps\n0,1\n1,2\nTotal,3\n", "line 4: expected a number, got 'Total'"),
        ("time_s,mbps\n0,1\n1,2,5\n2,1\n", "line 3: expected 2 cells, got 3"),
        ("time,throughput\nunit,unit\n0,1\n1,2\n", "line 2: .* A header is one line"),
        # A damaged first row is neither a title nor a comment.
        ("about 0\t1\n1\t2\n2\t2\n", "line 1: expected a number"),
        ("time_s,mbps\n#DIV/0!,1\n1,2\n2,2\n", "line 2: expected a number"),
        # Open to two readings
        ("time_s,rate\n0,1\n1,2\n", "'rate' does not give its unit"),
        ("time_s,RATE (MB/S)\n0,1\n1,2\n", "bits or in bytes"),
        ("time_s,rate_MBps\n0,1\n1,2\n", "bits or in bytes"),
        ("time_s,mbps,cqi\n0,1,1\n1,2,2\n", "Give column=, one of: mbps, cqi"),
        ("time,mbps\n0,1\n1000,2\n2000,2\n", "do not look like seconds"),
        ("time,mbps\n43790.43075,1\n43790.43076,2\n", "do not look like seconds"),
        ("Zeit,mbps\n0,1\n1,2\n", "'Zeit' may be the time"),
        ("time (s) rate (kbps)\n0 1\n1 2\n", "line 1: .* names a unit"),
        ('time_s,kbps\n0,9\n1,"1,250"\n', "line 3: '1,250' could be 1250 or 1.250"),
        ("time_s;kbps\n0;9\n1;1.250\n", "line 3: '1.250' could be 1250 or 1.250"),
        ("Throughput\n0,5\n1,2\n", "line 2: '0,5' could be one number or two cells"),
        ("0,0,9,5\n1,0,1,25\n", "4 columns and no header"),
        ("3\n1\n2\n", "line 2: .* give unit="),
        ("12 Mbps link\n" + "".join(f"{ms}\n" for ms in range(1, 50)), "could hold timestamps"),
        ("time,mbps\n21/11/2019 10:20,1\n21/11/2019 10:21,2\n", "line 2: .* drops the seconds"),
        ("time,mbps\n01/02/2019 10:20:00,1\n01/05/2019 10:20:00,2\n", "line 3: .* day or the month"),
        # Past a limit
        ("1\n99999999999999999999999\n", "line 2: .* past the limit of 20,000,000 slots"),
        ("1\n9999999999\n3\n", "line 2: .* past the limit"),
        ("0 1\n1 1\n2 1\n1e12 1\n", "line 4: .* past the limit"),
        ('[{"duration_ms": 1e15, "bandwidth_kbps": 1}]', "line 1: .* past the limit"),
        ("0 1\n1 1e12\n", "the limit is 1,000,000. Check the unit"),
        # Not text
        (gzip.compress(b"1\n2\n", mtime=0), "gzip"),
        (bytes(range(256)), "binary data"),
    ],
)
def test_a_bad_or_ambiguous_file_gets_a_message_that_names_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_an_option_cannot_contradict_the_header(read):
    with pytest.raises(ValueError, match="is in kbit/s, but unit= says Mbit/s"):
        read("time_s,kbps\n0,1\n1,2\n", unit="Mbit/s")


def test_a_folder_an_absent_file_and_a_huge_one_are_refused(tmp_path, read, monkeypatch):
    with pytest.raises(ValueError, match="folder"):
        Trace.from_file(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        Trace.from_file(tmp_path / "absent.csv")
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 5)
    with pytest.raises(ValueError, match="has 6 bytes, and the limit is 5"):
        read("1\n2\n3\n")


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_random_damage_gives_a_trace_or_a_message_and_never_a_crash(read):
    rng, refused = random.Random(0), 0
    pieces = [*'\n\t ,;.-"#:e0|[{', "", "nan", "1e308", "time", "\u0663"]
    for _ in range(TRIALS):
        text = rng.choice(list(CLEAN.values()))[0]
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 5]) :]
        try:
            trace = read(text, slot_ms=100_000, packet_bytes=12_500_000)
        except ValueError as error:
            # The interpreter's own ValueErrors are no sentences.
            assert str(error).endswith((".", "?")), text  # noqa: PT017
            refused += 1
        else:
            assert trace.values.mean() == pytest.approx(trace.source.mean_mbit_per_s, rel=1e-5), text
    assert 0.2 < refused / TRIALS < 0.95
