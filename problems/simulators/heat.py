"""Steady heat conduction in scikit-fem. The inputs are the elements' conductivities."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems.simulators.simulator import Simulator, require

_STEEL = 45.0  # W/(m·K)


@cache
def _basis(refinements: int) -> Any:
    import skfem

    return skfem.Basis(skfem.MeshTri.init_lshaped().refined(refinements), skfem.ElementTriP1())


@dataclass(frozen=True)
class _Conduction:
    """The temperature at the node nearest ``place``, for a unit source and a cold boundary."""

    refinements: int
    place: tuple[float, float]

    def __call__(self, conductivities: FloatArray) -> float:
        import skfem
        from skfem.helpers import dot, grad
        from skfem.models.poisson import unit_load

        basis = _basis(self.refinements)
        form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
        field = basis.with_element(skfem.ElementTriP0()).interpolate(conductivities)
        system = form.assemble(basis, k=field), unit_load.assemble(basis)
        temperatures = skfem.solve(*skfem.condense(*system, D=basis.get_dofs()))
        return float(temperatures[np.argmin(np.hypot(*(basis.mesh.p.T - self.place).T))])


def conduction() -> Simulator:
    """A temperature on an L-shaped plate, against 1,536 conductivities. Most of them matter."""
    require("scikit-fem")
    model = _Conduction(4, (-0.25, -0.375))
    x = np.full(_basis(model.refinements).mesh.nelements, _STEEL)
    return Simulator(
        name="conduction",
        package="scikit-fem",
        fun=model,
        x=x,
        scale=x.copy(),
        names=[f"element {k}" for k in range(x.size)],
        precise=model,
        step=1e-4,
    )
