"""Traces from columns in memory."""

import datetime

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from wireless_sched_env import Trace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MEGABITS = {"slot_ms": 1000, "packet_bytes": 125_000}
"""With these, packets a slot are Mbit/s."""
COLUMNS = {"time_s": [0, 1, 3], "mbps": [0, 1.234, 8]}
START = datetime.datetime(2024, 2, 29, 23, 59, 59)


class Frame:
    """What data frames have in common."""

    columns = tuple(COLUMNS)

    def __getitem__(self, name):
        return COLUMNS[name]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (COLUMNS, {}),
        (COLUMNS, {"decimal": ","}),
        (Frame(), {}),
        (np.array([(0, 0), (1, 1.234), (3, 8)], [("time_s", "i4"), ("mbps", "f4")]), {}),
        ({0: [0, 1000, 3000], 1: [0, 1234, 8000]}, {"time_column": 0, "time_unit": "ms", "unit": "kbit/s"}),
        (COLUMNS | {"mbps": ["0 bps", "1234 kbit/s", "8 Mbit/s"]}, {}),
        ({"note": ["# a", 'b\t"c"\n', None], **COLUMNS}, {}),
        ({"at": np.datetime64(START, "ns") + np.array([0, 1, 3], "m8[s]"), "mbps": COLUMNS["mbps"]}, {}),
        ({"at": [START + datetime.timedelta(seconds=s) for s in (0, 1, 3)], "mbps": COLUMNS["mbps"]}, {}),
        ({"time_ms": np.array([0, 1, 3], "m8[s]"), "mbps": COLUMNS["mbps"]}, {}),
        ({"duration": [datetime.timedelta(seconds=s) for s in (1, 2)], "mbps": [1.234, 8]}, {"time_unit": "s"}),
    ],
    ids=range(11),
)
def test_a_table_gives_its_packets(table, options):
    assert Trace.from_table(table, **options, **MEGABITS).values == pytest.approx([1.234, 8, 8])


def test_a_matlab_file_is_read_as_scipy_loads_it(tmp_path):
    savemat(tmp_path / "log.mat", COLUMNS)
    assert Trace.from_table(loadmat(tmp_path / "log.mat"), **MEGABITS).values == pytest.approx([1.234, 8, 8])


@pytest.mark.parametrize("column", [[3, None, 5], [3, np.nan, 5], np.ma.masked_equal([3, 99, 5], 99), ["3", "", "5"]])
def test_a_missing_value_keeps_its_row(column):
    with pytest.warns(UserWarning, match="1 of 3 values are missing"):
        assert Trace.from_table({"packets": column}).values.tolist() == [3, 3, 5]


def test_a_table_of_users_equals_its_file(tmp_path):
    table = {"time_s": [0, 0, 0, 1, 1, 1], "way": ["DL", "DL", "UL"] * 2, "ue": [7.0, 8.0, 7.0] * 2, "mbps": range(6)}
    rows = "time_s,way,ue,mbps\n0,DL,7,0\n0,DL,8,1\n0,UL,7,2\n1,DL,7,3\n1,DL,8,4\n1,UL,7,5\n"
    (tmp_path / "log.csv").write_text(rows)
    options = {"by": "ue", "where": {"way": "DL"}, **MEGABITS}
    users = Trace.all_from_table(table, **options)
    assert {user: trace.values.tolist() for user, trace in users.items()} == {"7": [3], "8": [4]}
    assert users == Trace.all_from_file(tmp_path / "log.csv", **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("log.csv", "use Trace.from_file"),
        ({}, "it is empty"),
        ({"mbps": []}, "it is empty"),
        ({"time_s": [0, 1], "mbps": [1]}, "All need one length"),
        ({"mbps": np.ones((2, 2))}, "one flat list"),
        ({"time_s": [0, 1], "mbps": [1, -1]}, "names are line 1: line 3: a rate"),
        ({"time_s": [0, 1], "mbps": [1, np.inf]}, "line 3: "),
    ],
    ids=range(7),
)
def test_a_bad_table_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        Trace.from_table(table)


@pytest.mark.parametrize("content", [b"PK\x03\x04", b"PAR1\x15\x00\x15", b"time_s,mbps\n0,1\n1,fast\n"])
def test_a_file_that_no_option_can_mend_points_to_from_table(read, content):
    with pytest.raises(ValueError, match=r"Trace\.from_table"):
        read(content)
