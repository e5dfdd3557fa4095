"""A function to minimise, and the measures of an answer to it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from cspsa.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class OptimizationProblem:
    """A function, a start and the least value.

    Attributes
    ----------
    fun : callable
        What an optimiser sees, with noise if the problem has any.
    x0 : ndarray, shape (n,)
    minimum : float
    true_value : callable
        The function without noise.
    gradient : callable or None
        Its exact gradient, or a subgradient at a kink.
    sparsity : int
        The number of non-zeros in the gradient.
    noisy : bool
        Whether ``fun`` has noise.
    unimodal : bool
        Whether it is known to have no local minimum above ``minimum``.
    settled : callable or None
        A test of a claimed minimum that knows the problem's structure, for `is_settled` to use.

    Examples
    --------
    >>> from cspsa.problems.optimization import absolute_sum
    >>> problem = absolute_sum(n=4)
    >>> problem.share_left(problem.x0 / 2)
    0.5
    """

    fun: Callable[[FloatArray], float]
    x0: FloatArray
    minimum: float
    true_value: Callable[[FloatArray], float]
    gradient: Callable[[FloatArray], FloatArray] | None
    sparsity: int
    _: KW_ONLY
    noisy: bool = False
    unimodal: bool = False
    settled: Callable[[FloatArray], bool] | None = None

    def excess(self, x: FloatArray) -> float:
        """How far the true value at ``x`` is above the minimum."""
        return self.true_value(x) - self.minimum

    def share_left(self, x: FloatArray) -> float:
        """The excess at ``x`` over that at the start."""
        return self.excess(x) / self.excess(self.x0)

    def target(self, share: float) -> float:
        """The value at which ``share`` of the starting excess is left: Moré and Wild's test."""
        return self.minimum + share * self.excess(self.x0)
