"""Sampling designs, the entries of ``cspsa.sampling_designs``."""
