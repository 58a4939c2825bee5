"""Measured traces: the process that replays one, and the readers of their files."""

from .trace import Trace

__all__ = ["Trace"]
