"""The capacity region, and the load of a scenario."""
