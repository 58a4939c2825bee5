"""Turning rows of numbers into packets a slot, for each user."""
