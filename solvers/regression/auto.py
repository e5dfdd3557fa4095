"""The default regression."""

from dataclasses import dataclass

from cspsa.core.regression import regressions
from cspsa.solvers.regression.tikhonov import Tikhonov


@regressions.register("auto")
@dataclass(frozen=True)
class Default(Tikhonov):
    """`tikhonov`, whose β means the same under every sampling design and budget."""
