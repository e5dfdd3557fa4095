"""The vector loops that the kernels share.

They are written out because numba's own BLAS is SciPy's, whose threads would fight with NumPy's
over the cores.
"""

from cspsa.core.arrays import FloatArray
from cspsa.core.compiled import helper


@helper
def dot(left: FloatArray, right: FloatArray, count: int) -> float:
    """The inner product of the first ``count`` entries."""
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@helper
def add(target: FloatArray, factor: float, vector: FloatArray, count: int) -> None:
    """target += factor · vector, on the first ``count`` entries."""
    for i in range(count):
        target[i] += factor * vector[i]


@helper
def dot_rows(rows: FloatArray, count: int, vector: FloatArray, out: FloatArray) -> None:
    """out[:count] = rows[:count] @ vector. Four rows share each load of the vector."""
    for j in range(0, count - 3, 4):
        first = second = third = fourth = 0.0
        for i in range(vector.size):
            first += rows[j, i] * vector[i]
            second += rows[j + 1, i] * vector[i]
            third += rows[j + 2, i] * vector[i]
            fourth += rows[j + 3, i] * vector[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = first, second, third, fourth
    for j in range(count - count % 4, count):
        out[j] = dot(rows[j], vector, vector.size)


@helper
def subtract_rows(rows: FloatArray, count: int, weights: FloatArray, target: FloatArray) -> None:
    """target −= weights[:count] @ rows[:count]. Four rows share each store."""
    for j in range(0, count - 3, 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for i in range(target.size):
            target[i] -= (
                a * rows[j, i] + b * rows[j + 1, i] + c * rows[j + 2, i] + d * rows[j + 3, i]
            )
    for j in range(count - count % 4, count):
        add(target, -weights[j], rows[j], target.size)
