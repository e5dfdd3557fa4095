"""Simultaneous perturbation of Gaussian rows: Algorithm 1 of Borkar et al. (2018).

Each of the k probes goes along a signed sum of all m rows of A. With Δ the k by m matrix of those
signs, the slopes are u = ΔAg. Both designs spend the same evaluations, and read u differently.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from cspsa.core.arrays import EPS, FloatArray
from cspsa.core.norms import norm
from cspsa.measurement.contract import Plan, System, designs
from cspsa.measurement.rows import NORMAL_PEAK, Stored, random_signs


class _Simultaneous(Stored, ABC):
    def plan(self, n: int, m: int, repeats: int | None, rng: np.random.Generator) -> Plan:
        count = repeats or m
        A = rng.standard_normal((m, n))
        signs = random_signs(rng, (count, m))
        return Plan(
            count=count,
            direction=lambda k: signs[k] @ A,
            assemble=partial(self._assemble, A, signs),
            rms=math.sqrt(m),
            peak=NORMAL_PEAK * math.sqrt(m),
        )

    @abstractmethod
    def _assemble(
        self, A: FloatArray, signs: FloatArray, u: FloatArray, error: float
    ) -> System: ...


@designs.register("sp-averaged")
@dataclass(frozen=True)
class Averaged(_Simultaneous):
    """Algorithm 1 as printed: y = Δᵀu/k, with the cross-talk between rows treated as noise."""

    def _assemble(self, A: FloatArray, signs: FloatArray, u: FloatArray, error: float) -> System:
        k, m = signs.shape
        y = u @ signs / k
        # The cross-talk has mean square (m − 1)‖Ag‖²/k, and ‖y‖² is that plus ‖Ag‖².
        cross_talk = norm(y) * math.sqrt((m - 1) / (k + m - 1))
        return System(A, y, math.hypot(cross_talk, error * math.sqrt(m / k)))


@designs.register("sp-exact")
@dataclass(frozen=True)
class Exact(_Simultaneous):
    """Algorithm 1's probes with no cross-talk: for Δ = UΣVᵀ, the system VᵀAg = Σ⁻¹Uᵀu."""

    def _assemble(self, A: FloatArray, signs: FloatArray, u: FloatArray, error: float) -> System:
        U, singular, Vt = np.linalg.svd(signs, full_matrices=False)
        keep = singular > math.sqrt(EPS) * singular[0]  # small sign matrices are often singular
        return System(
            Vt[keep] @ A, u @ U[:, keep] / singular[keep], error * norm(1 / singular[keep])
        )
