"""What users can tell the reader: a row's length, the rows to read, several columns of users, a file for each user."""

import json

import pytest

from wireless_sched_env import Trace, get_scenario, save_scenario
from wireless_sched_env.cli import main
from wireless_sched_env.traces.tables import lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MEGABITS = {"slot_ms": 1000, "packet_bytes": 125_000}
"""With these, packets a slot are Mbit/s."""

RATES = {("DL", 1): 30, ("UL", 1): 5, ("DL", 2): 12, ("UL", 2): 1}
CELLS = "time_s,direction,cell,rnti,mbps\n" + "".join(
    f"{second + turn / 8},{direction},{cell},7,{rate}\n"
    for second in range(4)
    for turn, ((direction, cell), rate) in enumerate(RATES.items())
)
"""Two cells each have an RNTI 7, and no two rows share a time."""


@pytest.fixture
def write(tmp_path):
    def run(text, name="log.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return run


def listed(traces):
    return {user: trace.values.tolist() for user, trace in traces.items()}


def rates(traces):
    return {user: pytest.approx(trace.source.mean_mbit_per_s) for user, trace in traces.items()}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12,Mbits/sec\n6,Mbits/sec\n", {}),
        ("mbps\n12\n6\n", {}),
        ("seq,mbps\n1,12\n2,6\n", {}),
        ("3000000\n1500000\n", {"unit": "bytes"}),
        ("time_s,mbps\n0,12\n9,6\n", {"time_column": "none"}),
        ("[12, 6]", {"unit": "Mbit/s"}),
    ],
)
def test_a_row_lasts_row_ms(read, text, options):
    assert read(text, row_ms=2000, **options, **MEGABITS).values.tolist() == [12, 12, 6, 6]


def test_rows_shorter_than_a_slot_are_added(read):
    assert read("packets\n1\n2\n3\n4\n", row_ms=0.5).values.tolist() == [3, 7]


def test_a_log_with_no_clock_is_never_sped_up_in_silence(read):
    bare = "".join(f"{rate},Mbits/sec\n" for rate in [12, 18, 0.4, 9, 15, 0.2, 21, 6] * 5)
    with pytest.raises(ValueError, match="row_ms="):
        read(bare)
    with pytest.warns(UserWarning, match="one slot of 1 ms. Give a row's length as row_ms="):
        read(bare, time_column="none")
    assert read(bare, row_ms=1000).source.duration_s == 40


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"by": ["cell", "rnti"], "where": {"Direction": "dl"}}, {"1/7": 30, "2/7": 12}),
        ({"by": "direction", "where": {"cell": 2.0}}, {"DL": 12, "UL": 1}),
        ({"by": "rnti", "where": {2: "UL", "cell": ["1"]}}, {"7": 5}),
        ({"by": ("direction", 3)}, {f"{way}/{cell}": rate for (way, cell), rate in RATES.items()}),
    ],
)
@pytest.mark.parametrize("separator", [",", " ", '";"'])
def test_where_picks_rows_and_by_takes_several_columns(write, options, expected, separator):
    text = CELLS.replace(",", separator)
    if '"' in separator:
        text = "".join(f'"{row}"\n' for row in text.splitlines())
    assert rates(Trace.all_from_file(write(text), **options)) == expected


def test_where_finds_rows_far_down_and_ignores_the_faults_of_others(read, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 5_000)
    text = "time_s,way,mbps\n" + "9,UL,broken\n" * 3_000 + "0,DL,0\n1,DL,8\n1,UL,-1\n2,DL,4\n"
    assert read(text, where={"way": "DL"}, **MEGABITS).values.tolist() == [8, 4]
    with pytest.raises(ValueError, match="line 3006: a rate"):
        read(text + "3,DL,-1\n", where={"way": "DL"})


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"by": "rnti"}, "'direction', 'cell'"),
        ({"by": "rnti", "where": {"direction": "DL"}}, "'cell'"),
        ({"by": ["rnti", "cell"]}, "'direction'"),
        ({"where": {"cell": 1}}, "'direction'"),
    ],
)
def test_a_column_that_splits_a_users_rows_is_named(write, options, column):
    with pytest.warns(UserWarning, match=f"differ in {column}, and"):
        Trace.all_from_file(write(CELLS), **options)


def test_an_uplink_that_starts_late_is_named_too(write):
    rows = "".join(f"{ms},{'UL' if ms > 5_000 and ms % 2 else 'DL'},7,9\n" for ms in range(8_000))
    with pytest.warns(UserWarning, match="differ in 'way'"):
        Trace.all_from_file(write("time_ms,way,rnti,cqi\n" + rows), by="rnti")


def test_a_handover_or_values_that_are_listed_get_no_warning(write):
    rows = "".join(f"{second},{1 + second // 4},7,8\n" for second in range(8))
    assert rates(Trace.all_from_file(write("time_s,cell,ue,mbps\n" + rows), by="ue")) == {"7": 8}
    both = Trace.all_from_file(write(CELLS), by="rnti", where={"direction": ["DL", "UL"], "cell": 1})
    assert both["7"].source.rows == 8


