"""The verdict on a gradient, which is reached here and not by the estimator that found it.

A claim of success stands only if held-out probes bear it out for the very gradient that was
returned. An estimator may hand over probes that it has kept apart. Otherwise new ones are taken.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cspsa.blackbox import Probe, Steps, Stop
from cspsa.blackbox.compose import recorded
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm
from cspsa.core.result import Status
from cspsa.differences import holdout
from cspsa.differences.base_point import BasePoint
from cspsa.differences.calibration import calibrate, second_order
from cspsa.differences.flat import confirm_constant, is_stationary
from cspsa.differences.holdout import Holdout
from cspsa.differences.stencils import FiniteDifferences
from cspsa.differences.table import TABLE_COST
from cspsa.gradient.contract import Estimate, Estimator, Request, Vanishing, well_formed
from cspsa.support import TOP_CONFIDENCE, TOP_SHARE, Goal

_MOST_PROBES = 12  # for an estimator of which nothing is known


def judged(estimator: Estimator, request: Request) -> Steps[Estimate]:
    """The estimator's answer, with the error and the status that the evidence supports."""
    estimate, probes = yield from recorded(estimator.estimate(request))
    estimate = well_formed(estimate, request.box.n)
    if not estimate.status.success:
        return estimate
    if not np.isfinite(estimate.gradient).all():
        message = "The estimator's gradient is not finite. It may not replace failed probes."
        return replace(estimate, error=math.inf, status=Status.FAILED, message=message)
    unclaimed = estimate.status is Status.COMPLETED and math.isinf(estimate.error)
    if unclaimed and request.top is None and _is_plain_differences(request, estimate, probes):
        return estimate
    vouched = isinstance(estimate.evidence, Vanishing)
    if vouched and not estimate.gradient.any():
        return estimate
    if estimate.evidence is None or vouched:
        try:
            estimate = yield from _gather_evidence(request, estimate)
        except Stop as stop:
            message = f"The estimate could not be checked. {stop.message}"
            return replace(estimate, error=math.inf, status=stop.status, message=message)
    if not isinstance(estimate.evidence, Holdout):
        return estimate
    return apply_check(request, estimate, estimate.evidence, 'Try method="auto".')


def apply_check(request: Request, estimate: Estimate, evidence: Holdout, advice: str) -> Estimate:
    """The verdict of probes that have been taken. ``advice`` is what to try if it is bad."""
    base, top = evidence.differences.base, request.top
    scaled = base.scaled(estimate.gradient)
    check = evidence.judge(scaled)
    if check is holdout.UNCHECKED:
        extra = holdout.cost(evidence.differences)
        message = f"{holdout.describe(math.inf, 0)} Raise max_evals by {extra}."
        return replace(estimate, error=math.inf, status=Status.MAX_EVALS, message=message)
    error = max(check.error, estimate.error if math.isfinite(estimate.error) else 0.0)
    passed, message = error <= request.rtol, holdout.describe(error, request.rtol)
    beyond_noise = check.residual - 3 * evidence.error
    if estimate.stderr is not None and 3 * norm(base.scaled(estimate.stderr)) < beyond_noise:
        estimate = replace(estimate, stderr=None)  # the probes refute them
    if top is not None:
        stderr = estimate.stderr
        if stderr is None:
            stderr = base.unscaled(np.full(scaled.size, check.residual))  # it may be in any entry
        count = int(np.count_nonzero(scaled))
        values, errors = (base.reported(base.scaled(v)) for v in (estimate.gradient, stderr))
        goal = Goal(request.rtol, top)
        passed = goal.ranks(values, errors) or goal.exhausts(error)
        message = f"{describe_top(top, count, passed)} {holdout.describe(error, math.inf)}"
    verdict = replace(
        estimate,
        error=error,
        evidence=evidence,
        status=Status.CONVERGED if passed else Status.INACCURATE,
        message=message if passed else f"{message} {advice}",
    )
    return _with_stderr(verdict, base, check.residual)


