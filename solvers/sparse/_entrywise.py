"""The steps of a proximal iteration, each in one pass. NumPy's would cost as much as a product.

A complex vector is given as ``pairs`` of its real and imaginary parts.
"""

import math

from cspsa.core.arrays import FloatArray
from cspsa.core.compiled import kernel


@kernel
def shrink(u: FloatArray, threshold: float, pairs: bool, nonnegative: bool, x: FloatArray) -> float:
    """Write u, moved towards zero by ``threshold``, and return the ℓ₁ norm of that."""
    size = 0.0
    if pairs:
        for k in range(u.size // 2):
            length = math.sqrt(u[2 * k] ** 2 + u[2 * k + 1] ** 2)
            left = max(length - threshold, 0.0)
            share = left / max(length, threshold)
            x[2 * k], x[2 * k + 1], size = share * u[2 * k], share * u[2 * k + 1], size + left
    else:
        for j in range(u.size):
            left = max((u[j] if nonnegative else abs(u[j])) - threshold, 0.0)
            x[j], size = math.copysign(left, u[j]) + 0.0, size + left
    return size


@kernel
def greatest_pull(correlations: FloatArray, pairs: bool, nonnegative: bool) -> float:
    most = 0.0
    if pairs:
        for k in range(correlations.size // 2):
            most = max(most, correlations[2 * k] ** 2 + correlations[2 * k + 1] ** 2)
        return math.sqrt(most)
    for value in correlations:
        most = max(most, value if nonnegative else abs(value))
    return most


@kernel
def forward(
    x: FloatArray,
    step: float,
    slope: FloatArray,
    u: FloatArray,
    image: FloatArray,
    move: FloatArray,
) -> float:
    """Write x + step·slope and its difference from u, and return the square of that."""
    square = 0.0
    for j in range(x.size):
        image[j] = x[j] + step * slope[j]
        move[j] = image[j] - u[j]
        square += move[j] ** 2
    return square
