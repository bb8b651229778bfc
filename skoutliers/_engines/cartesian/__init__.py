"""The algorithm of Karppa, Kaski and Kohonen.

`rounds` repeats the phases: `setup` (0), `compression` (1 and 2), `detection` (3) over `strassen`,
and `listing` (4). `certificate` says when to stop, and `sizing` chooses t, p and s.
"""
