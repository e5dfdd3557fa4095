"""Where the descent schemes get their gradients: an estimator, or the user's own function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cspsa.blackbox import Steps, Stop
from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.gradient.contract import Estimate, Estimator, Request
from cspsa.gradient.judge import judged
from cspsa.optimize.contract import Task


class Gradients:
    """The gradients along one path.

    Parameters
    ----------
    estimator : callable
        Gives the estimator, from the number of setbacks so far.
    exact : callable or None
        ``exact(x, *args)``, which takes the estimator's place.
    """

    def __init__(
        self,
        task: Task,
        estimator: Callable[[int], Estimator],
        exact: Callable[..., ArrayLike] | None,
    ) -> None:
        self._task = task
        self._estimator = estimator
        self._exact = exact
        self._previous: Estimate | None = None
        self._count = 0
        self._setbacks = 0

    def at(self, x: FloatArray, value: float, *, check: bool = False) -> Steps[Estimate]:
        if self._exact is not None:
            return self._call(self._exact, x)
        self._count += 1
        # The noise and curvature behind the estimator's step change fast at first, then slowly.
        previous = None if self._count.bit_count() == 1 else self._previous
        box, rng = self._task.box, self._task.rng
        request = Request(box=box, x=x, value=value, rng=rng, previous=previous, check=check)
        estimator = self._estimator(self._setbacks)
        estimate = yield from (judged(estimator, request) if check else estimator.estimate(request))
        if estimate.status in (Status.MAX_EVALS, Status.FAILED):
            raise Stop(estimate.status, estimate.message)
        self._previous = estimate
        return estimate

    def setback(self) -> None:
        """The last estimate led nowhere, so the next one takes nothing from it."""
        self._previous = None
        self._setbacks += 1

    def _call(self, exact: Callable[..., ArrayLike], x: FloatArray) -> Estimate:
        box = self._task.box
        returned = exact(x.reshape(box.shape).copy(), *box.args)
        gradient = checks.real_array("gradient's result", returned, finite=False).flatten()
        if gradient.size != box.n:
            raise ValueError(f"gradient must return {box.n} numbers, but returned {gradient.size}")
        if not np.isfinite(gradient).all():
            raise Stop(Status.FAILED, "The gradient function returned NaN or infinity.")
        return Estimate(gradient=gradient, error=0.0, status=Status.CONVERGED, message="Exact.")
