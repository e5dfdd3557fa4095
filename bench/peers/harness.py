"""What every peer runs within: a budget that is counted from outside, a seed, and silence."""

import importlib.util
import io
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status

SPENT = Status.MAX_EVALS, "The budget is spent."
OUT_OF_TIME = "It was stopped at the limit of processor time."
NOISY_STEP = 1e-2  # relative: SciPy's own, of 1e-8, would measure nothing but the noise


class CutShort(Exception):
    """Raised through a method to end it. Its arguments are the status and the message."""


class Recorder:
    """The evaluations of one run, which may take ``max_evals`` and ``seconds`` of processor time.

    Attributes
    ----------
    nfev : int
    best : ndarray
        The point with the lowest value that the method saw, noise included.
    lowest : float
        The lowest noiseless value.
    lows : dict
        ``lowest`` at each evaluation that lowered it, counted from 1.
    """

    def __init__(self, x0: FloatArray, max_evals: int, seconds: float) -> None:
        self._max_evals, self._deadline = max_evals, time.process_time() + seconds
        self.nfev, self.best = 0, x0
        self.lowest = self._lowest_seen = math.inf
        self.lows: dict[int, float] = {}

    def spend(self) -> None:
        """Count one evaluation, or raise `CutShort` if none is left."""
        if self.nfev >= self._max_evals:
            raise CutShort(*SPENT)
        if self._deadline < math.inf and time.process_time() > self._deadline:
            raise CutShort(Status.STOPPED, OUT_OF_TIME)
        self.nfev += 1

    def record(self, x: FloatArray, seen: float, noiseless: float) -> None:
        if seen < self._lowest_seen:
            self._lowest_seen, self.best = seen, np.array(x)
        if noiseless < self.lowest:
            self.lowest = self.lows[self.nfev] = noiseless


def start_sizes(x0: FloatArray) -> FloatArray:
    """What a relative step is relative to."""
    return np.where(x0 == 0, 1.0, np.abs(x0))


def status_of(result: Any) -> Status:
    """DFO-LS, DFBGN and Py-BOBYQA share their flags: errors are negative, and warnings positive."""
    if result.flag == result.EXIT_INPUT_ERROR:
        raise RuntimeError(result.msg)
    known = {result.EXIT_SUCCESS: Status.CONVERGED, result.EXIT_MAXFUN_WARNING: Status.MAX_EVALS}
    return known.get(result.flag, Status.FAILED if result.flag < 0 else Status.STALLED)


def not_installed(package: str | None) -> str | None:
    """The reason to skip a peer that needs ``package``, or None."""
    if package is not None and importlib.util.find_spec(package) is None:
        return f"{package} is not installed: it is in the peers extra"
    return None


@contextmanager
def contained(seed: int) -> Iterator[None]:
    """Lend a peer NumPy's global random state, seeded, and discard its output and warnings.

    One that breaks on an overflow is cut short, so that it keeps what it had reached.
    """
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        with (
            redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield
    except (ValueError, ArithmeticError) as error:  # LinAlgError is a ValueError
        raise CutShort(Status.FAILED, f"{type(error).__name__}: {error}") from error
    finally:
        np.random.set_state(state)  # noqa: NPY002