def test_a_row_that_only_just_misses_is_named(read):
    with pytest.warns(UserWarning, match=r"Rows with 'DL\.' were left out"):
        assert read("way,packets\nDL,1\nDL.,2\n\uff24\uff2c,3\n", where={"way": "DL"}, row_ms=1).values.tolist() == [
            1,
            3,
        ]


def test_a_listed_value_that_no_row_holds_is_named(write):
    with pytest.warns(UserWarning, match="No row has the value '3'"):
        Trace.all_from_file(write(CELLS), by="direction", where={"cell": [1, 3]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"direction": "down"}}, "no row fits where=. The column 'direction' holds: DL, UL"),
        ({"where": {"directon": "DL"}}, "Did you mean 'direction'"),
        ({"where": "direction=DL"}, "where must give columns"),
        ({"where": {"cell": []}}, "must be text, a number or a list"),
        ({"where": {"cell": 1, "3": 2}}, "one column twice"),
        ({"by": ["rnti", "none"]}, "no other column"),
        ({"row_ms": 1000}, "'time_s' holds times"),
        ({"row_ms": 1000, "time_unit": "s"}, "do not go with it"),
        ({"row_ms": 0}, "row_ms must be"),
    ],
)
def test_an_option_that_cannot_hold_is_named(write, options, message):
    with pytest.raises(ValueError, match=message):
        Trace.all_from_file(write(CELLS), **options)


def test_users_whose_joined_names_collide_are_refused(write):
    with pytest.raises(ValueError, match="two users get one name"):
        Trace.all_from_file(write("x,y,cqi\na/b,c,1\na,b/c,2\n"), by=["x", "y"], row_ms=1)


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("time_s,packets\n100,0\n101,1\n102,2\n103,3\n", "time_ms,packets\n102000,0\n103000,8\n104000,9\n"),
        (
            "time,packets\n2024-02-29 23:59:58,0\n2024-02-29 23:59:59,1\n"
            "2024-03-01 00:00:00,2\n2024-03-01 00:00:01,3\n",
            "time;packets\n2024-03-01 00:00:00;0\n2024-03-01 00:00:01;8\n2024-03-01 00:00:02;9\n",
        ),
    ],
    ids=["numbers", "dates"],
)
def test_a_list_of_files_keeps_each_at_its_time_on_one_clock(write, early, late):
    users = Trace.all_from_file([write(late, "b.csv"), write(early, "a.csv")], **MEGABITS)
    assert list(listed(users).items()) == [("b", [0, 0, 8, 9]), ("a", [1, 2, 3, 0])]
    assert users["a"].clock
    assert users["a"].clock == users["b"].clock
    assert users["a"].source.path.endswith("a.csv")


def test_mahimahi_files_are_cut_to_the_shortest_and_named_apart(write):
    paths = [write("1\n1\n2\n3\n", "bus/down"), write("1\n2\n2\n2\n5\n", "tram/down")]
    with pytest.warns(UserWarning, match="cut to the shortest") as caught:
        assert listed(Trace.all_from_file(paths)) == {"bus/down": [1, 2, 1], "tram/down": [1, 1, 3]}
    assert len(caught) == 1


def test_files_that_share_no_time_get_a_warning(write):
    paths = [write(f"time_s,packets\n{start},0\n{start + 1},1\n", f"{start}.csv") for start in (0, 9)]
    with pytest.warns(UserWarning, match="'9' starts after '0' has ended"):
        Trace.all_from_file(paths)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("time,mbps\n10:00:00,1\n10:00:01,1\n", {}, "cannot share a clock"),
        ("1\n2\n", {}, "cannot share a clock"),
        ("time_s,mbps\n9,1\n1,1\n", {}, r"b\.csv: line 3: the time goes back"),
        ("time_s,mbps\n0,1\n1,1\n", {"by": "ue"}, "each file of a list is one user"),
    ],
)
def test_files_that_cannot_be_read_together_are_named(write, second, options, message):
    with pytest.raises(ValueError, match=message):
        Trace.all_from_file([write("time_s,mbps\n0,1\n1,1\n", "a.csv"), write(second, "b.csv")], **options)


def iperf_json(*streams):
    """As iperf 3.12 writes it, with a key of "start" once for each stream."""
    spans = [{"start": second, "end": second + 1} for second in range(3)]
    intervals = [
        {
            "streams": [span | {"socket": 5 + i, "bits_per_second": 1e6 * rate} for i, rate in enumerate(streams)],
            "sum": span | {"bits_per_second": 1e6 * sum(streams)},
        }
        for span in spans
    ]
    start = ", ".join(['"sock_bufsize": 0'] * len(streams))
    return f'{{"start": {{{start}}}, "intervals": {json.dumps(intervals)}, "end": {{}}}}\n'


def iperf_text(rate, banner="Accepted connection from 192.0.2.9, port 40000\n"):
    return banner + "".join(f"[  5]   {s}.00-{s + 1}.00   sec  1.00 MBytes  {rate} Mbits/sec\n" for s in range(3))


