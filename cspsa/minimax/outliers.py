"""A first, robust grouping of signals, and the fences beyond which they are outliers.

A min-max centre follows its farthest signal, so it cannot be used to judge that signal. Outliers
are judged from each group's coordinate-wise median, which a minority cannot move far.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cspsa.core.arrays import BoolArray, FloatArray, IndexArray
from cspsa.minimax.distance import Distortion, distance_table

_SAMPLE_ROWS = 1000  # seeding takes all pairwise distances, so it works on a sample
_SAMPLED_PER_GROUP = 5  # the sample grows until it holds this many of the smallest group
_MAX_SAMPLE_ROWS = 4000
_BAD_LUCK = 0.6  # a sample may hold only this share of what a group should have in it
_STRAY_THRESHOLD = 6.0  # robust deviations, whatever the user's threshold for outliers
_REACH_PENALTY = 1.25  # at 1 an artefact can tie with a group, and at 2 nearby groups are missed
_MEDIAN_ROUNDS = 20
_STRAY = -1
_SMALL_GROUP = 10  # fewer signals than this can be close together by chance
_MAD_TO_DEVIATION = 1.4826  # for a normal distribution
# In many dimensions or small groups the distances can be nearly equal, and their spread then
# says little. It counts as at least this share of their median.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class Fences:
    """A ball around the median of each group. Outside that of its nearest median is an outlier."""

    distortion: Distortion
    medians: FloatArray
    limits: FloatArray

    @classmethod
    def around(
        cls, medians: FloatArray, signals: FloatArray, distortion: Distortion, threshold: float
    ) -> Self:
        """Set each limit ``threshold`` robust deviations above the group's median distance."""
        groups, distances = _group(signals, medians, distortion)
        limits = np.array([_limit(distances[groups == j], threshold) for j in range(len(medians))])
        # A small group's own spread is uncertain, so it gets the common limit at least, widened.
        widening = np.sqrt(_SMALL_GROUP / np.bincount(groups[groups != _STRAY]))
        small = widening > 1
        limits[small] = widening[small] * np.maximum(limits[small], _limit(distances, threshold))
        return cls(distortion, medians, limits)

    def sort(self, signals: FloatArray) -> tuple[IndexArray, BoolArray]:
        """Each signal's group, and whether it is an outlier."""
        table = distance_table(self.distortion, signals, self.medians)
        groups = table.argmin(axis=1)
        return groups, table.min(axis=1) > self.limits[groups]


def group_medians(
    signals: FloatArray, k: int, min_size: int, distortion: Distortion, rng: np.random.Generator
) -> FloatArray:
    """The medians of k groups, each of which is the nearest to some signal."""
    if k == 1:
        return _median(signals)[np.newaxis]
    wanted = max(_SAMPLE_ROWS, _SAMPLED_PER_GROUP * len(signals) // min_size)
    size = min(len(signals), max(min(wanted, _MAX_SAMPLE_ROWS), k))
    sample = signals if size == len(signals) else rng.choice(signals, size, replace=False)
    share = 1.0 if size == len(signals) else _BAD_LUCK * size / len(signals)
    neighbours = max(min(min_size, 2), round(share * min_size))
    medians = sample[_seeds(distance_table(distortion, sample, sample), k, neighbours)]
    groups, _ = _group(sample, medians, distortion)
    for _ in range(_MEDIAN_ROUNDS):
        moved = np.array([_median(sample[groups == group]) for group in range(k)])
        regrouped = _group(sample, moved, distortion)[0]
        if not np.isin(np.arange(k), regrouped).all():
            break
        medians, groups, before = moved, regrouped, groups
        if np.array_equal(groups, before):
            break
    return medians


def _group(
    signals: FloatArray, medians: FloatArray, distortion: Distortion
) -> tuple[IndexArray, FloatArray]:
    """Each signal's nearest median, or `_STRAY`, and its distance from that median.

    A stray is unusually far from its median, and farther than another median is. Artefacts that
    happen to lie on a small group's side could otherwise outnumber it.
    """
    table = distance_table(distortion, signals, medians)
    groups, distances = table.argmin(axis=1), table.min(axis=1)
    apart = distance_table(distortion, medians, medians)
    np.fill_diagonal(apart, np.inf)
    closest = np.full(len(medians), np.inf)  # a group always keeps its closest signal
    np.minimum.at(closest, groups, distances)
    reach = np.maximum(apart.min(axis=0), closest).clip(min=_limit(distances, _STRAY_THRESHOLD))
    return np.where(distances > reach[groups], _STRAY, groups), distances


def _seeds(table: FloatArray, k: int, neighbours: int) -> list[int]:
    """Farthest-first seeding in which a signal must have company to count as far.

    A signal's reach is the radius that holds ``neighbours`` signals, itself included. A lone
    artefact is about as far from the seeds as its reach, and so scores below every real group.
    """
    reach = np.partition(table, neighbours - 1, axis=0)[neighbours - 1]
    seeds = [int(reach.argmin())]
    while len(seeds) < k:
        nearest = table[:, seeds].min(axis=1)
        distinct = nearest > table.diagonal()
        if not distinct.any():
            raise ValueError(f"k={k} is too many: found only {len(seeds)} distinct signals")
        seeds.append(int(np.where(distinct, nearest - _REACH_PENALTY * reach, -np.inf).argmax()))
    return seeds


def _median(signals: FloatArray) -> FloatArray:
    columns = signals.T.copy()  # selection is several times as fast along contiguous memory
    median: FloatArray = np.median(columns, axis=1, overwrite_input=True)
    return median


def _limit(distances: FloatArray, threshold: float) -> float:
    if threshold == np.inf:
        return np.inf
    typical = float(np.median(distances))
    spread = _MAD_TO_DEVIATION * float(np.median(np.abs(distances - typical)))
    return typical + threshold * max(spread, _LEAST_SPREAD * abs(typical))
