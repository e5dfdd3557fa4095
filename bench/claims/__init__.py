"""The measurements behind docs/benchmarks. Each module runs with ``python -m``."""
