"""Functions of any size, most of them with sparse gradients."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from cspsa.core.arrays import FloatArray
from cspsa.problems.optimization.problem import OptimizationProblem


def distance(n: int = 10_000, s: int = 10, *, seed: int = 0) -> OptimizationProblem:
    """Σcᵢ(xᵢ − vᵢ)² from 0. c is uniform on (0, 1), and so are the s non-zeros of v."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(size=n)
    target = np.zeros(n)
    target[rng.choice(n, s, replace=False)] = rng.uniform(size=s)

    def fun(x: FloatArray) -> float:
        return float(weights @ (x - target) ** 2)

    return OptimizationProblem(fun, np.zeros(n), 0.0, fun, lambda x: 2 * weights * (x - target), s)


def equation_15(n: int = 25_000, s: int = 3, *, seed: int = 0) -> OptimizationProblem:
    """Eq. 15 of Borkar et al.: ‖u‖⁶ + ‖v‖⁴ + uᵀv, with u = M₁ᵀx and v = M₂ᵀx.

    M₁ and M₂ are n by 3, with s standard normal entries in each column, all in different rows.
    The start is standard normal.

    u and v are free, so at the minimum they are opposed, with 6‖u‖⁵ = ‖v‖ and 4‖v‖³ = ‖u‖. Then
    ‖u‖¹⁴ = 1/864, and the least value is −3.5‖u‖⁶.
    """
    rng = np.random.default_rng(seed)
    rows = rng.choice(n, (2, 3, s), replace=False)
    entries = rng.standard_normal((2, 3, s))

    def fun(x: FloatArray) -> float:
        u, v = (entries * x[rows]).sum(axis=2)
        return float((u @ u) ** 3 + (v @ v) ** 2 + u @ v)

    def gradient(x: FloatArray) -> FloatArray:
        u, v = (entries * x[rows]).sum(axis=2)
        outer = np.stack([6 * (u @ u) ** 2 * u + v, 4 * (v @ v) * v + u])
        result = np.zeros(n)
        result[rows] = entries * outer[..., np.newaxis]
        return result

    minimum = -3.5 * 864 ** (-3 / 7)
    return OptimizationProblem(fun, rng.standard_normal(n), minimum, fun, gradient, 6 * s)


def moving_support(n: int = 2_000, s: int = 20, *, seed: int = 0) -> OptimizationProblem:
    """The sum of the s largest xᵢ², from a standard normal start. Each step changes the support."""

    def fun(x: FloatArray) -> float:
        return float(np.partition(x * x, -s)[-s:].sum())

    def gradient(x: FloatArray) -> FloatArray:
        largest = np.argpartition(np.abs(x), -s)[-s:]
        result = np.zeros(n)
        result[largest] = 2 * x[largest]
        return result

    x0 = np.random.default_rng(seed).standard_normal(n)
    return OptimizationProblem(fun, x0, 0.0, fun, gradient, s, unimodal=True)


def rosenbrock(n: int = 50, *, seed: int = 0) -> OptimizationProblem:
    """Rosenbrock's chained valley, from (−1.2, 1, −1.2, …) plus normal offsets of 0.1."""

    def fun(x: FloatArray) -> float:
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    x0 = np.resize([-1.2, 1.0], n) + 0.1 * np.random.default_rng(seed).standard_normal(n)
    return OptimizationProblem(fun, x0, 0.0, fun, optimize.rosen_der, n)


