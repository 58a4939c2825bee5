"""Parsing a file as a table: its header, and the numbers and dates in its cells."""
