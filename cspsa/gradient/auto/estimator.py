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
from cspsa.gradient.auto.search import Search, State
from cspsa.gradient.auto.survey import FEW
from cspsa.gradient.contract import Estimate, Request, estimators
from cspsa.gradient.flat import judge_flat
from cspsa.measurement.calibration import assumed_meter, calibrate
from cspsa.measurement.frame import Frame
from cspsa.measurement.meter import Meter
from cspsa.measurement.table import TABLE_COST

_LEAST_SEARCH = 8  # probes that find two or three coefficients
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
        # Most runs never decode, so a known name is not loaded until one does.
        if self.solver not in sparse_solvers:
            sparse_solvers.create(self.solver)

    def validate(self, n: int, basis: LinearOperator | None) -> None:
        self.hint(n if basis is None else basis.shape[1])

    def estimate(self, request: Request) -> Steps[Estimate]:
        frame = Frame(request.box, request.x, request.value)
        search = Search(request, frame, self.solver)
        try:
            first, last = yield from _run(request, frame, search, self.hint(search.space.size))
            if first.flat:
                return (yield from judge_flat(frame, request.rng))
        except Stop as stop:
            return Estimate(
                gradient=frame.unscaled(search.scaled),
                error=search.verdict.error,
                status=stop.status,
                message=stop.message,
            )
        status, message = _verdict(search, request, first, last)
        zero = status.success and not search.scaled.any()
        return Estimate(
            gradient=frame.unscaled(search.scaled),
            error=0.0 if zero else search.verdict.error,
            status=status,
            message=message,
            step=first.step if last is first else None,
            noise=first.noise,
        )

    def hint(self, size: int) -> IndexArray:
        """``support`` as checked, ascending positions among ``size``."""
        given = () if self.support is None else self.support
        hint = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
        if hint.dtype == bool and hint.size == size:
            return np.flatnonzero(hint)
        if hint.size and (hint.dtype.kind not in "iu" or hint.ndim > 1):
            raise TypeError(f"support must be flat integer positions, or a mask of {size} booleans")
        if hint.size and not 0 <= hint.min() <= hint.max() < size:
            raise ValueError(f"support must hold positions from 0 to {size - 1}")
        return np.unique(hint).astype(np.int64)


def _run(
    request: Request, frame: Frame, search: Search, hint: IndexArray
) -> Steps[tuple[Meter, Meter]]:
    """Carry out the search, and return its first and last meters."""
    previous = request.previous
    if previous is not None and request.basis is None:
        hint = np.union1d(hint, np.flatnonzero(previous.gradient))
        if hint.size and previous.step and previous.noise is not None:
            meter = Meter(frame, previous.step, previous.noise)
            yield from search.refine(meter, hint)
            if search.state in (State.CONVERGED, State.STARVED):
                return meter, meter
            hint = hint[:0]  # measured, and a later round corrects the values if need be

    size = search.space.size
    reserve = (size if size <= FEW else _LEAST_SEARCH) + holdout.PROBES
    if request.box.remaining < reserve + TABLE_COST:
        meter = assumed_meter(frame)
        yield from search.run_blind(meter, hint)
        return meter, meter
    calibration = yield from calibrate(frame, request.rng, reserve)
    first = calibration.meter
    return first, first if first.flat else (yield from search.run(calibration, hint))


def _verdict(search: Search, request: Request, first: Meter, last: Meter) -> tuple[Status, str]:
    found = holdout.describe(search.verdict, request.rtol)
    if search.state is State.CONVERGED:
        return Status.CONVERGED, found
    if search.state is State.STARVED:
        return Status.MAX_EVALS, (
            f"{found} The budget of max_evals={request.box.max_evals} allows no more. "
            "Raise it, or loosen rtol."
        )
    if search.state is State.OPEN:
        cause = "lie outside the span of basis" if request.basis is not None else "not exist here"
        return Status.INACCURATE, (
            f"{found} Noise does not explain that, so the gradient may {cause}. "
            "Check that the function is smooth at x, or pass scale."
        )
    if not search.scaled.any():
        if _stationary(first, last):
            return Status.CONVERGED, "The gradient is zero to within rounding."
        found = "No slope stands out."
    return Status.NOISE_FLOOR, (
        f"{found} That is the floor for values with noise or rounding of {first.noise:.1e}. "
        "Loosen rtol, make the function more precise, or pass a larger scale."
    )


def _stationary(first: Meter, last: Meter) -> bool:
    curvature = first.bias / first.step
    rounding = _DOUBLE_ROUNDING * (abs(first.frame.value) + curvature)
    return last.order == 2 and first.noise <= rounding and last.error <= _STATIONARY * curvature
