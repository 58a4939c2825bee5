"""Aliases of the link policies. Saved SB3 models refer to this module, so it must stay importable."""

from .sb3.link_policies import LinkDQNPolicy, LinkPolicy, MaskableLinkPolicy

__all__ = ["LinkDQNPolicy", "LinkPolicy", "MaskableLinkPolicy"]
