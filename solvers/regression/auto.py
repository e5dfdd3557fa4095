"""The default regression."""

from dataclasses import dataclass, replace

import numpy as np

from cspsa.core.regression import Fit, RegressionRequest, regressions
from cspsa.core.regression.model import LEAST_SURPLUS, Model
from cspsa.solvers.regression.plain import Plain
from cspsa.solvers.regression.tikhonov import Tikhonov

# Collinearity multiplies a coefficient's variance by its inflation factor. Above this it is severe.
_SEVERE_INFLATION = 1e3
# A regression has a few such columns, as an intercept and a year are, and its user wants them left
# alone. In a discretised ill-posed problem nearly all are so.
_FEW_COLUMNS = 10
# Even then, least squares stands if noise is at most this share of its answer.
_MILD_NOISE = 0.3
_RIDGE = (
    "The columns are too collinear for ordinary least squares, so this is a ridge regression, "
    "whose bias the error bars leave out. Refit with beta=0 to do without it."
)


@regressions.register("auto")
@dataclass(frozen=True)
class Default(Tikhonov):
    """`tikhonov`, or ordinary least squares for unrelated columns, unless that is ill-posed."""

    def fit(self, request: RegressionRequest) -> Fit:
        model = request.estimate.model
        # Where G is estimated entry by entry, the equations are not those of the model.
        unrelated = request.penalty.optional and model.transform is None
        if not (unrelated and request.beta in ("auto", 0)):
            return super().fit(request)
        ordinary = Plain().fit(request)
        if request.beta == 0 or _well_posed(model, ordinary, request.noise):
            return ordinary
        ridge = super().fit(request)
        return replace(ridge, note=f"{ridge.note} {_RIDGE}".strip())


def _well_posed(model: Model, fit: Fit, noise: float | None) -> bool:
    assert fit.gain is not None
    norms = np.linalg.norm(model.matrix, axis=0)
    unit_variances = np.sum(fit.gain**2, axis=1)  # of the coefficients, under unit noise
    inflation = norms**2 * unit_variances
    if np.sum(inflation > _SEVERE_INFLATION) <= _FEW_COLUMNS:
        return True
    surplus = model.observations - len(norms)
    if noise is not None and model.row_weight is not None:
        variance = noise**2 * model.row_weight
    elif surplus >= LEAST_SURPLUS:
        variance = model.leftover / surplus
    else:
        return False
    excess = variance * unit_variances - (_MILD_NOISE * fit.coefficients) ** 2
    # In the coefficients' own units, and in those of b.
    return bool(excess.sum() <= 0 and excess @ norms**2 <= 0)
