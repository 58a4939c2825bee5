"""Whole systems: the Scenario class, the named scenarios and scenario files."""
