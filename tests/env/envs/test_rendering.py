import gymnasium
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from wireless_sched_env import Scenario

ALWAYS_ON = {"id": "WirelessSched/Custom-v0", "scenario": Scenario.on_off([0, 0, 0], [1, 0, 1], name="$a_{$")}


def test_text_shows_queues_channels_and_the_chosen_link():
    env = gymnasium.make(**ALWAYS_ON, render_mode="ansi")
    env.reset(seed=0, options={"queues": [3, 2, 0]})
    env.step(0)
    lines = env.render().splitlines()
    assert lines[0] == "$a_{$: slot 1, backlog 4 packets"
    assert [line.split() for line in lines[2:5]] == [
        [">", "0", "1", "2", "██"],
        ["1", "OFF", "2", "██"],
        ["2", "1", "0"],
    ]


def test_text_stays_short_for_300_links():
    env = gymnasium.make("WirelessSched/Symmetric-v0", n_links=300, render_mode="ansi")
    env.reset(seed=0, options={"queues": [1] * 300})
    assert len(env.render().splitlines()) < 24
    assert "284 other links hold 284 packets" in env.render()


def test_a_longer_queue_gets_a_longer_bar():
    env, blue = gymnasium.make(**ALWAYS_ON, render_mode="rgb_array"), []
    for length in (0, 4, 8):
        env.reset(seed=0, options={"queues": [length, 8, 0]})
        blue.append((env.render() == (31, 119, 180)).all(axis=2).sum())
    assert (blue[2] - blue[0]) / (blue[1] - blue[0]) == pytest.approx(2, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_gymnasium_accepts_every_render_mode():
    matplotlib.use("agg")
    env = gymnasium.make("WirelessSched/TwoLink-v0", render_mode="human")
    env.reset(seed=0)
    assert env.render() is None
    assert matplotlib.pyplot.get_fignums()
    env.close()
    assert not matplotlib.pyplot.get_fignums()
    check_env(gymnasium.make("WirelessSched/TwoLink-v0", render_mode="rgb_array").unwrapped)


def test_record_video_writes_every_frame(tmp_path):
    from moviepy import VideoFileClip

    env = gymnasium.make("WirelessSched/Symmetric-v0", n_links=300, render_mode="rgb_array", max_episode_steps=5)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"), disable_logger=True)
    env.reset(seed=0)
    for _ in range(5):
        env.step(0)
    env.close()
    with VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert (clip.size, clip.n_frames) == ([800, 560], 6)


def test_the_vector_env_gives_a_frame_for_each_env():
    env = gymnasium.make_vec("WirelessSched/MultiRate-v0", 2, render_mode="rgb_array")
    env.reset(seed=0, options={"queues": [[1, 2, 3], [3, 2, 1]]})
    first, second = env.render()
    assert (first.shape, first.dtype) == ((560, 800, 3), np.uint8)
    assert (first != second).any()


@pytest.mark.parametrize(("keywords", "share"), [({"bands": 2}, 0.05), ({"conflicts": [(0, 1)]}, 0.0005)], ids=str)
def test_the_panel_of_bands_or_conflicts_marks_who_sent(keywords, share):
    s, marked = Scenario.on_off([0, 0, 0], 1, **keywords), []
    env = gymnasium.make("WirelessSched/Custom-v0", scenario=s, action="scores", render_mode="rgb_array")
    for scores in [1, 0, -np.inf], [0, 1, -np.inf], [-np.inf] * 3:
        env.reset(seed=0, options={"queues": [9, 9, 9]})
        env.step(scores * s.bands)
        marked.append((env.render()[130:450, 520:] == (214, 39, 40)).all(axis=2))
    first, second, neither = marked
    assert min(first.mean(), second.mean()) > share
    assert not (first & second).any()
    assert not neither.any()
