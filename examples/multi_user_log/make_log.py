"""Write cell.txt, a synthetic log in the layout of ns-3's DlRsrpSinrStats. Nothing in it was measured."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

ROWS, STEP_S, MEAN_SINR_DB = 1_000, 0.005, [20, 16, 12, 8]
rng = np.random.default_rng(0)


def wander(memory: float, width: int) -> np.ndarray:
    """Gaussian series of variance 1."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(ROWS + 1, width)), axis=0)


# Each user fades on its own, and all suffer the same interference from the next cell.
fading = (wander(0.6, 4) ** 2 + wander(0.6, 4) ** 2) / 2
sinr = fading * 10 ** ((MEAN_SINR_DB + 5 * wander(0.8, 1)) / 10)
rows = [f"{row * STEP_S:.3f}\t1\t{user + 1}\t{value:.3g}\n" for (row, user), value in np.ndenumerate(sinr)]
Path(__file__).with_name("cell.txt").write_text(
    "# Synthetic: see make_log.py\n% time\tcellId\tIMSI\tsinr\n" + "".join(rows)
)
