"""The regression's side of the arguments, checked before any entry is read."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.regression import BETA_RULES, Penalty, Regression, regressions
from cspsa.core.sampling import SamplingDesign, sampling_designs

_DIFFERENCE_ORDERS = {"identity": 0, "first-difference": 1, "second-difference": 2}


@dataclass(frozen=True, eq=False)
class Settings:
    regression: Regression
    penalty: Penalty
    beta: float | str


def settings(
    size: int,
    regression: Regression,
    penalty: str | ArrayLike,
    beta: float | str,
    prior: ArrayLike | None,
) -> Settings:
    if isinstance(beta, str):
        beta = checks.choice("beta", beta, BETA_RULES)
    else:
        beta = checks.nonnegative("beta", beta)
    return Settings(regression, Penalty(_matrix(penalty, size), _prior(prior, size)), beta)


def create_pair(
    sampling: str | SamplingDesign, regression: str | Regression, options: Mapping[str, Any] | None
) -> tuple[SamplingDesign, Regression]:
    """The two entries, each with those of ``options`` that are its own."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    options = options or {}
    design_names = _option_names(sampling_designs, sampling)
    regression_names = _option_names(regressions, regression)
    for name in options:
        checks.choice("sampling or regression option", name, design_names + regression_names)
    return (
        sampling_designs.create(sampling, {k: v for k, v in options.items() if k in design_names}),
        regressions.create(regression, {k: v for k, v in options.items() if k in regression_names}),
    )


def _option_names(registry: Any, entry: Any) -> list[str]:
    named = isinstance(entry, str) and entry in registry
    found = registry[entry] if named else registry.create(entry)
    return [field.name for field in dataclasses.fields(found) if field.init]


def _matrix(penalty: str | ArrayLike, size: int) -> FloatArray:
    if isinstance(penalty, str):
        order = _DIFFERENCE_ORDERS[checks.choice("penalty", penalty, _DIFFERENCE_ORDERS)]
        return np.diff(np.eye(size), order, axis=0)
    matrix = checks.real_array(
        "penalty", penalty.toarray() if hasattr(penalty, "toarray") else penalty
    )
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"penalty must be a matrix with {size} columns, one for each basis function, but it "
            f"has shape {matrix.shape}"
        )
    return matrix.copy()


def _prior(prior: ArrayLike | None, size: int) -> FloatArray:
    vector = checks.real_array("prior", 0.0 if prior is None else prior)
    if vector.shape not in ((), (size,)):
        raise ValueError(
            f"prior must have {size} coefficients, one for each basis function, but it has shape "
            f"{vector.shape}"
        )
    return np.full(size, vector)
