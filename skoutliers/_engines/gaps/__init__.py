"""Pairs in which a column has gaps.

`filled` lets any engine search them at a lower threshold, `masked` multiplies them exactly, and
`sizing` says what each would cost. `ranked` is a third way, for Spearman alone, and `sorted` a
fourth, for genotypes.
"""
