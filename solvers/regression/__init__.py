"""Regressions, the entries of ``cspsa.regressions``."""
