"""The whole Jacobian at one point, where the shared span has failed its check.

The default estimator's search runs on a random sum of the outputs, and only names the inputs. One
probe of each of those then gives the derivatives of all outputs.
"""

import math

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.core.sparse import SparseSolver
from cspsa.gradient.auto.remainder import random_weights
from cspsa.gradient.auto.search import Search, State
from cspsa.gradient.auto.survey import FEW
from cspsa.gradient.contract import Request
from cspsa.measurement.run import require_budget
from cspsa.subspace.batches import combined
from cspsa.subspace.jacobians import inverse
from cspsa.subspace.site import Site

_ROUNDS = 4  # one nearly always does. More are for inputs whose effects cancel in a sum
SIGNIFICANT = 3.0
"""A residual is more than noise at this many times its floor."""


def locate(
    site: Site, hint: IndexArray, tolerance: FloatArray, solver: str | SparseSolver
) -> Steps[tuple[IndexArray, FloatArray]]:
    """The inputs that matter and the derivatives (q, k) along them, to each output's tolerance."""
    gauge, check = site.gauge, site.check
    free = np.flatnonzero(gauge.frame.scale)
    index: IndexArray = np.empty(0, np.int64)
    rows = np.empty((gauge.value.size, 0))
    new = free if free.size <= FEW else np.intersect1d(hint, free)
    for attempt in range(_ROUNDS + 1):
        if new.size:
            require_budget(gauge.frame.box, gauge.order * new.size)
            index, rows = np.append(index, new), np.hstack([rows, (yield from gauge.partials(new))])
        residual = check.residual(check.directions(index) @ rows.T)
        # The partial derivatives' longer step leaves them this much error in all.
        floor = check.error * math.sqrt(1 + math.sqrt(index.size) / 3)
        allowed = np.maximum(tolerance, SIGNIFICANT * floor)
        if (residual <= allowed).all() or index.size == free.size or attempt == _ROUNDS:
            break
        # Each failing output counts by what it may leave, so that a small one is not lost.
        weights = inverse(np.where(residual > allowed, np.maximum(tolerance, floor), 0.0))
        weights *= random_weights(weights.size, gauge.frame.box.rng)
        new = np.setdiff1d((yield from _name_inputs(site, weights, index, rows, solver)), index)
        if new.size == 0 and attempt:
            break
    return index, rows


def _name_inputs(
    site: Site, weights: FloatArray, index: IndexArray, rows: FloatArray, solver: str | SparseSolver
) -> Steps[IndexArray]:
    """The support of the gradient of the weighted sum, to an absolute error of about one."""
    meter = site.gauge.meter(weights)
    frame, box = meter.frame, meter.frame.box
    known = np.zeros(box.n)
    known[index] = weights @ rows
    rtol = min(0.1, 0.5 / max(norm(weights * site.check.size), 1.0))
    request = Request(box=box, x=frame.x, value=frame.value, rng=box.rng, rtol=rtol)
    search = Search(request, frame, solver)
    named = yield from combined(search.name_inputs(meter, known), weights)
    if search.state is State.STARVED:
        require_budget(box, int(box.remaining) + 1)
    return named
