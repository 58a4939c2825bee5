"""A rule that scores one link at a time is compiled, and runs as fast as the baselines."""

import math
from typing import Any

from wireless_sched_baselines import compare, index_rule


@index_rule
def rare_chances_first(link: Any) -> float:
    """Favour a link whose channel is far better now than it usually is."""
    return math.log1p(link.queue) * min(link.queue, link.rate) / math.sqrt(link.mean_rate)


print(compare([rare_chances_first, "modified-max-weight"], "Tiered"))
