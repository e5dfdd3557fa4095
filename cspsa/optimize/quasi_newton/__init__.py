"""Quasi-Newton steps on a tracked support, for the default method and the convergence test."""
