"""The default optimiser: quasi-Newton steps on a tracked support."""

from dataclasses import dataclass

from cspsa.optimize.auto.descent import Descent
from cspsa.optimize.contract import Search, Stopping, Task, optimizers

__all__ = ["Auto"]


@optimizers.register("auto")
@dataclass(frozen=True, kw_only=True)
class Auto(Stopping):
    """Needs no step size, no sparsity and no noise level.

    Parameters
    ----------
    tol : float
        The run has converged when a Newton step would move no variable by more than this many
        times its scale, or would gain less than the values can show.
    max_iterations : int, optional
    """

    def optimize(self, task: Task) -> Search:
        return Descent(task, self.tol).run()