def describe_top(top: int, non_zeros: int, settled: bool) -> str:
    if not settled:
        return f"The top {top} of the ranking could not be settled."
    if non_zeros < top:
        return f"Beyond the first {non_zeros} of the ranking, no input has any effect."
    return (
        f"With {TOP_CONFIDENCE:.0%} probability, each input in the top {top} has at least "
        f"{TOP_SHARE} of the effect that it takes to belong there."
    )


def constant(base: BasePoint, rng: np.random.Generator) -> Steps[Estimate]:
    """The estimate for a function that kept exactly its value at every probe near x."""
    status, message = yield from confirm_constant(base, rng)
    zeros = np.zeros(base.x.size)
    if not status.success:
        return Estimate(gradient=zeros, error=1.0, status=status, message=message)
    return _vanishing(zeros, message)


def stationary(first: FiniteDifferences, last: FiniteDifferences) -> Estimate | None:
    """The zero gradient, if no slope stood out at ``last`` and that is precise enough to say so."""
    if not is_stationary(first, last):
        return None
    stderr = first.base.unscaled(np.full(first.base.x.size, last.error))
    return replace(
        _vanishing(stderr, "The gradient is zero to within rounding."), noise=first.noise
    )


def _vanishing(stderr: FloatArray, message: str) -> Estimate:
    return Estimate(
        gradient=np.zeros(stderr.size),
        stderr=stderr,
        error=0.0,
        evidence=Vanishing(),
        status=Status.CONVERGED,
        message=message,
    )


def _is_plain_differences(
    request: Request, estimate: Estimate, probes: Sequence[tuple[Probe, float]]
) -> bool:
    """Whether the gradient is the quotients of the estimator's own probes, one for each variable.

    If it also claims no accuracy, it is just what its user asked for, and nothing is spent on it.
    """
    quotients, bounds = np.full(request.box.n, np.nan), request.box.bounds
    for probe, value in probes:
        # The function was evaluated on the bound, whatever the estimator asked for.
        point = probe() if bounds is None else bounds.clip(probe())
        move = point - request.x
        if (moved := np.flatnonzero(move)).size == 1:
            quotients[moved] = (value - request.value) / move[moved]
    return norm(quotients - estimate.gradient) <= request.rtol * norm(estimate.gradient)


def _gather_evidence(request: Request, estimate: Estimate) -> Steps[Estimate]:
    """Probe at a step of the judge's own finding, since the estimator's may be what is wrong."""
    box, rng, zero = request.box, request.rng, not estimate.gradient.any()
    box.require(TABLE_COST + holdout.PROBES)
    found = yield from calibrate(
        request.base_point(), rng, holdout.PROBES, precision=request.rtol, rescale=True
    )
    differences = found.forward
    if differences.flat and zero:
        return (yield from constant(differences.base, rng))
    allowed = request.rtol * differences.base.size(differences.base.scaled(estimate.gradient)) / 10
    if differences.error > allowed and box.remaining >= 2 * (TABLE_COST + holdout.PROBES):
        differences = yield from second_order(found, allowed, 2 * holdout.PROBES)
    probes = Holdout(differences, rng)
    scaled = differences.base.scaled(estimate.gradient)
    check = yield from probes.check(scaled, request.rtol, most=_MOST_PROBES)
    if (
        zero
        and check.residual <= 3 * probes.error
        and (vanishing := stationary(found.forward, differences))
    ):
        return vanishing
    return replace(estimate, evidence=probes)


def _with_stderr(estimate: Estimate, base: BasePoint, residual: float) -> Estimate:
    """Where the estimator gave no standard errors, share out the error of the whole."""
    if estimate.stderr is not None:
        return estimate
    non_zero = estimate.gradient != 0
    shares = np.where(non_zero, int(np.count_nonzero(non_zero)) or 1, non_zero.size)
    return replace(estimate, stderr=base.unscaled(residual / np.sqrt(shares)))
