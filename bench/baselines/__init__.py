"""Simpler methods that the benchmarks compare against."""
