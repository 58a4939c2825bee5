"""Redraw the figures of the README and the docs: `make figures`."""

import shutil
import tempfile
from pathlib import Path

import gymnasium
from PIL import Image

from wireless_sched_baselines import decision_map
from wireless_sched_baselines.comparison.yardsticks import reference_rule
from wireless_sched_env.cli import main
from wireless_sched_env.scenarios.named import NAMED

HERE = Path(__file__).parent

policies = ["max-weight", "optimal", "pretrained"]
decision_map(policies, "MultiRate", links=(0, 2), rates=(1, 4), max_queue=12).savefig(HERE / "decisions.png", dpi=110)

for name in NAMED:
    env = gymnasium.make(f"WirelessSched/{name}-v0", render_mode="rgb_array", action="scores", features=["debt"])
    policy, (obs, _) = reference_rule(env.unwrapped.scenario)(env), env.reset(seed=1)
    for _ in range(250):
        obs = env.step(policy.predict(obs)[0])[0]
    Image.fromarray(env.render()).quantize(64, Image.Quantize.FASTOCTREE).save(HERE / "ids" / f"{name}.png")

with tempfile.TemporaryDirectory() as folder:
    main(["paper", "--out", folder])
    for name in ("fig1.png", "million.png"):
        shutil.copy(Path(folder, name), HERE)
