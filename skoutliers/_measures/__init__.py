"""The kinds of correlation."""
