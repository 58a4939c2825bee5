"""The keywords of a scenario, each declared once.

Scenario files, flags, sweeps, summaries and cache keys use this list.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import per_link, whole_system
from .phases import PHASES_FORMAT


@dataclass(frozen=True, kw_only=True)
class Keyword:
    """The declaration of one keyword of a scenario.

    The engine implements the keyword's effect. A method, such as a bound, refuses the keyword unless it lists it as
    supported.

    Attributes:
        check: A function that takes the keyword's name, a value and the number of links, and returns a hashable value
            that JSON can hold, with tuples for lists. It returns None for a value that changes nothing, which is the
            default. The keywords of SHARING have no such function, as `Sharing` validates and describes them together.
        words: The keyword's text in a scenario's summary. It is a template with {} for the value or its range, or a
            function of the value.
        format_version: The first version of scenario files that has it.
        structure: Whether a base station knows it. Otherwise it is part of the model, and hidden from learners.
        moves_load: Whether it changes the capacity region, so that a named scenario is rescaled to keep its load.
        removable: Whether None in `get_scenario` takes it away. Otherwise None leaves the scenario's own.
        flag: The type of its value on a command line, if it has a flag. A sweep can then vary it too.
        help: The help text of the command-line flag.
        beside: Another keyword that must be set too. Without it, this keyword has no effect and is refused.
        needs: The text that follows "needs" when a method refuses the keyword. By default the message asks for
            "a scenario without" the keyword.
    """

    check: Callable[[str, Any, int], Any] | None
    words: str | Callable[[Any], str] = ""
    format_version: int
    structure: bool
    moves_load: bool
    removable: bool = True
    flag: type | None = None
    help: str = ""
    beside: str = ""
    needs: str = ""


KEYWORDS: dict[str, Keyword] = {
    "buffer": Keyword(
        check=per_link.buffers,
        words="buffers of {} packets",
        format_version=1,
        structure=True,
        moves_load=False,
        removable=False,
        flag=int,
        help="The most packets that a queue holds.",
        needs="unlimited buffers",
    ),
    "senders": Keyword(
        check=None,
        format_version=2,
        structure=True,
        moves_load=True,
        removable=False,
        flag=int,
        help="How many links send together.",
        needs="one link a slot, got `senders`",
    ),
    "bands": Keyword(
        check=None,
        format_version=2,
        structure=True,
        moves_load=True,
        removable=False,
        flag=int,
        help="How many bands there are, each given to one link.",
        needs="one link a slot, got `bands`",
    ),
    "conflicts": Keyword(
        check=None,
        format_version=2,
        structure=True,
        moves_load=True,
        needs="one link a slot, got `conflicts`",
    ),
    "weights": Keyword(
        check=per_link.weights,
        words="weights {}",
        format_version=2,
        structure=True,
        moves_load=False,
    ),
    "deadline": Keyword(
        check=per_link.deadlines,
        words="deadlines of {} slots",
        format_version=2,
        structure=True,
        moves_load=False,
        flag=int,
        help="The longest delay of a packet, on every link.",
    ),
    "error_rate": Keyword(
        check=per_link.error_rates,
        words="error rates {}",
        format_version=2,
        structure=False,
        moves_load=True,
        flag=float,
        help="The chance that a transmission fails, on every link.",
    ),
    "report_delay": Keyword(
        check=whole_system.report_delay,
        words=whole_system.delay_in_words,
        format_version=3,
        structure=True,
        moves_load=False,
        flag=str,
        help="How many slots old the scheduler's knowledge of the channels is, or never.",
        needs="channels that are known, got `report_delay`",
    ),
    "flat_bands": Keyword(
        check=whole_system.switch,
        words="one channel on all bands",
        format_version=3,
        structure=True,
        moves_load=True,
        flag=bool,
        help="Give each link one channel on all of its bands.",
        beside="bands",
    ),
    "power_budget": Keyword(
        check=whole_system.power_budget,
        words="a power budget of {}",
        format_version=3,
        structure=True,
        moves_load=False,
        flag=float,
        help="The most power that a slot may spend, on average.",
    ),
    "power": Keyword(
        check=per_link.powers,
        words="powers {}",
        format_version=3,
        structure=True,
        moves_load=False,
        flag=float,
        help="What a pick spends of the power budget, on every link.",
        beside="power_budget",
    ),
}

SHARING = ("senders", "bands", "conflicts")
"""The keywords that let several links send in a slot. A scenario has at most one of them."""
STRUCTURE = tuple(name for name, keyword in KEYWORDS.items() if keyword.structure)
"""The keywords that a base station knows about its own system. Reading any other counts as knowing the model."""


def with_flags() -> list[str]:
    """Return the keywords that a command line can set, and a sweep can vary."""
    return [name for name, keyword in KEYWORDS.items() if keyword.flag]


def newest_format() -> int:
    """Return the newest version of scenario files that this release reads."""
    return max(PHASES_FORMAT, *(keyword.format_version for keyword in KEYWORDS.values()))
