"""The path under which SB3 zips name the link policies. It must go on resolving."""

from .sb3.link_policies import LinkDQNPolicy, LinkPolicy, MaskableLinkPolicy

__all__ = ["LinkDQNPolicy", "LinkPolicy", "MaskableLinkPolicy"]
