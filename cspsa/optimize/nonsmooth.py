"""SPSA for functions with kinks (Gerencsér, Kozmann and Vágó)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cspsa.blackbox import evaluate
from cspsa.optimize.contract import Iterate, Search, Stopping, Task, optimizers
from cspsa.optimize.perturbation import calibrate, signs, units


@optimizers.register("nonsmooth-spsa")
@dataclass(frozen=True, kw_only=True)
class NonsmoothSPSA(Stopping):
    """SPSA on values that are smoothed by a random shift."""

    default_max_evals: ClassVar[int] = 20_000

    def optimize(self, task: Task) -> Search:
        n, unit = task.box.n, units(task)
        land = yield from calibrate(task)
        x, stride, power = task.x, 0.7 * land.stride, land.slope**2
        path, memory = np.zeros(n), 1 / (2 + math.sqrt(n))
        while True:
            centre = x + stride * unit * (2 * task.rng.beta(3, 3, n) - 1)
            direction = signs(task.rng, n)
            move = stride * unit * direction
            ahead, behind = yield from evaluate(centre + move, centre - move)
            slope = (ahead - behind) / (2 * stride)
            if math.isnan(slope) or slope == 0:
                continue
            power += (slope**2 - power) / 20
            pull = slope / math.sqrt(power)
            x = task.project(x - pull * move, stride / math.sqrt(power))
            path = (1 - memory) * path + math.sqrt(memory * (2 - memory)) * np.sign(
                pull
            ) * direction
            stride *= math.exp(memory / 2 * (path @ path / n - 1))
            yield Iterate(x, noise=land.noise)
