"""What the estimators with a fixed plan share: finding the step, and judging the answer."""

from collections.abc import Callable

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.gradient import holdout
from cspsa.gradient.contract import Estimate, Request
from cspsa.gradient.flat import judge_flat
from cspsa.measurement.calibration import find_meter
from cspsa.measurement.frame import Frame
from cspsa.measurement.meter import Meter
from cspsa.measurement.run import require_budget


def run_fixed(
    request: Request,
    method: Callable[[Meter], Steps[FloatArray]],
    *,
    cost: int,
    step: float | None,
    advice: str,
    order: int = 1,
) -> Steps[Estimate]:
    """Run ``method``, which spends ``cost`` slopes of ``order`` on a scaled gradient.

    ``advice`` is what to try if the answer fails its check.
    """
    require_budget(request.box, order * cost)
    frame = Frame(request.box, request.x, request.value)
    previous = request.previous
    if step is None and previous is not None and previous.step and previous.noise is not None:
        meter = Meter(frame, previous.step, previous.noise, order=order)
    else:
        reserve = order * (cost + (holdout.PROBES if request.check else 0))
        meter = yield from find_meter(frame, request.rng, reserve, step, order)
    if meter.flat and request.check:
        return (yield from judge_flat(frame, request.rng))
    scaled = yield from method(meter)
    check = None
    if request.check:
        check = yield from holdout.Holdout(meter, request.rng).check(scaled)
    status, message = _verdict(check, meter, request.rtol, advice)
    return Estimate(
        gradient=frame.unscaled(scaled),
        error=(check or holdout.UNCHECKED).error,
        status=status,
        message=message,
        step=meter.step,
        noise=meter.noise,
    )


def _verdict(
    check: holdout.Check | None, meter: Meter, rtol: float, advice: str
) -> tuple[Status, str]:
    if check is None:
        return Status.COMPLETED, "The estimate was not checked."
    found = holdout.describe(check, rtol)
    if check is holdout.UNCHECKED:
        return Status.MAX_EVALS, f"{found} Raise max_evals by {holdout.cost(meter)}."
    if check.error <= rtol:
        return Status.CONVERGED, found
    return Status.INACCURATE, f'{found} {advice}, or use method="auto".'
