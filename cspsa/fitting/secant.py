"""For many inputs: a measured Jacobian, which every trial corrects along its own step.

A dense one gets Broyden's update, projected so that it keeps the recent secants too (Gay and
Schnabel, 1978). Where outputs are far fewer than inputs, the steps then stay in the span of the
first Jacobian's rows, and a linear problem is solved within one trial for each output. A sparse one
gets Schubert's update, which keeps its pattern.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import inverse, norm
from cspsa.fitting.linear import Matrix, bounded_step
from cspsa.fitting.noise_level import NoiseLevel
from cspsa.fitting.objective import Objective, Point

P = dict(novel=0.3, patience=3.0, keep=100, slow=0.0)
_FALL = 0.8  # of the sum of squares: progress that restores the patience


class SecantModel:
    """A `Model`, whose ``jacobian`` was measured at the iterate.

    Parameters
    ----------
    cost : float
        The evaluations that a new Jacobian takes.
    refresh : callable or None
        Measures one. Without it, an unsound model ends the descent.
    rough : bool
        Whether the Jacobian is too rough ever to be sound.
    """

    def __init__(
        self,
        objective: Objective,
        level: NoiseLevel,
        jacobian: Matrix,
        cost: float,
        refresh: Callable[[], Steps[Matrix]] | None,
        *,
        fresh: bool = True,
    ) -> None:
        self._objective, self._level, self._cost, self._refresh = objective, level, cost, refresh
        self._reset(jacobian)
        if not fresh:
            self._measured_at = None

    def propose(self, radius: float) -> tuple[FloatArray, float]:
        objective, level = self._objective, self._level
        residuals = objective.current.residuals
        step = bounded_step(self.jacobian, residuals, radius, objective.room, level.aim, level.damping)
        self._futile = True
        return step, norm(residuals + self.jacobian @ step) ** 2

    def observe(self, point: Point) -> None:
        objective, current = self._objective, self._objective.current
        self._futile = False
        self._idle += 1
        if point.squares < _FALL * self._mark:
            self._idle, self._mark = 0, point.squares
        if self._measured_at is current and point.squares >= current.squares:
            return  # the slope here is known, and a secant would only blur it
        step = objective.offset(point.x)
        surprise = point.residuals - current.residuals - self.jacobian @ step
        if norm(surprise) <= 2 * norm(objective.noise):
            return
        if sparse.issparse(self.jacobian):
            self.jacobian = _schubert(self.jacobian, step, surprise)
        else:
            novel = self._novel(step)
            self.jacobian = self.jacobian + np.outer(surprise, novel / (novel @ step))

    def sound(self, radius: float) -> bool:
        return self._measured_at is self._objective.current

    def improve(self, radius: float) -> Steps[bool]:
        """Go on while the idle trials have cost less than a share of a new Jacobian."""
        if not self._futile and self._idle < self._cost / P["patience"]:
            return True
        if self._refresh is None:
            return False
        self._reset((yield from self._refresh()))
        return True

    def done(self) -> bool:
        return self._level.reached(self.jacobian)

    def _reset(self, jacobian: Matrix) -> None:
        self.jacobian = jacobian
        self._measured_at: Point | None = self._objective.current
        self._steps: list[FloatArray] = []
        self._idle, self._mark = 0, self._objective.current.squares
        self._futile = False  # whether the last proposal was not worth a trial

    def _novel(self, step: FloatArray) -> FloatArray:
        """The part of ``step`` outside the span of as many recent ones as leave enough of it."""
        self._steps = [step / norm(step), *self._steps][: int(P["keep"])]
        basis = np.linalg.qr(np.transpose(self._steps[1:] or [0 * step]))[0] * (len(self._steps) > 1)
        along = self._steps[0] @ basis
        count = int(np.count_nonzero(1 - np.cumsum(along**2) >= P["novel"] ** 2))
        del self._steps[count + 1 :]
        return np.asarray(self._steps[0] - basis[:, :count] @ along[:count])


def _schubert(jacobian: sparse.csr_array, step: FloatArray, surprise: FloatArray) -> Matrix:
    """The least change of each row, within its pattern, that explains its ``surprise``."""
    rows = np.repeat(np.arange(surprise.size), np.diff(jacobian.indptr))
    moves = step[jacobian.indices]
    squares = np.bincount(rows, moves**2, surprise.size)
    # A row whose inputs hardly moved would be swamped by noise, or by an entry that it lacks.
    gains = surprise * inverse(squares + 1e-6 * np.mean(squares))
    data = jacobian.data + gains[rows] * moves
    return sparse.csr_array((data, jacobian.indices, jacobian.indptr), jacobian.shape)
