"""Gymnasium environments for opportunistic wireless scheduling. Importing this registers their ids."""

from typing import TYPE_CHECKING

from . import bounds, lyapunov
from .capacity.sharing import conflicts_in_range
from .envs.ids import register_all
from .envs.safety import SafetyGymnasiumStep
from .processes.basic import Bernoulli, Categorical, Poisson
from .processes.fading import Rayleigh
from .processes.joint import Joint
from .processes.markov import Markov
from .scenarios.families.family import Family
from .scenarios.families.named import get_family
from .scenarios.files import save_scenario
from .scenarios.named import get_scenario
from .scenarios.scenario import Scenario
from .traces import Trace

if TYPE_CHECKING:
    from .envs.reference import ReferenceEnv
else:

    def __getattr__(name: str) -> type:
        """Import ReferenceEnv when it is first used, because it loads Numba."""
        if name != "ReferenceEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .envs.reference import ReferenceEnv

        return ReferenceEnv


__version__ = "0.2.0"
__all__ = [
    "Bernoulli",
    "Categorical",
    "Family",
    "Joint",
    "Markov",
    "Poisson",
    "Rayleigh",
    "ReferenceEnv",
    "SafetyGymnasiumStep",
    "Scenario",
    "Trace",
    "bounds",
    "conflicts_in_range",
    "get_family",
    "get_scenario",
    "lyapunov",
    "save_scenario",
]

register_all()
del register_all
