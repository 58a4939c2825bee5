"""A comparison as tables, pages and plots, and decision maps."""
