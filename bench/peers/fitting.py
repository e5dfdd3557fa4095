"""Least-squares methods, ours and other people's, each run under one budget and counted outside.

DFO-LS and DFBGN are under the GPL. They are optional, and nothing but this module imports them.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import optimize

import cspsa
from cspsa.bench.peers.harness import (
    NOISY_STEP,
    CutShort,
    Recorder,
    contained,
    not_installed,
    start_sizes,
    status_of,
)
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.problems.fitting.problem import FitProblem, sum_of_squares

OURS, GROWING = "fit", "DFO-LS growing"
_BLOCK = 40  # DFBGN's subspace on a wide problem: a little more than the number of residuals
# Their default, 1e-12 whatever the units, ends a fit of small residuals before it has begun.
_NO_ABSOLUTE_TOLERANCE = {"model.abs_tol": 0.0}


class Answer(NamedTuple):
    """What a method says of itself."""

    x: FloatArray
    status: Status
    message: str


@dataclass(frozen=True, eq=False)
class Run:
    """A method's answer, and what was seen of it from outside.

    Attributes
    ----------
    answer : Answer
        If the method was cut short, it has the point with the lowest sum of squares that it saw.
    nfev : int
    lows : dict
        The lowest noiseless sum of squares, at each evaluation that lowered it, counted from 1.
    at_target : ndarray or None
        The first point evaluated that met the target.
    """

    answer: Answer
    nfev: int
    lows: dict[int, float]
    at_target: FloatArray | None

    def evaluations_to(self, value: float) -> float:
        """The first evaluation with a noiseless sum of squares of at most ``value``, or inf."""
        return next((count for count, low in self.lows.items() if low <= value), math.inf)


class _Recorder(Recorder):
    """The residuals as a method sees them. The values recorded are their sums of squares."""

    def __init__(self, problem: FitProblem, max_evals: int, target: float, seconds: float) -> None:
        super().__init__(problem.x0, max_evals, seconds)
        self._problem, self._target = problem, target
        self.at_target: FloatArray | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        self.spend()
        residuals = self._problem.fun(x)
        seen = sum_of_squares(residuals)
        self.record(x, seen, seen if self._problem.exact is None else self._problem.value(x))
        if self.at_target is None and self.lowest <= self._target:
            self.at_target = np.array(x)
        return residuals


def _fit(fun: _Recorder, problem: FitProblem, max_evals: int, seed: int) -> Answer:
    result = cspsa.fit(fun, problem.x0, sigma=problem.sigma, max_evals=max_evals, rng=seed)
    return Answer(result.x, result.status, result.message)


def _minimize(fun: _Recorder, problem: FitProblem, max_evals: int, seed: int) -> Answer:
    """`cspsa.minimize`, which sees only the sum of squares."""
    result = cspsa.minimize(
        lambda x: sum_of_squares(fun(x)), problem.x0, max_evals=max_evals, rng=seed
    )
    return Answer(result.x, result.status, result.message)


def _least_squares(fun: _Recorder, problem: FitProblem, max_evals: int, seed: int) -> Answer:
    """SciPy's trust-region method with forward differences, whose step suits the problem."""
    step = NOISY_STEP if problem.stochastic else problem.step
    # SciPy's diff_step is relative to x, and is dropped where x is 0, so the steps are set here.
    sizes = start_sizes(problem.x0)
    latest = np.empty(0)

    def residuals(x: FloatArray) -> FloatArray:
        nonlocal latest
        latest = fun(x)
        return latest

    def jacobian(x: FloatArray) -> FloatArray:
        """SciPy asks for it only at the point that it has just evaluated."""
        assert step is not None
        steps = step * np.maximum(sizes, np.abs(x))
        changes = [fun(x + np.eye(1, x.size, k)[0] * h) - latest for k, h in enumerate(steps)]
        return np.array(changes).T / steps

    differences = "2-point" if step is None else jacobian
    # With fewer residuals than inputs, trf always steps to the edge of its region. dogbox takes the
    # step of least norm, and needs half as many Jacobians on the simulators.
    method = "dogbox" if problem.wide else "trf"
    # The default gtol is absolute, and the residuals of some problems are small.
    result = optimize.least_squares(
        residuals, problem.x0, differences, method=method, gtol=1e-15, max_nfev=max_evals
    )
    status = Status.CONVERGED if result.success else Status.MAX_EVALS
    return Answer(result.x, status, result.message)


def _dfols(
    fun: _Recorder, problem: FitProblem, max_evals: int, seed: int, *, grow: bool = False
) -> Answer:
    """DFO-LS. With ``grow`` it starts to move after one direction, and not after n."""
    import dfols

    growing = {"growing.ndirs_initial": 1, "init.random_initial_directions": True}
    result = dfols.solve(
        fun,
        problem.x0.copy(),
        maxfun=max_evals,
        objfun_has_noise=problem.stochastic,
        user_params={**_NO_ABSOLUTE_TOLERANCE, **(growing if grow else {})},
        do_logging=False,
    )
    return Answer(result.x, status_of(result), result.msg)


def _dfbgn(fun: _Recorder, problem: FitProblem, max_evals: int, seed: int) -> Answer:
    """DFBGN, in random subspaces on a wide problem, and otherwise in the whole space."""
    import dfbgn

    n = problem.x0.size
    # Version 0.1 uses two aliases that NumPy has removed, so it is lent them for the run.
    with mock.patch.multiple(np, create=True, int=int, float=float):
        result = dfbgn.solve(
            fun,
            problem.x0.copy(),
            fixed_block=min(n, _BLOCK) if problem.wide else n,
            maxfun=max_evals,
            objfun_has_noise=problem.stochastic,
            user_params=_NO_ABSOLUTE_TOLERANCE,
        )
    return Answer(result.x, status_of(result), result.msg)


class _Method(NamedTuple):
    package: str
    solve: Callable[[_Recorder, FitProblem, int, int], Answer]


_METHODS = {
    OURS: _Method("cspsa", _fit),
    "minimize": _Method("cspsa", _minimize),
    "least_squares": _Method("scipy", _least_squares),
    "DFO-LS": _Method("dfols", _dfols),
    GROWING: _Method("dfols", partial(_dfols, grow=True)),
    "DFBGN": _Method("dfbgn", _dfbgn),
}
PEERS = tuple(name for name in _METHODS if name != OURS)
NARROW_PEERS = tuple(name for name in PEERS if name != GROWING)
"""Those for a problem that is not wide, where a growing start saves nothing."""


def missing(method: str) -> str | None:
    """Why ``method`` cannot run, or None."""
    return not_installed(_METHODS[method].package)


def run(
    method: str,
    problem: FitProblem,
    max_evals: int,
    *,
    target: float = -math.inf,
    seconds: float = math.inf,
    seed: int = 0,
) -> Run:
    """Run `OURS` or one of `PEERS` to its own end, or until its evaluations or seconds are spent.

    It is not told the ``target``, a noiseless sum of squares, and does not stop there.
    """
    fun = _Recorder(problem, max_evals, target, seconds)
    package, solve = _METHODS[method]
    try:
        with nullcontext() if package == "cspsa" else contained(seed):
            answer = solve(fun, problem, max_evals, seed)
    except CutShort as end:
        answer = Answer(fun.best, *end.args)
    return Run(answer, fun.nfev, fun.lows, fun.at_target)
