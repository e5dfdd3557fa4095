"""When to stop, if the data's own noise is known: Morozov's discrepancy principle.

At the truth, the sum of q squared weighted residuals is q ± √(2q). A fit that goes below that is
fitting the noise. Along a singular vector of J with the value s, that moves the answer by about 1/s
scales. But if every s is either above 1 or below 0.1, there is no such harm: the first kind is well
determined, and damping keeps the fit off the second. Then the fit goes on to the minimum, where its
standard errors hold.

See Morozov, "On the solution of functional equations by the method of regularization" (1966).
"""

import math

from cspsa.core.norms import norm
from cspsa.fitting.linear import DampedSystem, Matrix, times_columns
from cspsa.fitting.objective import Objective

AIM = 0.9  # of q, so that a step that falls a little short still gets there
_DEVIATIONS = 3.0  # of √(2q): a sum of squares further above q is not explained by sigma
# Dampings: noise moves the answer by a scale along a direction whose squared singular value is the
# first, and by ten along one at the second.
WELL_DETERMINED, UNDETERMINED = 1.0, 1e-2
_SETTLED = 1e-4  # a decrease that moves the answer by a hundredth of its standard error


class Discrepancy:
    """The stopping rule. Unless sigma is ``known``, it never stops a fit.

    Attributes
    ----------
    aim : float
        The sum of squares below which no step should go.
    """

    def __init__(self, objective: Objective, known: bool) -> None:
        self._objective, self.known = objective, known
        self._count = count = objective.weights.size
        self._band = count + _DEVIATIONS * math.sqrt(2 * count)
        self.aim = AIM * count * known

    @property
    def consistent(self) -> bool:
        """Whether noise of sigma could explain the residuals."""
        return self.known and self._objective.current.squares <= self._band

    @property
    def negligible(self) -> float:
        return _SETTLED * self.consistent

    @property
    def damping(self) -> float:
        """The λ that keeps the way to the minimum off the undetermined directions."""
        longest = float(self._objective.sizes.max())
        return UNDETERMINED / longest**2 * (self.consistent and not self.aim)

    def reached(self, jacobian: Matrix) -> bool:
        """Whether to stop here. It also sets `aim`."""
        self.aim = AIM * self._count * self.known
        if not self.consistent:
            return False
        jacobian, current = times_columns(jacobian, self._objective.sizes), self._objective.current
        system = DampedSystem(jacobian)
        determined = system.effective_rank(WELL_DETERMINED)
        seen = system.effective_rank(UNDETERMINED)
        # No singular value lies between the two, and there are residuals to spare.
        if seen - determined < 0.5 < min(determined, self._count - seen):
            self.aim = 0.0
            return False
        step = system.solve(current.residuals, WELL_DETERMINED)
        gain = current.squares - norm(current.residuals + jacobian @ step) ** 2
        return current.squares <= self._count or gain <= determined
