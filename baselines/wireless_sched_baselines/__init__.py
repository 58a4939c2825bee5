"""Reference policies, the exact optimum, and the means to compare any policy with them."""

from .evaluation import Evaluation, evaluate
from .rules.cellular import MLWDF, ExpRule, LogRule, MaxRate, MaxWeightAlpha, ProportionalFair
from .rules.custom import index_rule
from .rules.paper import LCQ, LargestConnectedGroup, MaxWeight, ModifiedMaxWeight, StationaryRandomized
from .rules.turns import BlindRandom, BlindRoundRobin, Random, RoundRobin
