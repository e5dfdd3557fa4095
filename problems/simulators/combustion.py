"""Chemical kinetics in Cantera. The inputs are the logs of the reactions' rate multipliers."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems.simulators.simulator import Simulator, per_thread, require

_ATMOSPHERE = 101_325.0
_METHANE = "CH4:1, O2:2, N2:7.52"
_SPECIES = "NO CO OH H2 CH4 N2O NO2 HCN CH2O C2H2 C2H4 C2H6 H O HO2 CH3 CH NH3 HNCO CH3OH"
# Those left out of fits have mole fractions above 1e-10. The absolute tolerance is 1e-15.
_OTHER_SPECIES = "CO2 H2O2 CH2 HCO CH3O CH2OH C2H3 C2H5 HCCO CH2CO N NH NH2 NCO HNO"
_AMMONIA = "example_data/ammonia-CO-H2-Alzueta-2023.yaml"
_NITROGEN_SPECIES = "NO NO2 N2O NH3 NH2 NH N HNO NNH H2 O2 OH H O HO2"
_OTHER_NITROGEN_SPECIES = "H2O2 tHNNH cHNNH NH2OH H2NO HNOH HONO HNO2"
_RESIDENCE, _DURATION = 2e-3, 40e-3  # seconds
_NEVER = 10.0  # seconds: a mixture that has not ignited by then gives NaN
_TIGHT = 1e-12, 1e-20  # the integrator's relative and absolute tolerances, for references


@per_thread
def _gas(mechanism: str) -> Any:
    """The name is a file's, and may end in ``#`` and a phase."""
    import cantera

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of small jumps in the shipped thermodynamic fits
        file, _, phase = mechanism.partition("#")
        return cantera.Solution(file, phase, transport_model=None)


def _with_rates(mechanism: str, logs: FloatArray) -> Any:
    gas = _gas(mechanism)
    for reaction, multiplier in enumerate(np.exp(logs).tolist()):
        gas.set_multiplier(multiplier, reaction)
    return gas


@dataclass(frozen=True)
class _Ignition:
    """The log of the time to reach ``hot`` at constant pressure, interpolated between steps."""

    mechanism: str
    mixture: str
    temperature: float
    atmospheres: float
    hot: float
    sparse: bool = False
    tolerances: tuple[float, float] | None = None

    def __call__(self, logs: FloatArray) -> float:
        import cantera

        gas = _with_rates(self.mechanism, logs)
        gas.TPX = self.temperature, self.atmospheres * _ATMOSPHERE, self.mixture
        reactor: Any
        if self.sparse:
            reactor = cantera.IdealGasConstPressureMoleReactor(gas, clone=False)
        else:
            reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
        network = cantera.ReactorNet([reactor])
        if self.sparse:
            network.derivative_settings = {"skip-third-bodies": True, "skip-falloff": True}
            network.preconditioner = cantera.AdaptivePreconditioner()
        if self.tolerances is not None:
            network.rtol, network.atol = self.tolerances
        while network.time < _NEVER:
            before = network.time, reactor.T
            network.step()
            if self.hot <= reactor.T:
                return math.log(
                    np.interp(self.hot, (before[1], reactor.T), (before[0], network.time))
                )
        return math.nan


class _Feed(NamedTuple):
    mechanism: str
    mixture: str


@dataclass(frozen=True)
class _Stirred:
    """Log mole fractions in a stirred reactor, run on from its nominal burning state."""

    species: tuple[str, ...]
    tolerances: tuple[float, float] | None = None
    feed: ClassVar = _Feed("gri30.yaml", _METHANE)

    def __call__(self, logs: FloatArray) -> Any:
        gas = _stir(self.feed, logs, _burning_state(self.feed), self.tolerances)
        fractions = np.log(gas[self.species].X)
        return fractions if len(self.species) > 1 else float(fractions[0])


class _StirredAmmonia(_Stirred):
    """Ammonia burns too slowly for this reactor, unless it is mixed with hydrogen."""

    feed: ClassVar = _Feed(_AMMONIA, "NH3:0.5, H2:0.5, O2:0.625, N2:2.35")


