import numpy as np
import pytest
from scipy.optimize import rosen

import cspsa


@pytest.mark.parametrize("method", list(cspsa.optimizers))
@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (rosen, [-100, 100]),
        (lambda x: np.sum(np.exp(np.minimum(x, 500)) - x - 1), [25, 25]),
        (lambda x: 1e7 * (x[0] - 1) ** 2 + (x[1] - 5) ** 2, [0, 0]),
    ],
    ids=["valley", "exponential", "stiff"],
)
def test_a_steep_start_does_not_make_a_poor_point_a_success(method, fun, x0):
    result = cspsa.minimize(fun, x0, method=method, max_evals=1800, rng=0)
    assert not result.success or result.fun < 1e-6
