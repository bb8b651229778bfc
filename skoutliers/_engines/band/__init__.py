"""Exact search in a narrow band of pairs. `sizing` picks one of the ways in the other files."""
