"""Measured traces: the process that replays one, and the reader of their files.

A file goes through `tables`, which parses it, `meaning`, which tells what its columns hold, and `slots`.
"""

from .trace import Trace

__all__ = ["Trace"]
