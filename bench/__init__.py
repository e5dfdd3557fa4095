"""Benchmark suites, the papers' experiments, and the command line."""
