"""Registries, contracts, results and input checks: all that a plug-in may import."""
