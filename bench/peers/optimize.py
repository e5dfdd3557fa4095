"""Other people's optimisers, each run under one budget with every evaluation counted.

Each takes a problem, ``max_evals``, and a ``target`` value at which it may stop.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

import cspsa
from cspsa.bench.peers.seeding import global_seed
from cspsa.core.arrays import FloatArray
from cspsa.optimize import History
from cspsa.problems.optimization import OptimizationProblem

_ZORO_DIFFERENCE = 1e-7  # its radius. The functions are smooth, and computed in double precision.
_FULL_COVARIANCE = 200  # variables. Beyond it CMA-ES cannot learn n² entries on our budgets.


@dataclass(frozen=True, eq=False)
class Run:
    """An optimiser's answer, and its lowest value against evaluations."""

    x: FloatArray
    nfev: int
    history: History


class _Finished(Exception):
    """The budget is spent or the target is reached."""


class _Counted:
    def __init__(self, problem: OptimizationProblem, max_evals: int, target: float) -> None:
        self._fun, self._max_evals, self._target = problem.fun, max_evals, target
        self._lows: dict[int, float] = {}
        self._lowest = math.inf
        self._best = problem.x0
        self.nfev = 0

    def __call__(self, x: FloatArray) -> float:
        if self.nfev >= self._max_evals or self._lowest <= self._target:
            raise _Finished
        self.nfev += 1
        value = self._fun(x)
        if value < self._lowest:
            self._lowest = self._lows[self.nfev] = value
            self._best = np.array(x)
        return value

    def run(self, answer: FloatArray | None = None) -> Run:
        history = History(np.array(list(self._lows)), np.array(list(self._lows.values())))
        return Run(self._best if answer is None else answer, self.nfev, history)


def ours(
    problem: OptimizationProblem, max_evals: int, target: float = -math.inf, **keywords: Any
) -> Run:
    """`cspsa.minimize` with ``keywords``, counted from outside like the peers."""
    counted = _Counted(problem, max_evals, target)
    with suppress(_Finished):
        return counted.run(cspsa.minimize(counted, problem.x0, max_evals=max_evals, **keywords).x)
    return counted.run()


def zoro(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    step: float,
    seed: int = 0,
) -> Run:
    """The scheme of Cai, McKenzie, Yin and Zhang: ⌈s·ln n⌉ sign probes, CoSaMP, a fixed step.

    It is told the true sparsity s, and spends nothing on calibration.
    """
    estimator = {
        "design": "rademacher",
        "solver": "cosamp",
        "m": math.ceil(problem.sparsity * math.log(problem.x0.size)),
        "sparsity": problem.sparsity,
        "step": _ZORO_DIFFERENCE,
    }
    options = {"step": step, "decay": 0, "tol": 0, "estimator_options": estimator}
    return ours(problem, max_evals, target, method="descent", options=options, rng=seed)


def lbfgsb(problem: OptimizationProblem, max_evals: int, target: float = -math.inf) -> Run:
    """SciPy's L-BFGS-B with forward differences, and no tolerance to stop it early."""
    counted = _Counted(problem, max_evals, target)
    options = {"maxfun": max_evals, "maxiter": max_evals, "ftol": 0, "gtol": 0}
    with suppress(_Finished):
        optimize.minimize(counted, problem.x0, method="L-BFGS-B", options=options)
    return counted.run()


def cma_es(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    sigma: float = 1.0,
    seed: int = 0,
) -> Run:
    """CMA-ES from the cma package. Its answer is its mean, which noise does not fool."""
    import cma

    rng = np.random.default_rng([seed, 2])
    options = {
        "CMA_diagonal": problem.x0.size > _FULL_COVARIANCE,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": math.nan,
        "verbose": -9,
    }
    strategy = cma.CMAEvolutionStrategy(problem.x0, sigma, options)
    counted = _Counted(problem, max_evals, target)
    with suppress(_Finished), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="cma")  # it remarks on every long step
        while True:
            points = strategy.ask()
            strategy.tell(points, [counted(point) for point in points])
    return counted.run(np.array(strategy.result.xfavorite))


def noisyopt_spsa(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    a: float = 1.0,
    c: float = 1.0,
    seed: int = 0,
) -> Run:
    """SPSA from the noisyopt package, with its gains ``a`` and ``c``."""
    import noisyopt

    counted = _Counted(problem, max_evals, target)
    x = problem.x0.copy()  # which it updates in place
    with global_seed(seed), suppress(_Finished), np.errstate(over="ignore", invalid="ignore"):
        noisyopt.minimizeSPSA(counted, x, niter=(max_evals - 1) // 2, paired=False, a=a, c=c)
    return counted.run(x)


def best_setting(
    settings: list[dict[str, float]], score: Callable[[dict[str, float]], float]
) -> dict[str, float]:
    """The setting with the lowest score. One that diverges to NaN comes last."""
    with np.errstate(over="ignore", invalid="ignore"):
        return min(settings, key=lambda setting: np.nan_to_num(score(setting), nan=math.inf))
