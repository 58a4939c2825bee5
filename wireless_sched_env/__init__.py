"""Gymnasium environments for opportunistic wireless scheduling. Importing this registers their ids."""

from . import bounds, lyapunov
from .envs import register_all
from .fading import Rayleigh
from .joint import Joint
from .named import get_scenario
from .processes import Bernoulli, Categorical, Markov, Poisson
from .scenario import Scenario
from .scenario_file import save_scenario
from .traces import Trace

__version__ = "0.1.0"
__all__ = [
    "Bernoulli",
    "Categorical",
    "Joint",
    "Markov",
    "Poisson",
    "Rayleigh",
    "Scenario",
    "Trace",
    "bounds",
    "get_scenario",
    "lyapunov",
    "save_scenario",
]

register_all()
del register_all
