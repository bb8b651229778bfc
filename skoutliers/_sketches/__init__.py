"""Columns as sign bits, and the laws that those bits follow."""
