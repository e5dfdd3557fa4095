"""FISTA: ISTA with Nesterov's momentum, which restarts whenever it points uphill."""

from dataclasses import dataclass
from typing import ClassVar

from cspsa.core.sparse import sparse_solvers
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
