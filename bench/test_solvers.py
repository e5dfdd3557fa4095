"""pytest-benchmark over the sparse solvers and their peers, with accuracy in ``extra_info``."""

from functools import cache, partial
from typing import Any

import pytest

from cspsa.bench.peers.sparse import PEERS, excess, target
from cspsa.core.arrays import FloatArray
from cspsa.core.sparse import Form, sparse_solvers
from cspsa.problems.lasso import STANDARD_SIZES, LassoProblem, lasso
from cspsa.recovery import recover

Size = tuple[int, int, int]

# These take from seconds to minutes a call at n = 25,000.
_SMALL_ONLY = ("cvxpy", "PyLops", "spgl1")
_SMALL = 1000
_ROUNDS = 5

sizes = pytest.mark.parametrize("size", STANDARD_SIZES, ids=lambda size: "x".join(map(str, size)))


@cache
def _problem(size: Size) -> LassoProblem:
    return lasso(*size)


@cache
def _reference(size: Size, form: Form) -> FloatArray:
    problem = _problem(size)
    return recover(problem.A, problem.y, **target(problem, form)).x


def _skip_if_slow(name: str, size: Size) -> None:
    if name.startswith(_SMALL_ONLY) and size[1] > _SMALL:
        pytest.skip(f"{name} is too slow at n = {size[1]:,}")


def _record(benchmark: Any, size: Size, form: Form, x: FloatArray) -> None:
    problem = _problem(size)
    benchmark.extra_info["error"] = problem.error(x)
    benchmark.extra_info["excess"] = excess(problem, form, x, _reference(size, form))


@sizes
@pytest.mark.parametrize("form", list(Form))
@pytest.mark.parametrize("solver", list(sparse_solvers))
def test_solver(benchmark: Any, solver: str, form: Form, size: Size) -> None:
    if form not in sparse_solvers[solver].forms:
        pytest.skip(f"{solver} does not take {form}")
    _skip_if_slow(solver, size)
    problem = _problem(size)
    benchmark.group = f"recover, {form}, {size}"
    solve = partial(recover, problem.A, problem.y, solver=solver, **target(problem, form))
    result = benchmark.pedantic(solve, rounds=_ROUNDS, warmup_rounds=1)
    _record(benchmark, size, form, result.x)
    benchmark.extra_info.update(status=result.status.value, iterations=result.iterations)
    assert result.success, result.message


@sizes
@pytest.mark.parametrize("name", list(PEERS))
def test_peer(benchmark: Any, name: str, size: Size) -> None:
    peer, problem = PEERS[name], _problem(size)
    if reason := peer.missing():
        pytest.skip(reason)
    _skip_if_slow(name, size)
    benchmark.group = f"recover, {peer.form}, {size}"
    run = peer.calibrate(problem, _reference(size, peer.form))
    x = benchmark.pedantic(run, rounds=_ROUNDS)
    _record(benchmark, size, peer.form, x)
    assert x.shape == problem.x.shape
