"""Rendering: what an env keeps for it, and its forms as text and as pixels."""
