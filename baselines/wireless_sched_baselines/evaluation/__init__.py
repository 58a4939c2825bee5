"""Measuring one policy in steady state."""
