"""Steady heat conduction in scikit-fem. The inputs are the elements' conductivities."""

from dataclasses import dataclass, replace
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


def _solve(basis: Any, conductivities: FloatArray) -> Any:
    """The temperature of every node, for a unit source and a cold boundary."""
    import skfem
    from skfem.helpers import dot, grad
    from skfem.models.poisson import unit_load

    form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    field = basis.with_element(skfem.ElementTriP0()).interpolate(conductivities)
    system = form.assemble(basis, k=field), unit_load.assemble(basis)
    return skfem.solve(*skfem.condense(*system, D=basis.get_dofs()))


@dataclass(frozen=True)
class _Conduction:
    """The temperature at the node nearest ``place``."""

    refinements: int
    place: tuple[float, float]

    def __call__(self, conductivities: FloatArray) -> float:
        basis = _basis(self.refinements)
        temperatures = _solve(basis, conductivities)
        return float(temperatures[np.argmin(np.hypot(*(basis.mesh.p.T - self.place).T))])


@dataclass(frozen=True)
class _Temperatures:
    """Those of every ``spacing``-th inner node, against the logs of conductivity multipliers."""

    refinements: int
    first: int
    spacing: int

    def __call__(self, logs: FloatArray) -> Any:
        basis = _basis(self.refinements)
        nodes = basis.mesh.interior_nodes()[self.first :: self.spacing]
        return _solve(basis, _STEEL * np.exp(logs))[nodes]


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


def temperatures() -> Simulator:
    """Twenty-five temperatures on the plate of `conduction`, against logs of its conductivities."""
    model = _Temperatures(4, 0, 29)
    plate = conduction()
    return replace(
        plate,
        name="temperatures",
        fun=model,
        x=np.zeros(plate.x.size),
        scale=None,
        precise=model,
        left_out=replace(model, first=14),
    )