def _stir(fuel: _Feed, logs: FloatArray, start: Any, tolerances: tuple[float, float] | None) -> Any:
    import cantera

    gas = _with_rates(fuel.mechanism, logs)
    feed = _gas(f"{fuel.mechanism}#")  # a second copy, for the inlet and the exhaust
    feed.TPX = 300.0, _ATMOSPHERE, fuel.mixture
    if start is None:
        gas.TPX = feed.TPX
        gas.equilibrate("HP")
    else:
        gas.TPX = start
    reactor = cantera.IdealGasReactor(gas, clone=False)
    inlet, exhaust = (cantera.Reservoir(feed, clone=False) for _ in range(2))
    inflow = cantera.MassFlowController(inlet, reactor, mdot=lambda _: reactor.mass / _RESIDENCE)
    cantera.PressureController(reactor, exhaust, primary=inflow, K=0.01)
    network = cantera.ReactorNet([reactor])
    if tolerances is not None:
        network.rtol, network.atol = tolerances
    network.advance(_DURATION)
    return reactor.phase


@cache
def _burning_state(fuel: _Feed) -> Any:
    return _stir(fuel, np.zeros(_gas(fuel.mechanism).n_reactions), None, _TIGHT).TPX


def _kinetics(name: str, mechanism: str, model: _Ignition | _Stirred) -> Simulator:
    require("cantera")
    equations = _gas(mechanism).reaction_equations()
    return Simulator(
        name=name,
        package="cantera",
        fun=model,
        x=np.zeros(len(equations)),
        names=equations,
        precise=replace(model, tolerances=_TIGHT),
        step=1e-2,
    )


def _delay(name: str, model: _Ignition) -> Simulator:
    return _kinetics(name, model.mechanism, model)


def ignition() -> Simulator:
    """The ignition delay of methane in air from 1,400 K at 1 atm: GRI-Mech 3.0, 325 reactions."""
    return _delay("ignition", _Ignition("gri30.yaml", _METHANE, 1400.0, 1.0, 1800.0))


def no() -> Simulator:
    """Nitric oxide in a stirred reactor that burns methane: GRI-Mech 3.0, 325 reactions."""
    return _kinetics("no", "gri30.yaml", _Stirred(("NO",)))


def species() -> Simulator:
    """Twenty species in the reactor of `no`."""
    fitted = _kinetics("species", "gri30.yaml", _Stirred(tuple(_SPECIES.split())))
    return replace(fitted, left_out=_Stirred(tuple(_OTHER_SPECIES.split())))


def ammonia_species() -> Simulator:
    """Fifteen species in a stirred reactor that burns ammonia with hydrogen: 281 reactions."""
    fitted = _kinetics(
        "ammonia_species", _AMMONIA, _StirredAmmonia(tuple(_NITROGEN_SPECIES.split()))
    )
    return replace(fitted, left_out=_StirredAmmonia(tuple(_OTHER_NITROGEN_SPECIES.split())))


def hexane() -> Simulator:
    """The ignition delay of n-hexane in air from 1,000 K at 10 atm: 5,336 reactions."""
    mechanism, mixture = "example_data/n-hexane-NUIG-2015.yaml", "NC6H14:1, O2:9.5, N2:35.72"
    whole = _delay("hexane", _Ignition(mechanism, mixture, 1000.0, 10.0, 1400.0, sparse=True))
    return replace(whole, probes=48, step=3e-3)


def ammonia() -> Simulator:
    """The ignition delay of ammonia with hydrogen in air, from 1,300 K at 5 atm."""
    mixture = "NH3:0.9, H2:0.1, O2:0.725, N2:2.73"
    return _delay("ammonia", _Ignition(_AMMONIA, mixture, 1300.0, 5.0, 1700.0))


def dodecane() -> Simulator:
    """The two-stage ignition delay of n-dodecane in air, from 800 K at 20 atm."""
    mechanism, mixture = "nDodecane_Reitz.yaml#nDodecane_IG", "c12h26:1, o2:18.5, n2:69.56"
    return _delay("dodecane", _Ignition(mechanism, mixture, 800.0, 20.0, 1400.0))
