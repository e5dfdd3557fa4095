"""The state of one run: the batch that is out, the counts, the limits and the journal."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from cspsa.blackbox.box import BlackBox
from cspsa.blackbox.journal import Journal, Key, digest
from cspsa.blackbox.protocol import Probe, Steps, Stop
from cspsa.blackbox.values import failed
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status

T = TypeVar("T")

MAX_FAILURES_IN_A_ROW = 50


class Run(Generic[T]):
    """Steps an algorithm from batch to batch, for whoever does the evaluating.

    For each batch: take points from `pending`, `record` their values in any order, and `advance`.
    """

    result: T

    def __init__(self, box: BlackBox, steps: Steps[T], function: str | None = None) -> None:
        self.box = box
        self.done = False
        self.batch: Sequence[Probe] = ()
        self._steps = steps
        self._journal = None if box.journal is None else Journal(Path(box.journal), box, function)
        self._visits: Counter[bytes] = Counter()
        self._keys: dict[int, Key] = {}
        self._values: dict[int, FloatArray] = {}
        self._failures_in_a_row = 0
        self._counted = 0  # values of this batch, from its start, that the streak has seen
        self._started = False

    def pending(self) -> Iterator[tuple[int, FloatArray]]:
        """Build the batch's points one at a time, and yield those that the journal lacks."""
        for position, probe in enumerate(self.batch):
            if self._gave_up:
                return
            point = probe()
            if self.box.bounds is not None:  # algorithms aim inside, and this absorbs rounding
                np.clip(point, self.box.bounds.lower, self.box.bounds.upper, out=point)
            self.box.nfev += 1
            if self._journal is not None:
                name = digest(point)
                key = self._keys[position] = (name, self._visits[name])
                self._visits[name] += 1
                if (value := self._journal.get(key)) is not None:
                    self._check_shape(value)
                    self._keep([position], [value])
                    continue
            yield position, point.reshape(self.box.shape)
            del point

    def record(self, positions: Sequence[int], values: Sequence[FloatArray]) -> None:
        for value in values:
            self._check_shape(value)
        if self._journal is not None:
            self._journal.put(zip((self._keys[p] for p in positions), values, strict=True))
        self._keep(positions, values)

    @property
    def finished(self) -> int:
        """How many evaluations of the current batch have a value."""
        return len(self._values)

    def advance(self) -> None:
        """Send the batch's values to the algorithm, and take its next batch or its result."""
        try:
            batch = self._steps.send(self._collect()) if self._started else next(self._steps)
            self._started = True
            if (stop := self._reason_to_stop(len(batch))) is not None:
                stop.final = True
                self._steps.throw(stop)
                raise RuntimeError(f"the method asked for more evaluations after: {stop.message}")
            self.batch = batch
        except StopIteration as end:
            self.result = end.value
            self.done = True
            self.close()

    def close(self) -> None:
        self._steps.close()
        if self._journal is not None:
            self._journal.close()

    @property
    def _gave_up(self) -> bool:
        return self._failures_in_a_row >= MAX_FAILURES_IN_A_ROW

    def _keep(self, positions: Sequence[int], values: Sequence[FloatArray]) -> None:
        self._values.update(zip(positions, values, strict=True))
        self.box.nfail += sum(map(failed, values))
        # In the batch's order, not in order of arrival, so that workers make no difference.
        while self._counted in self._values and not self._gave_up:
            bad = failed(self._values[self._counted])
            self._failures_in_a_row = self._failures_in_a_row + 1 if bad else 0
            self._counted += 1

    def _collect(self) -> FloatArray:
        values = np.full((len(self.batch), math.prod(self.box.output_shape or ())), np.nan)
        for position, value in self._values.items():
            values[position] = value.ravel()
        self._counted = 0
        self._values.clear()
        self._keys.clear()
        return values if self.box.vector else values[:, 0]

    def _reason_to_stop(self, wanted: int) -> Stop | None:
        if self._gave_up:
            return Stop(
                Status.FAILED,
                f"The last {self._failures_in_a_row} evaluations all failed (NaN, inf or caught). "
                "Check the function, or pass bounds within which it has a value.",
            )
        if wanted > self.box.remaining:
            return Stop(
                Status.MAX_EVALS,
                f"The budget of max_evals={self.box.max_evals} is too small to finish. "
                "Raise it: with a journal, the evaluations so far are reused.",
            )
        return None

    def _check_shape(self, value: FloatArray) -> None:
        if failed(value):
            return
        if self.box.output_shape is None:
            self.box.output_shape = value.shape
        elif value.shape != self.box.output_shape:
            raise ValueError(
                f"fun's output changed shape, from {self.box.output_shape} to {value.shape}"
            )
