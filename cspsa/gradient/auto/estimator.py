"""The ``auto`` entry: its options, where its search starts, and the verdict on the answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from cspsa.blackbox import Steps, Stop
from cspsa.core.arrays import EPS, IndexArray
from cspsa.core.result import Status
from cspsa.core.sparse import SparseSolver, sparse_solvers
from cspsa.gradient import holdout
from cspsa.gradient.auto.search import FEW, Search
from cspsa.gradient.contract import Estimate, Request, estimators
from cspsa.measurement.calibration import TABLE_COST, Calibration, assumed_meter, calibrate
from cspsa.measurement.frame import Frame
from cspsa.measurement.meter import Meter

# A gradient that cannot be told from zero is called zero only if the values are good to double
# precision, and pin the stationary point to this fraction of a scale.
_STATIONARY = 1e-6
_DOUBLE_ROUNDING = 1e3 * EPS


@estimators.register("auto")
@dataclass(frozen=True, eq=False)
class Auto:
    """Finds the step and the noise, and searches in the way that suits what it measures.

    Parameters
    ----------
    support : array_like, optional
        Positions in the flattened x that probably matter, or a boolean mask of them. With a
        ``basis``, its columns. A wrong hint costs evaluations, but not accuracy.
    solver : str or SparseSolver
        The entry of `cspsa.sparse_solvers` that decodes noisy or decaying gradients.
    """

    support: ArrayLike | None = None
    solver: str | SparseSolver = "homotopy"

    def __post_init__(self) -> None:
        if not (isinstance(self.solver, str) and self.solver in sparse_solvers):
            sparse_solvers.create(self.solver)

    def validate(self, n: int, basis: LinearOperator | None) -> None:
        self._hint(n if basis is None else basis.shape[1])

    def estimate(self, request: Request) -> Steps[Estimate]:
        frame = Frame(request.box, request.x, request.value)
        search = Search(request, frame, self.solver)
        meter = None
        try:
            meter, verdict = yield from _run(request, frame, search, self._hint(search.space.size))
        except Stop as stop:
            verdict = stop.status, stop.message
        scaled, check = search.best
        zero = verdict[0].success and not scaled.any()
        return Estimate(
            gradient=frame.unscaled(scaled),
            error=0.0 if zero else check.error,
            status=verdict[0],
            message=verdict[1],
            step=meter.step if meter and meter.order == 1 else None,
            noise=meter.noise if meter else None,
        )

    def _hint(self, size: int) -> IndexArray:
        hint = np.asarray(
            ()
            if self.support is None
            else list(self.support)
            if isinstance(self.support, set)
            else self.support
        )
        if hint.dtype == bool and hint.size == size:
            return np.flatnonzero(hint)
        if hint.size and (hint.dtype.kind not in "iu" or hint.ndim > 1):
            raise TypeError(f"support must be flat integer positions, or a mask of {size} booleans")
        if hint.size and not 0 <= hint.min() <= hint.max() < size:
            raise ValueError(f"support must hold positions from 0 to {size - 1}")
        return np.unique(hint).astype(np.int64)


def _run(
    request: Request, frame: Frame, search: Search, hint: IndexArray
) -> Steps[tuple[Meter, tuple[Status, str]]]:
    previous = request.previous
    if previous is not None and request.basis is None:
        hint = np.union1d(hint, np.flatnonzero(previous.gradient))
        if hint.size and previous.step and previous.noise is not None:
            meter = Meter(frame, previous.step, previous.noise)
            yield from search.refine(meter, hint)
            if search.converged or search.starved:
                return meter, _verdict(search, request, None, meter)

    reserve = min(search.space.size, FEW) + holdout.PROBES
    if request.box.remaining < reserve + TABLE_COST:
        meter = assumed_meter(frame)
        yield from search.run_blind(meter, hint)
        return meter, _verdict(search, request, None, meter)
    calibration = yield from calibrate(frame, request.rng, reserve)
    if calibration.meter.flat:
        search.declare_zero()
        return calibration.meter, (Status.CONVERGED, holdout.CONSTANT)
    meter = yield from search.run(calibration, hint)
    return meter, _verdict(search, request, calibration, meter)


def _verdict(
    search: Search, request: Request, calibration: Calibration | None, meter: Meter
) -> tuple[Status, str]:
    scaled, check = search.best
    if search.converged:
        return Status.CONVERGED, holdout.describe(check, request.rtol)
    if search.starved or calibration is None:
        return Status.MAX_EVALS, (
            f"{holdout.describe(check, request.rtol)} The budget of "
            f"max_evals={request.box.max_evals} allows no more. Raise it, or loosen rtol."
        )
    if not search.at_floor:
        cause = "lie outside the span of basis" if request.basis is not None else "not exist here"
        return Status.INACCURATE, (
            f"{holdout.describe(check, request.rtol)} Noise does not explain that, so the gradient "
            f"may {cause}. Check that the function is smooth at x, or pass scale."
        )
    if not scaled.any() and _stationary(calibration.meter, meter):
        return Status.CONVERGED, "The gradient is zero to within rounding: x is a stationary point."
    found = holdout.describe(check, request.rtol) if scaled.any() else "No slope stands out."
    return Status.NOISE_FLOOR, (
        f"{found} That is the floor for values with noise or rounding of {meter.noise:.1e}. "
        "Loosen rtol, make the function more precise, or pass a scale if longer steps are safe."
    )


def _stationary(first: Meter, last: Meter) -> bool:
    curvature = first.bias / first.step
    rounding = _DOUBLE_ROUNDING * (abs(first.frame.value) + curvature)
    return last.order == 2 and last.noise <= rounding and last.error <= _STATIONARY * curvature
