"""Gymnasium environments for opportunistic wireless scheduling. Importing this registers their ids."""

from . import bounds, lyapunov
from .envs import register_all
from .joint import Joint
from .named import get_scenario
from .processes import Bernoulli, Categorical, Markov, Poisson
from .scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Bernoulli",
    "Categorical",
    "Joint",
    "Markov",
    "Poisson",
    "Scenario",
    "bounds",
    "get_scenario",
    "lyapunov",
]

register_all()
del register_all
