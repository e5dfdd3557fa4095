"""Other people's optimisers, each run under one budget with every evaluation counted.

Each takes a problem, ``max_evals``, and a noiseless ``target`` value at which it is cut short.
``seconds`` limits the processor time. Py-BOBYQA is under the GPL. It is optional, and nothing but
this module imports it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

import cspsa
from cspsa.bench.peers.harness import (
    NOISY_STEP,
    SPENT,
    CutShort,
    Recorder,
    contained,
    not_installed,
    start_sizes,
    status_of,
)
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.optimize import History
from cspsa.problems.optimization import OptimizationProblem

_ZORO_DIFFERENCE = 1e-7  # its radius. The functions are smooth, and computed in double precision.
_FULL_COVARIANCE = 200  # variables. Beyond it CMA-ES cannot learn n² entries on our budgets.
# The first steps, over the size of the start. This is Py-BOBYQA's default, and of 0.1, 0.3 and 1 it
# lets CMA-ES solve the most Moré–Wild problems. NEWUOA does best with 1.
# cspsa tables optimize:sets --set bench.peers.optimize._RADIUS=0.1,0.3,1.0
_RADIUS = 0.1
_LAST_RADIUS = 1e-8  # Py-BOBYQA's default too. NEWUOA has none.
_CEILING = 1e100  # stands for an overflow in a quadratic model, whose terms must stay finite

_PACKAGES = {
    "CMA-ES": "cma",
    "NEWUOA": "nlopt",
    "Py-BOBYQA": "pybobyqa",
    "noisyopt SPSA": "noisyopt",
}

_Answer = tuple[FloatArray, Status, str]


@dataclass(frozen=True, eq=False)
class Run:
    """An optimiser's answer and what it said of it, and its lowest noiseless value so far."""

    x: FloatArray
    nfev: int
    history: History
    status: Status
    message: str


class _Recorder(Recorder):
    """The function as a method sees it. It ends the run once a noiseless value meets ``target``."""

    def __init__(
        self, problem: OptimizationProblem, max_evals: int, target: float, seconds: float = math.inf
    ) -> None:
        super().__init__(problem.x0, max_evals, seconds)
        self._problem, self._target = problem, target

    def __call__(self, x: FloatArray) -> float:
        if self.lowest <= self._target:
            raise CutShort(Status.STOPPED, "It was stopped at the target.")
        self.spend()
        seen = self._problem.fun(x)
        self.record(x, seen, self._problem.true_value(x) if self._problem.noisy else seen)
        return seen

    def capped(self, x: FloatArray) -> float:
        value = self(x)
        return value if value < _CEILING else _CEILING

    def run(
        self, solve: Callable[[], _Answer], iterate: Callable[[], FloatArray] | None = None
    ) -> Run:
        """A method that is cut short answers with its ``iterate``, or else with ``best``."""
        try:
            x, status, message = solve()
        except CutShort as end:
            x, (status, message) = self.best if iterate is None else iterate(), end.args
        history = History(np.array(list(self.lows)), np.array(list(self.lows.values())))
        return Run(x, self.nfev, history, status, message)


def missing(peer: str) -> str | None:
    """Why ``peer`` cannot run, or None."""
    return not_installed(_PACKAGES.get(peer))


def _start_size(problem: OptimizationProblem) -> float:
    return max(float(np.abs(problem.x0).max()), 1.0)


def ours(
    problem: OptimizationProblem, max_evals: int, target: float = -math.inf, **keywords: Any
) -> Run:
    """`cspsa.minimize` with ``keywords``, counted from outside like the peers."""
    fun = _Recorder(problem, max_evals, target)

    def solve() -> _Answer:
        result = cspsa.minimize(fun, problem.x0, max_evals=max_evals, **keywords)
        return result.x, result.status, result.message

    return fun.run(solve)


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


