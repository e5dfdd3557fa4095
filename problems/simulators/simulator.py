"""A simulator as a test problem, and its reference gradient, which is cached on disk."""

import hashlib
import importlib.metadata
import importlib.util
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs

from cspsa.core.arrays import FloatArray
from cspsa.core.output.folders import staged

T = TypeVar("T")

_MODULES = {"scikit-fem": "skfem"}  # where they differ from the distribution
_CACHE_FORMAT = 1  # raise it when a model changes in a way that its repr does not show


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulator:
    """A function of someone else's model, at its nominal inputs.

    Attributes
    ----------
    name, package : str
        The problem, and the distribution that simulates it.
    fun : callable
        The model as its users run it. It can be pickled, and called from several threads.
    x : ndarray, shape (n,)
    scale : ndarray of shape (n,), or None
        What to pass as ``scale``. Errors are those of ``scale * gradient``.
    names : sequence of str
        A label for each input.
    precise : callable
        The same model with tight solver tolerances, from which the reference is taken.
    step : float
        That of the reference's central differences, in units of ``scale``.
    probes : int or None
        For a model too slow for 2n evaluations, the reference is the slopes along so many
        directions of random signs. `error` is then good to about 1/√probes of itself.
    left_out : callable or None
        For a model with several outputs, further ones of the same kind, which a fit does not see.
    """

    name: str
    package: str
    fun: Callable[[FloatArray], Any]
    x: FloatArray
    scale: FloatArray | None = None
    names: Sequence[str]
    precise: Callable[[FloatArray], Any]
    step: float
    probes: int | None = None
    left_out: Callable[[FloatArray], FloatArray] | None = None

    @property
    def gradient(self) -> FloatArray:
        """The reference, of shape (n,), or (q, n) for q outputs. The first use computes it."""
        if self.probes is not None:
            raise ValueError(f"{self.name} is too slow for a whole reference: use error()")
        return self._slopes.T / self.units

    @property
    def reference_file(self) -> Path:
        """Where the reference is kept. Another version of the package gets another file."""
        version = importlib.metadata.version(self.package)
        identity = repr((_CACHE_FORMAT, version, self.precise, self.step, self.probes))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
        return cache_folder() / f"{self.name}-{digest}.npy"

    def error(self, estimate: FloatArray) -> float:
        """The relative error of ``scale * estimate`` in the 2-norm."""
        found = (self.units * estimate).T
        if self.probes is not None:
            found = self._signs() @ found
        return float(np.linalg.norm(found - self._slopes) / np.linalg.norm(self._slopes))

    @property
    def units(self) -> FloatArray:
        """``scale``, or ones."""
        return np.ones(self.x.size) if self.scale is None else self.scale

    def _signs(self) -> FloatArray:
        return np.random.default_rng(0).choice([-1.0, 1.0], (self.probes or 0, self.x.size))

    @cached_property
    def _slopes(self) -> FloatArray:
        return _cached(self.reference_file, self._central_differences)

    def _central_differences(self) -> FloatArray:
        n = self.x.size
        directions = self._signs() if self.probes else (np.eye(1, n, k)[0] for k in range(n))
        moves = (self.step * self.units * direction for direction in directions)
        changes = [self.precise(self.x + move) - self.precise(self.x - move) for move in moves]
        return np.array([change / (2 * self.step) for change in changes])


def cache_folder() -> Path:
    """Where references are kept: ``$CSPSA_CACHE``, or else the user's cache folder."""
    return Path(os.environ.get("CSPSA_CACHE") or platformdirs.user_cache_dir("cspsa"))


def missing(package: str) -> str | None:
    """What to do if the distribution ``package`` is not installed, and otherwise None."""
    with suppress(ImportError, ValueError):
        if importlib.util.find_spec(_MODULES.get(package, package)) is not None:
            return None
    return f"{package} is not installed. In a checkout, run: pip install '.[simulators]'"


def require(package: str) -> None:
    if (remedy := missing(package)) is not None:
        raise ImportError(remedy)


def per_thread(load: Callable[[str], T]) -> Callable[[str], T]:
    """Load a model once in each process and thread, since evaluating it changes its state."""
    loaded = lru_cache(maxsize=64)(lambda name, process, thread: load(name))

    @wraps(load)
    def for_this_thread(name: str) -> T:
        return loaded(name, os.getpid(), threading.get_ident())

    return for_this_thread


def _cached(path: Path, compute: Callable[[], FloatArray]) -> FloatArray:
    """A damaged file is computed again, and a folder that cannot be written only costs time."""
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path), dtype=np.float64)
    values = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged(path.parent, path.name) as (file,):
            np.save(file, values)
    return values
