"""From Jacobians to a result: the dimension, the verdict and the message."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cspsa.blackbox import Stop
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm
from cspsa.core.result import Status
from cspsa.subspace.jacobians import Jacobians
from cspsa.subspace.result import SubspaceResult
from cspsa.subspace.spectrum import Spectrum, analyse, rescaled, widest_angle

_AT_THE_FLOOR = 4.0  # an error within this factor of the slopes' own is put down to them
_SMALLEST, _LARGEST = 1e-154, 1e154  # numbers whose squares are normal floats
_OVER_BUDGET = (
    "max_evals is too small to finish. Raise it: with a journal, the evaluations so far are reused."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class SubspaceRequest:
    """What the user asked.

    Attributes
    ----------
    points : ndarray, shape (N, n)
    scale : ndarray, shape (n,)
        The units of the Jacobians.
    scaled : bool
        Whether the user chose those units, so that errors are judged in them.
    in_scales : bool
        Whether the result is to be in those units too.
    advice : str
        What to try if the gradients are inaccurate.
    """

    points: FloatArray
    shape: tuple[int, ...]
    scale: FloatArray
    scaled: bool
    dimension: int | None
    rtol: float
    advice: str
    in_scales: bool = False

    def spectrum(self, found: Jacobians) -> Spectrum:
        """The spectrum in the user's variables."""
        plain = self.plain(found)
        if self.in_scales or not self.scaled or np.ptp(self.scale) == 0:
            return analyse(plain)
        judged = analyse(found)
        # Keep the subspace that was resolved in the user's units, and find G's axes within it.
        kept = judged.vectors[:, : judged.rank]
        within = replace(found, basis=kept, rows=found.rows @ (found.basis.T @ kept))
        within = self.plain(within)
        flat = within.rows.reshape(found.values.size, judged.rank)
        _, singular, axes = np.linalg.svd(
            flat / math.sqrt(len(found.used) or 1), full_matrices=False
        )
        error = norm(within.errors.ravel()) / math.sqrt(len(found.used) or 1)
        angles = judged.angles.copy()
        angles[1:-1] = error / np.maximum(-np.diff(singular), error)
        vectors = within.basis @ axes.T
        return replace(
            judged, singular=singular, vectors=vectors, angles=angles, resolution=error**2
        )

    def plain(self, found: Jacobians) -> Jacobians:
        """In the result's units. The unknown error may sit on the least-scaled variable."""
        if self.in_scales:
            return found
        least = float(np.min(self.scale, where=self.scale > 0, initial=np.inf))
        return rescaled(found, 1 / self.scale[found.support], 1 / least)

    def choose(self, spectrum: Spectrum) -> tuple[int, float]:
        """The dimension, and the sine of its subspace's angle."""
        d = spectrum.dimension(self.rtol) if self.dimension is None else self.dimension
        return d, float(spectrum.angles[d]) if d <= spectrum.rank else 1.0


def report(
    request: SubspaceRequest,
    found: Jacobians,
    stop: Stop | None = None,
    nfev: int = 0,
    nfail: int = 0,
) -> SubspaceResult:
    spectrum = request.spectrum(found)
    dimension, angle = request.choose(spectrum)
    status, message = _verdict(request, found, spectrum, dimension, angle)
    count, n = len(found.used), request.points.shape[1]
    if stop is not None:
        used = f"The result uses {count} of the {len(request.points)} points."
        # A step that runs out of budget knows its own cost, and not that of the whole.
        reason = _OVER_BUDGET if stop.status is Status.MAX_EVALS else stop.message
        status, message = stop.status, f"{used} {reason}"

    plain = request.plain(found)
    signs = _signs(spectrum.vectors)
    vectors = np.zeros((n, signs.size))
    vectors[found.support] = spectrum.vectors * signs
    vectors = _completed(vectors, dimension)
    singular = np.pad(spectrum.singular, (0, vectors.shape[1] - signs.size))
    with np.errstate(over="ignore"):  # the verdict tells of it
        eigenvalues, scores = singular**2, np.sum((vectors * singular) ** 2, axis=1)
    unknown = count == 0 or (dimension == 0 and spectrum.error > 0)
    coefficients = plain.rows @ (plain.basis.T @ vectors[found.support])
    units = np.where(request.scale > 0, request.scale, 1.0) if request.in_scales else None
    points = request.points if units is None else request.points / units
    return SubspaceResult(
        status=status,
        message=message,
        eigenvalues=eigenvalues,
        eigenvectors=vectors,
        dimension=dimension,
        scores=scores.reshape(request.shape),
        error=spectrum.error if count else math.inf,
        angle=math.pi / 2 if unknown else math.asin(angle),
        used=found.used,
        values=found.values,
        nfev=nfev,
        nfail=nfail,
        _coefficients=coefficients,
        _coordinates=(points @ vectors[:, :dimension])[found.used],
        _resolution=spectrum.resolution,
        _units=units,
    )


