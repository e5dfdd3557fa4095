"""Water networks in EPANET, through wntr. The inputs are properties of the pipes."""

import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems.simulators.simulator import Simulator, per_thread, require

# Codes of the EPANET toolkit.
_LINK_COUNT, _ROUGHNESS, _PRESSURE, _ACCURACY = 2, 2, 11, 1
_PIPES = (0, 1)  # with and without a check valve
_FIRST_GAUGE, _GAUGE_SPACING, _GAUGES = 20, 31, 30  # node indices, spread over the whole of ky4
_FRESH_FLOWS = 10
_TIGHT = 1e-8  # the least relative change of flow at which EPANET lets its iteration stop
_DAY = 24 * 3600


def _wntr() -> Any:
    with np.printoptions():  # importing wntr changes them for the whole process
        import wntr.epanet.toolkit
    return wntr


def _path(network: str) -> str:
    return str(resources.files(_wntr()) / "library" / "networks" / f"{network}.inp")


class _Project:
    """An open EPANET project. The name is the network's, with ``#tight`` for a tight tolerance."""

    def __init__(self, name: str) -> None:
        import ctypes

        network, _, tight = name.partition("#")
        folder = tempfile.TemporaryDirectory()
        weakref.finalize(self, folder.cleanup)
        self.toolkit = toolkit = _wntr().epanet.toolkit.ENepanet()
        toolkit.ENopen(_path(network), str(Path(folder.name, "report")), "")
        toolkit.ENlib.EN_setstatusreport(toolkit._project, 0)
        if tight:  # wntr does not wrap this call
            toolkit.ENlib.EN_setoption(toolkit._project, _ACCURACY, ctypes.c_double(_TIGHT))
        links = range(1, toolkit.ENgetcount(_LINK_COUNT) + 1)
        self.pipes = [link for link in links if toolkit.ENgetlinktype(link) in _PIPES]
        self.roughness = np.array([toolkit.ENgetlinkvalue(k, _ROUGHNESS) for k in self.pipes])

    def pressures(self, roughness: FloatArray, nodes: Iterable[int]) -> FloatArray:
        """Those at time 0. Each solve starts from fresh flows, so it forgets the one before."""
        toolkit = self.toolkit
        for pipe, value in zip(self.pipes, roughness.tolist(), strict=True):
            toolkit.ENsetlinkvalue(pipe, _ROUGHNESS, value)
        toolkit.ENopenH()
        try:
            toolkit.ENinitH(_FRESH_FLOWS)
            toolkit.ENrunH()
            return np.array([toolkit.ENgetnodevalue(node, _PRESSURE) for node in nodes])
        finally:
            toolkit.ENcloseH()


_project = per_thread(_Project)


@per_thread
def _model(network: str) -> Any:
    return _wntr().network.WaterNetworkModel(_path(network))


@dataclass(frozen=True)
class _Snapshot:
    """The pressure at one node at time 0, in single precision, as EPANET's files hold it."""

    network: str
    node: int
    precise: bool = False

    def __call__(self, roughness: FloatArray) -> float:
        project = _project(self.network + "#tight" * self.precise)
        (pressure,) = project.pressures(roughness, [self.node])
        return float(pressure if self.precise else np.float32(pressure))


@dataclass(frozen=True)
class _Gauges:
    """As `_Snapshot` at several nodes, against the logs of the roughnesses' multipliers."""

    network: str
    nodes: range
    precise: bool = False

    def __call__(self, logs: FloatArray) -> Any:
        project = _project(self.network + "#tight" * self.precise)
        pressures = project.pressures(project.roughness * np.exp(logs), self.nodes)
        return pressures if self.precise else pressures.astype(np.float32)


@dataclass(frozen=True)
class _Day:
    """The pressure at one node after a day of pump controls, through EPANET's own files."""

    network: str
    node: str
    precise: bool = False

    def __call__(self, diameters: FloatArray) -> float:
        wntr = _wntr()
        model = _model(self.network)
        for (_, pipe), value in zip(model.pipes(), diameters.tolist(), strict=True):
            pipe.diameter = value
        model.options.time.duration = _DAY
        model.options.hydraulic.accuracy = _TIGHT if self.precise else 1e-3
        with tempfile.TemporaryDirectory() as folder:
            results = wntr.sim.EpanetSimulator(model).run_sim(str(Path(folder, "run")))
        return float(results.node["pressure"].loc[_DAY, self.node])


def _network(name: str, model: _Snapshot | _Gauges | _Day, x: FloatArray, step: float) -> Simulator:
    return Simulator(
        name=name,
        package="wntr",
        fun=model,
        x=x,
        scale=np.abs(x),
        names=[f"pipe {pipe}" for pipe in _model(model.network).pipe_name_list],
        precise=replace(model, precise=True),
        step=step,
    )


def _snapshot(network: str, node: int) -> Simulator:
    require("wntr")
    roughness = _project(network).roughness.copy()
    return _network(network.lower(), _Snapshot(network, node), roughness, 1e-2)


def pressures() -> Simulator:
    """Thirty pressures in the network of `ky4`, against the logs of its roughness multipliers.

    The nodes that are left out lie halfway between these, in the network's numbering.
    """
    require("wntr")
    fitted, others = (
        _Gauges("ky4", range(first, first + _GAUGES * _GAUGE_SPACING, _GAUGE_SPACING))
        for first in (_FIRST_GAUGE, _FIRST_GAUGE - _GAUGE_SPACING // 2)
    )
    logs = np.zeros(len(_project("ky4").pipes))
    return replace(_network("pressures", fitted, logs, 1e-2), scale=None, left_out=others)


def ky4() -> Simulator:
    """The pressure at the 500th node of a Kentucky network, against 1,156 roughnesses."""
    return _snapshot("ky4", 500)


def ky10() -> Simulator:
    """The pressure at the 300th node of another Kentucky network, against its roughnesses."""
    return _snapshot("ky10", 300)


def net6() -> Simulator:
    """The pressure at the 1,500th node of EPANET's Net6, against 3,829 roughnesses."""
    return _snapshot("Net6", 1500)


def net3() -> Simulator:
    """The pressure at node 123 of EPANET's Net3 after 24 hours, against 117 diameters."""
    require("wntr")
    pipes = _wntr().network.WaterNetworkModel(_path("Net3")).pipes()
    return _network("net3", _Day("Net3", "123"), np.array([p.diameter for _, p in pipes]), 3e-3)
