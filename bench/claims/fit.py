"""The figures for `cspsa.fit`. The parts whose names start with ``peers`` are the slow ones."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.bench.peers import fitting as methods
from cspsa.bench.peers.fitting import NARROW_PEERS, OURS, PEERS
from cspsa.bench.report.profiles import MARKS
from cspsa.bench.suites.contract import TAU
from cspsa.bench.suites.fit import GRADIENTS
from cspsa.core.result import Status
from cspsa.problems import fitting
from cspsa.problems.fitting.polish import FALL
from cspsa.problems.fitting.public import COLLECTIONS

Row = list[object]

_FIRST_SEED = 1000  # the defaults were chosen on seeds below 100
_STANDARD, _UNSEEN = ("species", "pressures"), ("voltages", "temperatures", "ammonia_species")
_NOISY_SETS = ("more-wild-additive", "more-wild-relative")
_CALIBRATION_GRADIENTS = 5  # the budget over n + 1: SciPy needs three Jacobians or four
# Processor seconds for one run of a peer. DFO-LS would take hours over its budget at n = 1,000.
_CALIBRATION_SECONDS, _SET_SECONDS = 40.0, 10.0
_MEASUREMENT_NOISE = 0.05  # of the residuals at the start
_COVERAGE_SEEDS = 100
_SIGMA = 1e-3  # small enough that each model is nearly linear across its confidence region


class Calibrated(NamedTuple):
    """One run. ``fall`` is the evaluation that met `FALL`, and ``moved_then`` the ratio there."""

    fall: float
    moved_then: float
    left_out_then: float
    nfev: int
    moved: float
    left_out: float
    share_left: float
    success: bool
    wrong: bool
    capped: bool


def _seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def _installed(names: Sequence[str]) -> list[str]:
    return [name for name in names if methods.missing(name) is None]


def _is_wrong(problem: fitting.FitProblem, run: methods.Run) -> bool:
    return run.answer.status.success and not fitting.is_settled(problem, run.answer.x)


def _calibrate(method: str, problem: fitting.FitProblem, seed: int) -> Calibrated:
    target, budget = problem.target(FALL), _CALIBRATION_GRADIENTS * (problem.x0.size + 1)
    seconds = math.inf if method == OURS else _CALIBRATION_SECONDS
    run = methods.run(method, problem, budget, target=target, seconds=seconds, seed=seed)
    then, (x, status, _) = run.at_target, run.answer
    return Calibrated(
        fall=run.evaluations_to(target),
        moved_then=math.nan if then is None else problem.distance_ratio(then),
        left_out_then=math.nan if then is None else problem.left_out_error(then),
        nfev=run.nfev,
        moved=problem.distance_ratio(x),
        left_out=problem.left_out_error(x),
        share_left=problem.share_left(x),
        success=status.success,
        wrong=_is_wrong(problem, run),
        capped=status is Status.STOPPED,
    )


def _calibration_row(runs: Sequence[Calibrated]) -> Row:
    """Medians. Those at the fall are over the runs that reached it."""
    figures = np.array(runs, float).T
    reached = np.isfinite(figures[0])
    fall = float(np.median(figures[0]))
    then = np.median(figures[1:3, reached], axis=1).tolist() if reached.any() else ["-", "-"]
    end, counts = np.median(figures[3:7], axis=1).tolist(), figures[7:].sum(axis=1).astype(int)
    count = f"{reached.sum()} of {len(runs)}"
    return [count, fall if math.isfinite(fall) else "-", *then, *end, *counts.tolist()]


def _calibrations(
    names: Sequence[str], models: Sequence[str], seeds: int, *, drawn: bool, noise: float = 0.0
) -> None:
    """With ``drawn``, each seed has its own hidden truth. Otherwise it varies only the method."""

    def rows() -> Iterator[Row]:
        for model in models:
            problems = {
                seed: fitting.calibration(model, seed=seed if drawn else None, noise=noise)
                for seed in _seeds(seeds)
            }
            for name in _installed(names):
                runs = [_calibrate(name, problem, seed) for seed, problem in problems.items()]
                yield [model, name, *_calibration_row(runs)]

    title = f"Calibrations to {'drawn' if drawn else 'the standard'} truths"
    title += f", with noise of {noise:.0%} and `sigma`" if noise else ""
    header = ["Model", "Method", "Fell 10⁴-fold", "Evaluations to that", "Moved then"]
    header += ["Left out then", "Evaluations in all", "Moved", "Left out", "Share left"]
    header += ["Successes", "False", f"Stopped at {_CALIBRATION_SECONDS:g} s"]
    print_table(title, header, rows())


def _set_row(method: str, collection: str, seeds: int) -> Row:
    sizes, build = COLLECTIONS[collection]
    seconds = math.inf if method == OURS else _SET_SECONDS
    costs, statuses, wrong = [], [], []
    for seed in _seeds(seeds):
        for name, n in sizes.items():
            problem = build(name, seed=seed)
            run = methods.run(method, problem, GRADIENTS * (n + 1), seconds=seconds, seed=seed)
            costs.append(run.evaluations_to(problem.target(TAU)) / (n + 1))
            statuses.append(run.answer.status)
            wrong += [name] * _is_wrong(problem, run)
    by_seed = np.reshape(costs, (seeds, -1))
    shares = [f"{np.median(np.mean(by_seed <= mark, axis=1)):.0%}" for mark in MARKS]
    counts = [len(costs), sum(status.success for status in statuses), len(wrong)]
    which = ", ".join(dict.fromkeys(wrong))
    return [collection, method, *shares, *counts, statuses.count(Status.STOPPED), which or "-"]


def _sets(names: Sequence[str], collections: Sequence[str], seeds: int) -> None:
    header = ["Set", "Method", *(f"{mark}(n + 1)" for mark in MARKS), "Runs", "Successes"]
    header += ["False", f"Stopped at {_SET_SECONDS:g} s", "False on"]
    rows = (_set_row(name, each, seeds) for each in collections for name in _installed(names))
    print_table(f"Solved to τ = {TAU:g}", header, rows)


def _coverage_row(name: str, told: bool) -> Row:
    """An input with no finite standard error counts as not covered."""
    covered, determined, successes, nfev = [], [], 0, []
    for seed in _seeds(_COVERAGE_SEEDS):
        problem = fitting.data_fit(name, sigma=_SIGMA, seed=seed)
        result = cspsa.fit(problem.fun, problem.x0, sigma=_SIGMA if told else None, rng=seed)
        within = np.abs(result.x - problem.truth) <= 1.96 * result.stderr
        covered.append(within & np.isfinite(result.stderr))
        determined.append(result.determined)
        successes += result.success
        nfev.append(result.nfev)
    shares = np.mean(covered), np.mean(covered, axis=0).min(), np.mean(determined)
    sizes = problem.fun(problem.x0).size, problem.x0.size
    figures = [*(f"{share:.1%}" for share in shares), f"{successes} of {_COVERAGE_SEEDS}"]
    return [name, *sizes, "given" if told else "not given", *figures, float(np.median(nfev))]


def standard() -> None:
    _calibrations([OURS], _STANDARD, 7, drawn=False)


def truths() -> None:
    _calibrations([OURS], _STANDARD, 7, drawn=True)


def unseen() -> None:
    _calibrations([OURS], _UNSEEN, 5, drawn=True)


def measured() -> None:
    _calibrations([OURS], _STANDARD, 5, drawn=True, noise=_MEASUREMENT_NOISE)


def smooth() -> None:
    _sets([OURS], ["more-wild"], 3)


def noisy() -> None:
    _sets([OURS], _NOISY_SETS, 3)


def large() -> None:
    _sets([OURS], ["cartis-roberts"], 3)


def coverage() -> None:
    header = ["Model", "Outputs", "n", "`sigma`", "Covered", "Of the worst input", "Determined"]
    rows = (_coverage_row(name, told) for name in fitting.DATA_MODELS for told in (True, False))
    print_table("The truth within 1.96 `stderr`", [*header, "Successes", "Evaluations"], rows)


def peers_standard() -> None:
    _calibrations(PEERS, _STANDARD, 3, drawn=False)


def peers_truths() -> None:
    _calibrations(PEERS, _STANDARD, 3, drawn=True)


def peers_unseen() -> None:
    _calibrations(PEERS, _UNSEEN, 3, drawn=True)


def peers_smooth() -> None:
    _sets(NARROW_PEERS, ["more-wild"], 1)


def peers_noisy() -> None:
    _sets(NARROW_PEERS, _NOISY_SETS, 1)


def peers_large() -> None:
    _sets(NARROW_PEERS, ["cartis-roberts"], 1)


if __name__ == "__main__":
    run_parts(
        __doc__,
        *(standard, truths, unseen, measured, smooth, noisy, large, coverage),
        *(peers_standard, peers_truths, peers_unseen, peers_smooth, peers_noisy, peers_large),
    )