def test_iperf3s_parallel_streams_are_summed_parted_or_picked(read, write):
    assert read(iperf_json(2, 3), **MEGABITS).values.tolist() == [5, 5, 5]
    assert read(iperf_json(2, 3), where={"stream": 6}, **MEGABITS).values.tolist() == [3, 3, 3]
    assert rates(Trace.all_from_file(write(iperf_json(2, 3)))) == {"5": 2, "6": 3}


@pytest.mark.parametrize(
    "text",
    [iperf_text(2) + iperf_text(10), iperf_text(2, "") + iperf_text(10, ""), iperf_json(2) + iperf_json(4, 6)],
    ids=["text", "text with no banner", "JSON"],
)
def test_of_a_servers_two_tests_one_must_be_picked(read, text):
    with pytest.raises(ValueError, match="2 tests of iperf3"):
        read(text)
    assert [read(text, where={"test": test}, **MEGABITS).values.tolist() for test in (1, 2)] == [[2] * 3, [10] * 3]


def test_a_blank_cell_that_the_header_lacks_shifts_no_column(read):
    text = "\ttime_s\tsinr_db\tpackets\n" + "".join(f"DL\t{second}\t30\t \t{second}\n" for second in range(3))
    assert read(text, **MEGABITS).values.tolist() == [1, 2]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_joined_files_may_repeat_their_header_if_by_tells_them_apart(write, read, mark):
    text = "".join(f"{mark}time_s,ue,mbps\n0,{ue},0\n1,{ue},{ue}\n" for ue in (1, 2))
    assert rates(Trace.all_from_file(write(text), by="ue")) == {"1": 1, "2": 2}
    with pytest.raises(ValueError, match="line 4: the header comes again"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time_s,ue,tb1,tb2\n0,1,5,0\n1,1,5,5\n", {"by": "ue", "column": "tb1", "unit": "bytes"}, "'tb2' holds"),
        ("0,1\n15.0,15.0\n10.0,10.0\n", {"unit": "cqi", "row_ms": 1}, "as pandas writes one"),
        ("time_s,RNTI,packets\n0,0,9\n1,4,9\n2,4,9\n", {"by": "RNTI"}, "RNTI 0 was read as a user"),
        ("time_s;nof_ue;dl_brate;ul_brate\n0;3;6;1\n1;3;6;1\n", {"unit": "bit/s"}, "two directions"),
        ("time_s;nof_ue;brate\n0;3;6\n1;3;6\n", {"unit": "bit/s"}, "nof_ue, brate was read as a user"),
    ],
    ids=["MIMO", "pandas' header", "RNTI 0", "a cell's directions", "a cell's totals"],
)
def test_what_may_be_no_user_or_only_part_of_one_is_named(write, text, options, words):
    with pytest.warns(UserWarning, match=words):
        Trace.all_from_file(write(text), **options)


def test_two_directions_are_not_offered_as_users(read):
    with pytest.raises(ValueError, match=r"one of: dl_mbps, ul_mbps\.$"):
        read("time_s,dl_mbps,ul_mbps\n0,6,1\n1,6,1\n")


def test_a_scenario_file_takes_the_options_and_is_saved_whole(write, tmp_path):
    write(CELLS), write("packets\n1\n2\n", "logs/a.csv"), write("packets\n3\n4\n", "logs/b.csv")
    s = get_scenario(
        write(
            '[[arrivals]]\ntype = "trace"\npath = ["logs/a.csv", "logs/b.csv"]\nrow_ms = 2\n'
            '[[channels]]\ntype = "trace"\npath = "log.csv"\nby = ["cell", "rnti"]\nwhere = { Direction = "DL" }\n'
            'users = ["2/7", "1/7"]\n',
            "s.toml",
        )
    )
    assert [trace.values.tolist() for trace in s.arrivals] == [[0.5, 0.5, 1, 1], [1.5, 1.5, 2, 2]]
    assert [trace.mean for trace in s.channels] == pytest.approx([1, 2.5])
    for name in "whole.toml", "whole.json":
        assert get_scenario(save_scenario(s, tmp_path / name)) == s


def test_the_command_takes_the_options(write, capsys):
    def users(*arguments):
        assert main(["trace", *map(str, arguments), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)["users"]
        return {user: (facts["duration_s"], pytest.approx(facts["mean_mbit_per_s"])) for user, facts in found.items()}

    picked = users(write(CELLS), "--by", "cell", "--by", "rnti", "--where", "direction=UL")
    assert picked == {"1/7": (3.25, 5), "2/7": (3.25, 1)}
    files = write("mbps\n1\n3\n", "a.csv"), write("mbps\n5\n7\n", "b.csv")
    assert users(*files, "--row-ms", 1000) == {"a": (2, 2), "b": (2, 6)}
    assert main(["trace", str(files[0]), "--where", "DL"]) != 0
    assert "COLUMN=VALUE" in capsys.readouterr().err
