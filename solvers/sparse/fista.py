"""FISTA: ISTA with Nesterov's momentum, which restarts whenever it points uphill."""

from dataclasses import dataclass
from typing import ClassVar

from cspsa.core.sparse import Iterate, SparseProblem, sparse_solvers
from cspsa.solvers.sparse._accelerated import accelerated
from cspsa.solvers.sparse._large import is_large, then_searching
from cspsa.solvers.sparse._proximal import ProximalGradient


@sparse_solvers.register("fista")
@dataclass(frozen=True)
class Fista(ProximalGradient):
    """ℓ₁ recovery from products alone, for complex data, operators and large supports.

    Parameters
    ----------
    max_iterations : int
        The most gradient steps, over all values of lam tried.
    tol : float
        The relative duality gap to reach.
    """

    _momentum: ClassVar[bool] = True

    def solve(self, problem: SparseProblem) -> Iterate:
        if problem.A.stores_columns or not is_large(problem):
            return super().solve(problem)
        found = accelerated(problem, self.tol, int(self.max_iterations))
        return then_searching(self, ProximalGradient.solve, problem, found)
