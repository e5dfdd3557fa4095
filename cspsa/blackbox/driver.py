"""The loop that evaluates an algorithm's probes."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from cspsa.blackbox.box import BlackBox
from cspsa.blackbox.external import EXTERNAL, AskTell
from cspsa.blackbox.journal import function_identity
from cspsa.blackbox.protocol import Steps
from cspsa.blackbox.run import Run
from cspsa.blackbox.values import Call
from cspsa.core.arrays import FloatArray
from cspsa.core.progress import reporting
from cspsa.core.workers import MAX_WINDOW, Pool

T = TypeVar("T")

_BYTES_IN_FLIGHT = 2**26  # points that are built and not yet evaluated


def drive(fun: Callable[..., Any], box: BlackBox, steps: Steps[T]) -> T:
    """Run ``steps`` on ``fun``, and return its result.

    A front end returns this result untouched, because under `cspsa.ask_tell` it is the session.
    """
    if fun is EXTERNAL:
        return cast("T", AskTell(Run(box, steps)))
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    call = Call(fun, box.args, box.catch, box.batched, box.vector, box.partial)
    with (
        closing(Run(box, steps, function_identity(fun))) as run,
        Pool(box.workers, call, patient=box.journal is not None) as pool,
        reporting(box.progress, "evaluations", box.max_evals, partial(_error_note, box)) as report,
    ):
        run.advance()
        while not run.done:
            _evaluate_batch(run, pool, report)
            run.advance()
        report(box.nfev)
        return run.result


def _error_note(box: BlackBox) -> str:
    error = box.current_error
    return "" if error is None or math.isinf(error) else f"error {error:.2g}"


def _evaluate_batch(
    run: Run[Any], pool: Pool[FloatArray, list[FloatArray]], report: Callable[[int], object]
) -> None:
    box = run.box
    before = box.nfev
    in_flight = max(1, _BYTES_IN_FLIGHT // (8 * box.n))
    share = math.ceil(len(run.batch) / (pool.size or 1))
    rows = max(1, min(in_flight, share)) if box.batched else 1
    positions: list[tuple[int, ...]] = []

    def stack(chunk: list[tuple[int, FloatArray]]) -> FloatArray:
        places, points = zip(*chunk, strict=True)
        positions.append(places)
        return np.stack(points) if rows > 1 else points[0][np.newaxis]

    def deliver(task: int, values: list[FloatArray]) -> None:
        run.record(positions[task], values)
        report(before + run.finished)

    # No variable holds a used point, so the next one gets its memory while that is still in cache.
    pending = run.pending()
    tasks = map(stack, iter(lambda: list(itertools.islice(pending, rows)), []))
    try:
        pool.run(tasks, deliver, window=max(1, min(in_flight // rows, MAX_WINDOW)))
    finally:
        box.nfev -= sum(len(positions[task]) for task in pool.cancelled)
