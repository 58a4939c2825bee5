"""The README's animation: max-weight beside a learned scheduler, on the same arrivals and channels."""

from pathlib import Path

import gymnasium
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from wireless_sched_agents import Pretrained2
from wireless_sched_baselines import MaxWeight
from wireless_sched_env.io.pictures import Picture, colour

SLOTS, LINKS = 120, 12


def play(policy_class):
    """For each slot: the queues, and the link that is served."""
    env = gymnasium.make("WirelessSched/Tiered-v0")
    policy, (obs, _), queues, picks = policy_class(env), env.reset(seed=0), [], []
    for _ in range(SLOTS):
        queues.append(obs[:LINKS])
        picks.append(int(policy.predict(obs)[0]))
        obs = env.step(picks[-1])[0]
    return np.array(queues), picks


runs = {"max-weight": play(MaxWeight), "learned": play(Pretrained2)}
picture = Picture(7.2, 3.4, dpi=100, layout=None)
layout = {"left": 0.08, "right": 0.98, "top": 0.92, "bottom": 0.13, "hspace": 0.6, "wspace": 0.12}
axes = picture.subplot_mosaic([list(runs), ["total", "total"]], height_ratios=[3, 2], gridspec_kw=layout)
canvas, frames = FigureCanvasAgg(picture), []
longest, most = (
    max(measure(queues).max() for queues, _ in runs.values()) for measure in (np.array, lambda q: q.sum(1))
)
for slot in range(SLOTS):
    for each in axes.values():
        each.clear()
        each.spines[["top", "right"]].set_visible(False)
    for (name, (queues, picks)), shade in zip(runs.items(), (colour(1), colour(0)), strict=True):
        now, pick = queues[slot], picks[slot]
        axes[name].bar(range(LINKS), now, color=shade)
        axes[name].plot([pick] * bool(now[pick]), [now[pick] + 0.08 * longest] * bool(now[pick]), "kv")
        axes[name].set(
            title=f"{name}: {now.sum():.0f} packets wait", ylim=(0, 1.15 * longest), xlim=(-0.6, LINKS - 0.4)
        )
        axes[name].set(xticks=[], xlabel=f"the queues of {LINKS} links; \N{BLACK DOWN-POINTING TRIANGLE} sends")
        axes["total"].plot(queues[: slot + 1].sum(axis=1), color=shade)
    axes["max-weight"].set_ylabel("packets")
    axes["total"].set(xlim=(0, SLOTS), ylim=(0, 1.1 * most), xlabel="slot", ylabel="in all")
    canvas.draw()
    frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]))
palette = frames[-1].quantize(32, Image.Quantize.FASTOCTREE)
*rest, last = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
# The last frame comes first, as that is all that a still preview shows.
durations = [1_500] + [140] * len(rest)
last.save(Path(__file__).with_name("race.gif"), save_all=True, append_images=rest, duration=durations, loop=0)