def noisy_sparse(
    n: int = 1_000, s: int = 10, noise: float = 1e-3, *, seed: int = 0
) -> OptimizationProblem:
    """Σcᵢ(xᵢ − vᵢ)² over s of the variables, from 0, with normal noise in each value.

    c and |v| are uniform on (0.5, 1.5). The noise is a seeded stream, so make a new problem for
    each run.
    """
    rng = np.random.default_rng(seed)
    support = rng.choice(n, s, replace=False)
    weights = rng.uniform(0.5, 1.5, s)
    target = rng.uniform(0.5, 1.5, s) * rng.choice([-1, 1], s)

    def true_value(x: FloatArray) -> float:
        return float(weights @ (x[support] - target) ** 2)

    def fun(x: FloatArray) -> float:
        return true_value(x) + noise * rng.standard_normal()

    def gradient(x: FloatArray) -> FloatArray:
        result = np.zeros(n)
        result[support] = 2 * weights * (x[support] - target)
        return result

    return OptimizationProblem(fun, np.zeros(n), 0.0, true_value, gradient, s, noisy=True)


def noisy_distance(
    n: int = 1_000, s: int = 10, noise: float = 1e-3, *, seed: int = 0
) -> OptimizationProblem:
    """`distance` plus normal noise. Unlike in `noisy_sparse`, every variable has curvature."""
    exact = distance(n, s, seed=seed)
    rng = np.random.default_rng([seed, 1])
    return replace(exact, fun=lambda x: exact.fun(x) + noise * rng.standard_normal(), noisy=True)


def absolute_sum(n: int = 100, *, seed: int = 0) -> OptimizationProblem:
    """Σ|xᵢ| from a standard normal start, the example of Gerencsér, Kozmann and Vágó."""

    def fun(x: FloatArray) -> float:
        return float(np.abs(x).sum())

    x0 = np.random.default_rng(seed).standard_normal(n)
    return OptimizationProblem(fun, x0, 0.0, fun, np.sign, n, unimodal=True)


def noisy_inert(
    n: int = 1_000, s: int = 10, noise: float = 1e-3, *, seed: int = 0
) -> OptimizationProblem:
    """Σcᵢφ(zᵢ), with z = R(x − v) over s of the variables, from 0, with normal noise in each value.

    φ(z) = 2(eᶻ − z − 1) is z² near its minimum, but its third and fourth derivatives equal its
    second, so a long difference step is biased. R is a random rotation, and c and |v| are uniform
    on (0.5, 1.5). The other variables have no effect. Make a new problem for each run.
    """
    return _exponential_bowl(n, s, noise, seed, curved=False)


def noisy_curved(
    n: int = 1_000, s: int = 10, noise: float = 1e-3, *, seed: int = 0
) -> OptimizationProblem:
    """`noisy_inert` plus wⱼφ(±xⱼ) for each other variable, with w uniform on (0, 1).

    Those start at their best values, so only s variables need to move.
    """
    return _exponential_bowl(n, s, noise, seed, curved=True)


def _exponential_bowl(
    n: int, s: int, noise: float, seed: int, *, curved: bool
) -> OptimizationProblem:
    rng = np.random.default_rng(seed)
    support = rng.choice(n, s, replace=False)
    target = rng.uniform(0.5, 1.5, s) * rng.choice([-1, 1], s)
    rotation = np.linalg.qr(rng.standard_normal((s, s))).Q
    weights = rng.uniform(0.5, 1.5, s)
    others = np.setdiff1d(np.arange(n), support) if curved else np.empty(0, int)
    weights = np.concatenate([weights, rng.uniform(size=others.size)])
    signs = rng.choice([-1.0, 1.0], others.size)

    def arguments(x: FloatArray) -> FloatArray:
        return np.concatenate([rotation @ (x[support] - target), signs * x[others]])

    def true_value(x: FloatArray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            z = arguments(x)
            return float(2 * weights @ (np.expm1(z) - z))

    def fun(x: FloatArray) -> float:
        return true_value(x) + noise * rng.standard_normal()

    def gradient(x: FloatArray) -> FloatArray:
        slopes = 2 * weights * np.expm1(arguments(x))
        result = np.zeros(n)
        result[support], result[others] = slopes[:s] @ rotation, signs * slopes[s:]
        return result

    return OptimizationProblem(
        fun, np.zeros(n), 0.0, true_value, gradient, s, noisy=True, unimodal=True
    )
