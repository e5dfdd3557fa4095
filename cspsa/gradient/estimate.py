"""`estimate_gradient` and its result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from cspsa.blackbox import BlackBox, BlackBoxOptions, Steps, Stop, drive, reliable_value
from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.result import Result
from cspsa.gradient.basis import parse_basis
from cspsa.gradient.contract import Estimate, Estimator, Request, estimators, validate


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GradientResult(Result):
    """A gradient, and how good it is. ``success`` means that ``error`` is at most ``rtol``.

    Attributes
    ----------
    gradient : ndarray, shaped like x
    support : ndarray of int
        The positions of the non-zeros in ``gradient.ravel()``, ascending.
    error : float
        The estimated error in the 2-norm, relative to the true gradient. With ``scale``, it is the
        error of ``scale * gradient``. It is infinite if the estimate could not be checked.
    fun : float
        The value at x, or NaN if there is none.
    noise : float or None
        The standard deviation of one value, rounding included, as the method took it to be.
    nfev, nfail : int
        Evaluations spent, and how many of them failed.
    """

    gradient: FloatArray
    support: IndexArray
    error: float
    fun: float
    noise: float | None
    nfev: int
    nfail: int

    _shown = ("support", "error", "nfev")


def estimate_gradient(
    fun: Callable[..., Any],
    x: ArrayLike,
    *,
    method: str | Estimator = "auto",
    rtol: float = 1e-4,
    basis: ArrayLike | LinearOperator | None = None,
    options: Mapping[str, Any] | None = None,
    **blackbox: Unpack[BlackBoxOptions],
) -> GradientResult:
    """Estimate the gradient of ``fun`` at ``x`` from few evaluations.

    Parameters
    ----------
    fun : callable
        Maps an array shaped like ``x`` to a real number. NaN or infinity marks a failure.
    x : array_like
        The point, of any shape, with n entries.
    method : str or Estimator
        An entry of `cspsa.estimators`.
    rtol : float
        The relative error to reach.
    basis : array, sparse array or LinearOperator of shape (n, p), optional
        Columns of which the flattened gradient is a sparse combination.
    options : dict, optional
        The method's options. ``auto`` takes ``support``, the positions that probably matter.
    **blackbox
        See `cspsa.blackbox.BlackBoxOptions`.

    Examples
    --------
    >>> import cspsa, numpy as np
    >>> result = cspsa.estimate_gradient(lambda x: x[2] * np.exp(x[70]), np.ones(5000), rng=0)
    >>> result.support, result.gradient[result.support].round(4)
    (array([ 2, 70]), array([2.7183, 2.7183]))
    >>> result.success and result.nfev < 25
    True
    """
    box = BlackBox("estimate_gradient", x, blackbox)
    estimator = estimators.create(method, options)
    operator = None if basis is None else parse_basis(basis, box.n)
    validate(estimator, box.n, operator)
    return drive(fun, box, _estimate(box, estimator, checks.positive("rtol", rtol), operator))


def _estimate(
    box: BlackBox, estimator: Estimator, rtol: float, basis: LinearOperator | None
) -> Steps[GradientResult]:
    value = math.nan
    try:
        value = float((yield from reliable_value(box.x)))
        request = Request(box=box, x=box.x, value=value, rng=box.rng, rtol=rtol, basis=basis)
        estimate = yield from estimator.estimate(request)
    except Stop as stop:
        estimate = Estimate(
            gradient=np.zeros(box.n), error=math.inf, status=stop.status, message=stop.message
        )
    return GradientResult(
        gradient=estimate.gradient.reshape(box.shape),
        support=np.flatnonzero(estimate.gradient),
        error=estimate.error,
        fun=value,
        noise=estimate.noise,
        nfev=box.nfev,
        nfail=box.nfail,
        status=estimate.status,
        message=estimate.message,
    )
