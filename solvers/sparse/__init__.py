"""Sparse solvers, the entries of ``cspsa.sparse_solvers``."""
