"""Rendering an env as text or as pixels."""
