"""The figures of docs/benchmarks/simulators.md. Each part takes from five to twenty minutes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.core.arrays import FloatArray
from cspsa.problems.simulators import SCALAR, Simulator
from cspsa.support.goal import TOP_SHARE

Row = list[object]

_FIRST_SEED = 1000  # the defaults were chosen on seeds below 100
_SEEDS = {"ignition": 7, "no": 15, "voltage": 15, "flow": 15, "ky4": 7}
_UNSEEN_SEEDS = {"ammonia": 5, "dodecane": 1, "angle": 11, "ky10": 5, "net6": 1}
_HONESTY_SEEDS = {"ignition": 10, "no": 80, "voltage": 80, "flow": 80, "ky4": 10}
_HONESTY_RTOLS = (0.2, 0.1, 0.05, 0.02)
_TOP = 10


class Run(NamedTuple):
    """``covered`` is the share of entries within 1.96 standard errors, of all and of the top."""

    nfev: int
    error: float
    success: bool
    top_is_right: bool
    covered: float
    top_covered: float


def _run(problem: Simulator, seed: int, keywords: dict[str, Any]) -> Run:
    result = cspsa.estimate_gradient(
        problem.fun, problem.x, scale=problem.scale, rng=seed, **keywords
    )
    error = problem.error(result.gradient)
    if problem.probes is not None:
        return Run(result.nfev, error, result.success, False, np.nan, np.nan)
    sizes, top = np.abs(problem.units * problem.gradient), result.ranking[:_TOP]
    right = top.size == _TOP and sizes[top].min() >= TOP_SHARE * np.sort(sizes)[-_TOP]
    covered = np.abs(result.gradient - problem.gradient) <= 1.96 * result.stderr
    return Run(result.nfev, error, result.success, right, covered.mean(), covered[top].mean())


def _runs(name: str, seeds: int, **keywords: Any) -> FloatArray:
    """One row for each field of `Run`."""
    problem = SCALAR[name].build()
    return np.array([_run(problem, _FIRST_SEED + k, keywords) for k in range(seeds)], float).T


def _costs(seeds_of: dict[str, int]) -> Iterator[Row]:
    for name, seeds in seeds_of.items():
        n = SCALAR[name].n
        rough, short = _runs(name, seeds, rtol=0.05), _runs(name, seeds, max_evals=n // 4)
        top = _runs(name, seeds, top=_TOP)
        medians = np.median([rough[0], rough[1], short[1], top[0]], axis=1).tolist()
        counts = rough[2].sum(), top[2].sum(), (top[2] * top[3]).sum()
        successes, settled, right = (f"{count:.0f}" for count in counts)
        yield [name, n, seeds, *medians[:2], successes, *medians[2:], settled, right]


def _single(cases: Sequence[tuple[str, int, dict[str, Any]]]) -> None:
    def rows() -> Iterator[Row]:
        for name, seeds, keywords in cases:
            nfev, error, success, *_ = _runs(name, seeds, **keywords)
            asked = ", ".join(f"`{key}={value}`" for key, value in keywords.items()) or "defaults"
            figures = [float(np.median(nfev)), float(nfev.max()), float(np.median(error))]
            yield [name, SCALAR[name].n, asked, *figures, f"{success.sum():.0f} of {seeds}"]

    header = ["Simulator", "n", "Asked", "Evaluations", "Most", "Error", "Successes"]
    print_table("Single cases", header, rows())


def references() -> None:
    """Compute and cache the references that are missing."""
    problems = (entry.build() for entry in SCALAR.values())
    rows = ([p.name, p.reference_file.name] for p in problems if p.error(0 * p.x) > 0)
    print_table("References", ["Simulator", "File"], rows)


def costs(seeds_of: dict[str, int] = _SEEDS) -> None:
    header = ["Simulator", "n", "Seeds", "Evaluations for `rtol=0.05`", "Error", "Successes"]
    ranking = ["Evaluations for `top=10`", "Successes", "Of those, right"]
    print_table("Cost", [*header, "Error at n/4", *ranking], _costs(seeds_of))


def unseen() -> None:
    costs(_UNSEEN_SEEDS)


def tight() -> None:
    quick: list[tuple[str, int, dict[str, Any]]] = [
        (name, 7, {}) for name in ("no", "voltage", "flow", "conduction", "net3")
    ]
    loose = [("conduction", 3, {"rtol": 0.05}), ("net3", 11, {"rtol": 0.03})]
    _single([*quick, ("ignition", 3, {}), ("ky4", 3, {}), *loose])


def hexane() -> None:
    _single([("hexane", 1, {"rtol": 0.1})])


def honesty() -> None:
    def rows() -> Iterator[Row]:
        for name, seeds in _HONESTY_SEEDS.items():
            runs = [_runs(name, seeds, rtol=rtol) for rtol in _HONESTY_RTOLS]
            _, error, success, _, covered, top = np.hstack(runs)
            wrong = success * (error > 1.5 * np.repeat(_HONESTY_RTOLS, seeds))
            counts = [error.size, int(success.sum()), int(wrong.sum())]
            yield [name, *counts, f"{covered.mean():.0%}", f"{top.mean():.0%}"]

    counts = ["Runs", "Successes", "Of those, above 1.5 × `rtol`"]
    print_table("Honesty", ["Simulator", *counts, "Covered, of all", "Of the top ten"], rows())


if __name__ == "__main__":
    run_parts(__doc__, references, costs, unseen, tight, hexane, honesty)
