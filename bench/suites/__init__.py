"""The suites of ``cspsa bench``. `problems` is the registry to which users add their own."""

import importlib

from cspsa.bench.suites.contract import Suite
from cspsa.bench.suites.plugins import problems

__all__ = ["problems"]

NAMES = ("gradient", "solvers", "optimize", "lstsq", "subspace", "minimax", "jacobian", "fit")


def load_suite(name: str) -> Suite:
    """Each suite is imported when it is needed, so that a worker starts quickly."""
    suite: Suite = importlib.import_module(f"{__name__}.{name}").SUITE
    return suite
