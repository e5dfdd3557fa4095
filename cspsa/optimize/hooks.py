"""The user's ``callback`` and ``prox``, each of which has two signatures."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cspsa.core import checks
from cspsa.core.arrays import FloatArray


class Callback:
    """``callback(x)``, or ``callback(intermediate_result)``, told apart by name as in SciPy."""

    def __init__(self, function: Callable[..., object], shape: tuple[int, ...]) -> None:
        self._function = function
        self._shape = shape
        self.wants_result = set(_parameters("callback", function)) == {"intermediate_result"}

    def stops(self, x: FloatArray, **fields: object) -> bool:
        """Make the call, and say whether it raised StopIteration."""
        point = x.reshape(self._shape).copy()
        try:
            if self.wants_result:
                self._function(intermediate_result=OptimizeResult(x=point, **fields))
            else:
                self._function(point)
        except StopIteration:
            return True
        return False


class Prox:
    """``prox(x)`` or ``prox(x, step)``, as a checked map of flat arrays."""

    def __init__(self, function: Callable[..., Any], shape: tuple[int, ...]) -> None:
        self._function = function
        self._shape = shape
        positional = [
            parameter
            for parameter in _parameters("prox", function).values()
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        ]
        # An optional second parameter is more often a radius or an output array than a step.
        self.takes_step = len(positional) > 1 and (
            positional[1].default is inspect.Parameter.empty or positional[1].name == "step"
        )

    def __call__(self, x: FloatArray, step: float) -> FloatArray:
        if not np.isfinite(x).all():  # divergence, which is not the fault of prox
            return x
        point = x.reshape(self._shape).copy()
        returned = self._function(point, step) if self.takes_step else self._function(point)
        mapped = checks.real_array("prox's result", returned)
        if mapped.shape != self._shape:
            raise ValueError(f"prox must return shape {self._shape}, but returned {mapped.shape}")
        return mapped.flatten()


def _parameters(name: str, function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some compiled functions have no signature
        return {}
