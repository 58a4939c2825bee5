"""Comparing policies with each other, and with the best that is possible."""
