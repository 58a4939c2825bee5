"""Users of logs and nodes of graphs become the links that their names say."""

import networkx as nx
import pytest

from wireless_sched_env import Bernoulli, Poisson, Scenario, Trace, get_scenario

# A packet a slot is 12 Mbit/s. User a offers 2 packets to a channel of 5, and b offers 0.1 to 0.5.
LOG = "time_s,direction,ue,mbps\n" + "".join(f"{t},DL,a,60\n{t},DL,b,6\n{t},UL,b,1.2\n{t},UL,a,24\n" for t in range(3))


def from_file(folder, arrivals="", channels=""):
    (folder / "log.csv").write_text(LOG)
    entry = '[[{}]]\ntype = "trace"\npath = "log.csv"\nby = "ue"\nwhere = {{ direction = "{}" }}\n{}\n'
    (folder / "cell.toml").write_text(
        entry.format("arrivals", "UL", arrivals) + entry.format("channels", "DL", channels)
    )
    return get_scenario(folder / "cell.toml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("lists", "order"),
    [
        ({}, "ba"),
        ({"arrivals": 'users = ["a", "b"]'}, "ab"),
        ({"arrivals": "count = 2", "channels": "count = 2"}, "baba"),
    ],
)
def test_a_file_pairs_traffic_and_channels_by_user(tmp_path, lists, order):
    cell = from_file(tmp_path, **lists)
    assert [each.user for each in cell.arrivals] == [each.user for each in cell.channels] == list(order)
    assert [each.mean for each in cell.channels] == pytest.approx([{"a": 5, "b": 0.5}[user] for user in order])


def test_lists_that_mix_users_up_are_kept_with_a_warning(tmp_path):
    mixed = "traffic of user 'b' and the channel of user 'a'"
    with pytest.warns(UserWarning, match=mixed):
        from_file(tmp_path, 'users = ["b", "a"]', 'users = ["a", "b"]')
    up, down = (Trace.all_from_file(tmp_path / "log.csv", by="ue", where={"direction": way}) for way in ("UL", "DL"))
    with pytest.warns(UserWarning, match=mixed):
        Scenario(list(up.values()), list(down.values()))
    cell = Scenario(list(up.values()), [down[user] for user in up])
    with pytest.warns(UserWarning, match=mixed):
        cell.replace(channels=list(down.values()))


def conflicts_of(graph):
    return Scenario([Poisson(0.1)] * 3, [Bernoulli(1)] * 3, conflicts=graph).conflicts


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "graph",
    [nx.parse_edgelist(["1 0", "1 2"]), nx.Graph([(1.0, 0.0), (1.0, 2.0)]), nx.parse_edgelist(["1 2", "2 3"])],
)
def test_nodes_that_spell_numbers_keep_their_order(graph):
    assert conflicts_of(graph) == ((0, 1), (1, 2))


def test_other_numbers_out_of_order_get_a_warning_whose_advice_works():
    graph = nx.parse_edgelist(["10 9", "10 11"])
    with pytest.warns(UserWarning, match="graph's own order"):
        assert conflicts_of(graph) == ((0, 1), (0, 2))
    by_size = nx.convert_node_labels_to_integers(nx.relabel_nodes(graph, float), ordering="sorted")
    assert conflicts_of(by_size) == ((0, 1), (1, 2))
