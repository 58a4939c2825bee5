"""Families of systems: the class, and those that have names."""