def lbfgsb(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    seconds: float = math.inf,
    seed: int = 0,
) -> Run:
    """SciPy's L-BFGS-B with forward differences, and no tolerance to stop it early."""
    fun = _Recorder(problem, max_evals, target, seconds)
    options: dict[str, Any] = {"maxfun": max_evals, "maxiter": max_evals, "ftol": 0, "gtol": 0}
    if problem.noisy:
        options["eps"] = NOISY_STEP * start_sizes(problem.x0)

    def solve() -> _Answer:
        result = optimize.minimize(fun, problem.x0, method="L-BFGS-B", options=options)
        return fun.best, Status.CONVERGED if result.success else Status.STALLED, result.message

    return fun.run(contained(seed)(solve))


def newuoa(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    seconds: float = math.inf,
    seed: int = 0,
) -> Run:
    """Powell's NEWUOA from NLopt, with 2n + 1 points. It needs n ≥ 2."""
    import nlopt

    fun = _Recorder(problem, max_evals, target, seconds)
    solver = nlopt.opt(nlopt.LN_NEWUOA, problem.x0.size)
    solver.set_min_objective(lambda x, gradient: fun.capped(x))
    solver.set_initial_step(_start_size(problem))
    solver.set_xtol_abs(_LAST_RADIUS)

    def solve() -> _Answer:
        try:
            return solver.optimize(problem.x0), Status.CONVERGED, "The trust region has closed."
        except nlopt.RoundoffLimited:
            return fun.best, Status.STALLED, "Rounding errors limit its progress."

    return fun.run(contained(seed)(solve))


def py_bobyqa(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    seconds: float = math.inf,
    seed: int = 0,
) -> Run:
    """Py-BOBYQA. On a noisy problem it uses its noise mode: a full quadratic, and restarts."""
    import pybobyqa

    fun = _Recorder(problem, max_evals, target, seconds)

    def solve() -> _Answer:
        result = pybobyqa.solve(
            fun.capped,
            problem.x0.copy(),
            rhobeg=_RADIUS * _start_size(problem),
            rhoend=_LAST_RADIUS,
            maxfun=max_evals,
            objfun_has_noise=problem.noisy,
            do_logging=False,
        )
        status = status_of(result)
        return (result.x, *SPENT) if status is Status.MAX_EVALS else (result.x, status, result.msg)

    return fun.run(contained(seed)(solve))


def cma_es(
    problem: OptimizationProblem,
    max_evals: int,
    target: float = -math.inf,
    *,
    sigma: float | None = None,
    seconds: float = math.inf,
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
    strategy = cma.CMAEvolutionStrategy(
        problem.x0, sigma or _RADIUS * _start_size(problem), options
    )
    fun = _Recorder(problem, max_evals, target, seconds)

    def solve() -> _Answer:
        while True:
            points = strategy.ask()
            strategy.tell(points, [fun.capped(point) for point in points])

    return fun.run(contained(seed)(solve), lambda: np.array(strategy.result.xfavorite))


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

    fun = _Recorder(problem, max_evals, target)
    x = problem.x0.copy()  # which it updates in place

    def solve() -> _Answer:
        noisyopt.minimizeSPSA(fun, x, niter=(max_evals - 1) // 2, paired=False, a=a, c=c)
        return x, *SPENT

    return fun.run(contained(seed)(solve), lambda: x)


UNTUNED: dict[str, Callable[..., Run]] = {
    "L-BFGS-B": lbfgsb,
    "NEWUOA": newuoa,
    "Py-BOBYQA": py_bobyqa,
    "CMA-ES": cma_es,
}
"""The peers that need no setting from the user, and so can run a whole public set."""


def best_setting(
    settings: list[dict[str, float]], score: Callable[[dict[str, float]], float]
) -> dict[str, float]:
    """The setting with the lowest score. One that diverges to NaN comes last."""
    if len(settings) == 1:
        return settings[0]
    with np.errstate(over="ignore", invalid="ignore"):
        return min(settings, key=lambda setting: np.nan_to_num(score(setting), nan=math.inf))
