"""Telling which columns of a table hold the values, the time and the user, and in which units."""
