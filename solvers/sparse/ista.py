"""ISTA: a gradient step on ½‖Ax − y‖², then soft thresholding."""

from dataclasses import dataclass
from typing import ClassVar

from cspsa.core.sparse import sparse_solvers
from cspsa.solvers.sparse._proximal import ProximalGradient


@sparse_solvers.register("ista")
@dataclass(frozen=True)
class Ista(ProximalGradient):
    """ℓ₁ recovery by plain proximal gradient steps: the baseline for FISTA.

    Parameters
    ----------
    max_iterations : int
        The most gradient steps, over all values of lam tried.
    tol : float
        The relative duality gap to reach.
    """

    _momentum: ClassVar[bool] = False
