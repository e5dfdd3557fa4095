"""AC power flow in PYPOWER. The inputs are the loads that are not zero, real and then reactive."""

import importlib
import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems.simulators.simulator import Simulator, require

_LOADS = [2, 3]  # the columns of real and reactive demand in a case's table of buses
_VOLTAGE = [7, 8]  # and those of magnitude and angle


class _Grid:
    """A case in PYPOWER's internal form, with its admittances and its nominal solution."""

    def __init__(self, case: str) -> None:
        from pypower.bustypes import bustypes
        from pypower.ext2int import ext2int
        from pypower.makeYbus import makeYbus

        data = ext2int(getattr(importlib.import_module(f"pypower.{case}"), case)())
        self.base, self.branch = data["baseMVA"], data["branch"]
        self._bus, self._gen = data["bus"], data["gen"]
        self._types = bustypes(self._bus, self._gen)
        self.load_buses = self._types[2]  # those whose voltage no generator holds
        self._admittance, self.from_end, _ = makeYbus(self.base, self._bus, self.branch)
        self._kinds, self._buses = np.nonzero(self._bus[:, _LOADS].T)
        self.loads = self._bus[self._buses, np.take(_LOADS, self._kinds)]
        numbers = data["order"]["bus"]["i2e"][self._buses]
        self.names = [
            f"{'PQ'[k]} at bus {b:.0f}" for k, b in zip(self._kinds, numbers, strict=True)
        ]

        magnitude, degrees = self._bus[:, _VOLTAGE].T
        magnitude[self._gen[:, 0].astype(int)] = self._gen[:, 5]  # the generators' set points
        self._start = magnitude * np.exp(1j * np.radians(degrees))
        self._start = self.solve(self.loads, 1e-8)

    def solve(self, loads: FloatArray, tolerance: float) -> Any:
        """The complex voltages by Newton's method, or NaN if that does not converge."""
        from pypower.makeSbus import makeSbus
        from pypower.newtonpf import newtonpf
        from pypower.ppoption import ppoption

        bus = self._bus.copy()
        bus[self._buses, np.take(_LOADS, self._kinds)] = loads
        injections = makeSbus(self.base, bus, self._gen)
        options = ppoption(VERBOSE=0, PF_TOL=tolerance)
        voltages, converged, _ = newtonpf(
            self._admittance, injections, self._start.copy(), *self._types, options
        )
        return voltages if converged else voltages * math.nan


_grid = cache(_Grid)


@dataclass(frozen=True)
class _PowerFlow:
    case: str
    output: Literal["voltage", "angle", "flow"]
    index: int
    tolerance: float = 1e-8  # PYPOWER's default

    def __call__(self, loads: FloatArray) -> float:
        grid = _grid(self.case)
        voltages = grid.solve(loads, self.tolerance)
        if self.output == "flow":
            start = voltages[int(grid.branch[self.index, 0])]
            return float(grid.base * abs(start * (grid.from_end @ voltages)[self.index].conj()))
        voltage = voltages[self.index]
        return float(abs(voltage) if self.output == "voltage" else np.angle(voltage, deg=True))


@dataclass(frozen=True)
class _Voltages:
    """The voltages of every ``spacing``-th load bus, against the logs of the loads' multipliers."""

    case: str
    first: int
    spacing: int
    tolerance: float = 1e-8

    def __call__(self, logs: FloatArray) -> Any:
        grid = _grid(self.case)
        voltages = grid.solve(grid.loads * np.exp(logs), self.tolerance)
        return np.abs(voltages[grid.load_buses[self.first :: self.spacing]])


def _power_flow(model: _PowerFlow) -> Simulator:
    require("pypower")
    grid = _grid(model.case)
    return Simulator(
        name=model.output,
        package="pypower",
        fun=model,
        x=grid.loads.copy(),
        scale=np.abs(grid.loads),
        names=grid.names,
        precise=replace(model, tolerance=1e-11),
        step=1e-3,
    )


def voltage() -> Simulator:
    """The voltage of bus 100 of the IEEE 300-bus case, counted from 0, against 374 loads."""
    return _power_flow(_PowerFlow("case300", "voltage", 100))


def flow() -> Simulator:
    """The apparent power into branch 100 of the same case."""
    return _power_flow(_PowerFlow("case300", "flow", 100))


def angle() -> Simulator:
    """The phase angle of bus 20 of the IEEE 118-bus case, in degrees, against its loads."""
    return _power_flow(_PowerFlow("case118", "angle", 20))


def voltages() -> Simulator:
    """The voltages of 26 load buses of the 300-bus case, against the logs of load multipliers."""
    require("pypower")
    model = _Voltages("case300", 0, 9)
    grid = _grid(model.case)
    return Simulator(
        name="voltages",
        package="pypower",
        fun=model,
        x=np.zeros(grid.loads.size),
        names=grid.names,
        precise=replace(model, tolerance=1e-11),
        step=1e-3,
        left_out=replace(model, first=4),
    )
