"""Nesterov's accelerated descent on estimated gradients (Borkar et al., 2018, Section 3.3).

z⁺ = x − a(k)·ĝ(x),    x⁺ = z⁺ + (λₖ − 1)/λₖ₊₁ · (z⁺ − z),    λₖ₊₁ = (1 + √(1 + 4λₖ²))/2
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cspsa.optimize.contract import optimizers
from cspsa.optimize.descent import Descent


@optimizers.register("nesterov")
@dataclass(frozen=True, kw_only=True)
class Nesterov(Descent):
    """`Descent` with momentum, and the same options.

    With a calibrated step, the momentum starts afresh whenever it points uphill.
    """

    def _momenta(self) -> Iterator[float]:
        lam = 1.0  # from the paper's 0, the first step would go nowhere
        while True:
            following = (1 + math.sqrt(1 + 4 * lam**2)) / 2
            yield (lam - 1) / following
            lam = following
