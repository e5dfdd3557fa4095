"""The versions and the hardware that a result was measured with."""

import os
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import cspsa

_PACKAGES = (
    *("numpy", "scipy", "numba", "cvxpy", "osqp", "scs"),
    *("scikit-learn", "celer", "skglm", "spgl1", "pylops", "noisyopt", "cma"),
    *("optimagic", "DFO-LS", "dfbgn", "nlopt", "Py-BOBYQA"),
)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def thread_limits() -> dict[str, str]:
    """One thread unless the user set more, so that times do not depend on the number of workers."""
    threads = os.environ.get(_THREAD_VARIABLES[0], "1")
    return {name: os.environ.get(name, threads) for name in _THREAD_VARIABLES}


@cache
def environment() -> dict[str, str]:
    """Facts about this machine. None of them names it or its user."""
    found = {
        "processor": _processor(),
        "cores": str(os.cpu_count()),
        "threads": max(thread_limits().values()),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "cspsa": cspsa.__version__,
    }
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        found["memory"] = f"{memory / 2**30:.0f} GiB"
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
