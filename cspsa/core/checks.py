"""Input checks. Each returns the clean value, or raises an error that names the argument."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cspsa.core.arrays import FloatArray, Seed

# Users often build a test problem from the seed that they pass to us. Without a key of our own,
# the probes would then be correlated with the problem.
_STREAM_KEY = 0x63737073
_ASSUMED_MEMORY = 8 * 2**30  # where the system does not say
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def real_array(name: str, value: object, *, finite: bool = True) -> FloatArray:
    """``value`` as a non-empty float64 array. It may share memory with ``value``."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None
    if array.dtype.kind not in "biuf":
        found = type(value).__name__ if array.ndim == 0 else array.dtype
        raise TypeError(f"{name} must hold real numbers, not {found}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    array = array.astype(np.float64, copy=False)
    if finite and not np.isfinite(array).all():
        where = ", ".join(str(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise ValueError(f"{name} must be finite, but {name}[{where}] is NaN or infinite")
    return array


def integer(name: str, value: object, *, minimum: int = 1) -> int:
    """``value`` as an int of at least ``minimum``. A whole float such as 1e6 is accepted."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def nonnegative(name: str, value: object) -> float:
    """``value`` as a finite float, zero or above."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    """``value`` as a finite float above zero."""
    if isinstance(value, numbers.Real) and float(value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return nonnegative(name, value)


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    """``value``, if it is one of ``valid``. Otherwise the error offers the nearest ones."""
    names = list(valid)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=2)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    raise ValueError(f"unknown {name} {value!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def labels(names: object, x: object, n: int) -> tuple[str, ...] | None:
    """One string for each of the ``n`` inputs: ``names``, or the index of a pandas Series ``x``."""
    if names is None and getattr(x, "ndim", 0) == 1 and hasattr(x, "to_frame"):
        names = getattr(x, "index", None)
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a sequence of {n} labels, not {type(names).__name__}")
    listed = list(names)
    if len(listed) != n:  # they may be shaped like x
        listed = np.asarray(listed, dtype=object).ravel().tolist()
    if len(listed) != n:
        raise ValueError(f"names must label all {n} inputs, but has {len(listed)} entries")
    return tuple(map(str, listed))


def seed(rng: Seed) -> int:
    """The integer that ``rng`` stands for: itself, a draw from it, or fresh entropy."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if not isinstance(rng, numbers.Integral):
        raise TypeError(f"rng must be an integer seed or a numpy.random.Generator, not {rng!r}")
    return integer("rng", rng, minimum=0)


def generator(rng: Seed) -> np.random.Generator:
    """A private generator, independent of ``numpy.random.default_rng(rng)``."""
    return np.random.default_rng(np.random.SeedSequence(seed(rng), spawn_key=(_STREAM_KEY,)))


def memory_limit() -> int:
    """The most bytes that one array may take: half of the machine's or the container's memory."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_MEMORY
    if os.access(_CONTAINER_LIMIT, os.R_OK):
        limit = _CONTAINER_LIMIT.read_text().strip()
        total = min(total, int(limit)) if limit.isdigit() else total
    return total // 2


def fits_in_memory(what: str, entries: int, advice: str) -> None:
    """Refuse an array of ``entries`` float64 numbers that is past `memory_limit`."""
    limit = memory_limit()
    if 8 * entries > limit:
        raise ValueError(
            f"{what} would take {8 * entries / 1e9:,.1f} GB, and the limit is {limit / 1e9:.1f} GB "
            f"(half of the memory). {advice}"
        )