def _verdict(
    request: SubspaceRequest, found: Jacobians, spectrum: Spectrum, dimension: int, angle: float
) -> tuple[Status, str]:
    rtol, rank = request.rtol, spectrum.rank
    if spectrum.error == 0 and dimension == 0:
        message = "The function is constant around every point."
        if (found.values != found.values[:1]).any():
            message += " Its values differ between the points, by jumps that gradients cannot see."
        return Status.CONVERGED, message
    if rank and not _SMALLEST < spectrum.singular[0] < _LARGEST:
        return Status.INACCURATE, (
            f"The gradients are of size {spectrum.singular[0]:.0e}, so the eigenvalues and scores "
            "are beyond floating point. The directions are not affected. Rescale the function."
        )
    noisy = norm(found.errors.ravel()) <= _AT_THE_FLOOR * norm(found.floors.ravel())
    status = Status.NOISE_FLOOR if noisy else Status.INACCURATE
    floor = "That is the floor for the noise or rounding in the values: loosen rtol."
    if rank == 0:
        floor = (
            "No direction stands out from the noise or the jumps in the values, which does not "
            "show that no input matters. Pass a larger scale, or make the values more precise."
        )
    advice = floor if noisy else request.advice
    said = f"Held-out values put the matrix's relative error at {spectrum.error:.1e}"
    if spectrum.error > rtol:
        return status, f"{said}, above rtol={rtol:g}. {advice}"
    if dimension > rank:
        return Status.INACCURATE, (
            f"{said}, but only {rank} of the {dimension} directions stand out from the error. "
            "The others are arbitrary: lower dimension, or add points."
        )
    said += f" and the subspace's angle at {math.asin(angle):.1e}."
    if angle > widest_angle(rtol):
        if dimension < rank:
            advice = "The next eigenvalue is too close: choose a dimension at a gap."
            return Status.INACCURATE, f"{said} {advice}"
        return (
            status,
            f"{said} The last direction is barely above the error: pass a lower dimension.",
        )
    if request.dimension is None and dimension < rank:
        said += f" Directions left out, as below rtol and too weak to resolve: {rank - dimension}."
    if dimension == found.values.size < request.points.shape[1]:
        said += " Every gradient added a direction, so more points may add more."
    return Status.CONVERGED, said


def _signs(vectors: FloatArray) -> FloatArray:
    """Those that make each column's largest entry positive."""
    if vectors.size == 0:
        return np.ones(vectors.shape[1])
    return np.where(vectors.max(axis=0) >= -vectors.min(axis=0), 1.0, -1.0)


def _completed(vectors: FloatArray, count: int) -> FloatArray:
    """At least ``count`` orthonormal columns, of which the first are ``vectors``."""
    n, have = vectors.shape
    if have >= count:
        return vectors
    # Householder's Q is orthonormal even where the columns that it is given are zero.
    spare = np.linalg.qr(np.hstack([vectors, np.zeros((n, count - have))]))[0]
    return np.hstack([vectors, spare[:, have:]])
