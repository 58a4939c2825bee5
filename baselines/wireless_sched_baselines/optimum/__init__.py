"""The exact optimum of a small system."""
