"""Least-squares problems that need no other package. Each has a solution with no residual."""

from functools import partial

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems import jacobians
from cspsa.problems.fitting.problem import FitProblem, Misfit

_SAMPLES_PER_PEAK = 12


def peaks(n: int = 9, *, seed: int = 0) -> FitProblem:
    """The heights, shifts and log widths of n/3 overlapping Gaussian peaks, from their sum."""
    count, rest = divmod(n, 3)
    if rest:
        raise ValueError(f"n must be a multiple of 3, not {n}")
    model = partial(_spectrum, np.linspace(-1, count, _SAMPLES_PER_PEAK * count))
    x0 = np.repeat([1.0, 0.0, -1.0], count)
    truth = x0 + np.random.default_rng(seed).uniform(-0.25, 0.25, n)
    return FitProblem(name="peaks", fun=Misfit(model, model(truth)), x0=x0, truth=truth)


def bratu(n: int = 100, *, seed: int = 0) -> FitProblem:
    """The square sparse system of `jacobians.stencil`, from zero. n must be a square."""
    return FitProblem(
        name="bratu", fun=jacobians.stencil(jacobians.side_of(n), seed=seed).fun, x0=np.zeros(n)
    )


def _spectrum(places: FloatArray, x: FloatArray) -> FloatArray:
    heights, shifts, log_widths = x.reshape(3, -1)
    distances = (places[:, None] - np.arange(heights.size) - shifts) * np.exp(-log_widths)
    return np.asarray(np.exp(-(distances**2) / 2) @ heights)
