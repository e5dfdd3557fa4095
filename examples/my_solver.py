"""A sparse solver of your own: hard thresholding pursuit.

cspsa bench solvers --plugin examples/my_solver.py --solvers htp omp homotopy
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import cspsa
from cspsa.recovery import Form, Iterate


@cspsa.sparse_solvers.register("htp")
@dataclass(frozen=True)
class HardThresholding:
    """Take a gradient step, keep the largest entries, and refit them by least squares."""

    max_iterations: int = 100
    forms: ClassVar = frozenset({Form.SPARSITY})

    def solve(self, problem):
        A, y, sparsity = problem.A, problem.y, int(problem.target)
        x, seen = problem.zeros(), set()
        for iteration in range(1, self.max_iterations + 1):
            gradient = A.correlate(y - A.dot(x))
            steepest = keep_largest(gradient, sparsity)
            step = (steepest @ steepest) / max(np.sum(A.dot(steepest) ** 2), np.finfo(float).tiny)
            support = np.flatnonzero(keep_largest(x + step * gradient, sparsity))
            if support.tobytes() in seen:
                return Iterate(x, iteration)
            seen.add(support.tobytes())
            x = problem.zeros()
            x[support] = np.linalg.lstsq(A.columns(support).T, y)[0]
        return Iterate(x, self.max_iterations, failure=cspsa.Status.MAX_ITERATIONS)


def keep_largest(vector, count):
    kept = np.zeros_like(vector)
    largest = np.argsort(np.abs(vector))[-count:]
    kept[largest] = vector[largest]
    return kept


if __name__ == "__main__":
    from cspsa.problems.lasso import lasso

    instance = lasso(100, 520, 10)
    result = cspsa.recover(instance.A, instance.y, solver="htp", sparsity=10)
    print(f"{result.status}: relative error {instance.error(result.x):.1e}")
