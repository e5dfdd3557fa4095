"""The default method, which shares the step, the support and the span between points.

Every point is measured within the span so far, and checked by held-out probes. Of the points that
fail, the worst gets its own step and then a search, which adds to the span. The others then need
one probe for each new direction. Taking the worst first is column pivoting: the span's error is not
amplified at the other points. Once the span is large, a point that fails keeps its slopes and is
probed across the span only, so gradients of full rank cost no more than finite differences.
"""

import math

import numpy as np

from cspsa.blackbox import BlackBox, Steps
from cspsa.blackbox.compose import scattered, survives, together, values_at
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import column_rms, inverse
from cspsa.core.sparse import SparseSolver
from cspsa.differences.base_point import BasePoint
from cspsa.differences.holdout import PROBES
from cspsa.differences.outputs import calibrate_outputs, moved
from cspsa.differences.stencils import FiniteDifferences
from cspsa.jacobian.columns import SIGNIFICANT, locate
from cspsa.subspace.jacobians import Jacobians, stacked
from cspsa.subspace.point import PointJacobian
from cspsa.subspace.span import Span

_SHARE = 0.1  # of rtol, for one gradient: the matrix has twice its error, and a check can be lucky
_WAVE = 128  # points that are measured side by side
_WAVE_BUDGET = 0.25  # of what is left. The rest is kept for the searches that a wave may need
_OTHER_STEP = 4.0  # steps within this factor of each other give much the same error
_BLAME = 30.0  # a residual this many times the error of a step has another cause
_RESTARTS = 2
_PROBES_TO_FIND = 5  # one input, with its derivatives
_SEARCH_OVERHEAD = 16
# Slopes across the span are less accurate than partial derivatives, so they must save something:
_FILL_RANK = 3  # at least this many directions are in hand,
_FILL_SHARE = 0.01  # and this share of the support


class SharedSpan:
    """The Jacobians at ``box.x``. `jacobians` is valid at any time, also after a `Stop`.

    Attributes
    ----------
    failed : int
        Points that were given up because the function kept failing there.
    """

    def __init__(
        self,
        box: BlackBox,
        rtol: float,
        hint: IndexArray,
        solver: str | SparseSolver | None,
        step: float | None,
    ) -> None:
        self._box = box
        self._precision = self._tolerance = _SHARE * rtol
        self._hint = hint
        self._solver = solver
        self._step = step
        self._span = Span()
        self._sites: list[PointJacobian] = []
        self._finished: set[int] = set()
        self._reference: FiniteDifferences | None = None
        self._search_errors: list[FloatArray] = []
        self._widest = 0  # the most inputs that mattered at one point
        self._fill_credit = 1  # fills that passed less those that failed, plus one to start with
        self.failed = 0

    def run(self) -> Steps[None]:
        order = scattered(len(self._box.x))
        while wave := order[: self._wave()]:
            values = yield from values_at([self._box.x[position] for position in wave])
            for position, value in zip(wave, values, strict=True):
                if value is None or not (yield from survives(self._open(position, value))):
                    self.failed += 1
            yield from self._settle()
            del order[: len(wave)]

    def tighten(self, factor: float) -> Steps[None]:
        """Go on to a tolerance that is smaller by ``factor``, as far as the noise allows."""
        self._tolerance *= factor
        for site in self._sites:
            site.searched = False
        self._fill_credit = 0  # the best accuracy is wanted now
        yield from self._settle()

    def jacobians(self) -> Jacobians:
        sites = [s for s in self._sites if s.checked and s.position in self._finished]
        sites.sort(key=lambda site: site.position)
        values = stacked([site.differences.base.value for site in sites])
        rows = np.zeros((*values.shape, self._span.rank))
        for padded, site in zip(rows, sites, strict=True):
            padded[:, : site.rank] = site.rows
        return Jacobians(
            used=np.array([site.position for site in sites], np.int64),
            values=values,
            support=self._span.support,
            basis=self._span.basis,
            rows=rows,
            errors=stacked([site.residual for site in sites]),
            sizes=stacked([site.check.size for site in sites]),
            floors=stacked([np.hypot(site.floor, self._span_error()) for site in sites]),
        )

    def _wave(self) -> int:
        if self._reference is None:
            return 1
        cost = 1 + self._reference.order * (self._span.rank + PROBES)
        return int(max(1, min(_WAVE, _WAVE_BUDGET * self._box.planned / cost)))

    def _open(self, position: int, value: FloatArray) -> Steps[None]:
        x = self._box.x[position]
        if self._reference is None:
            self._reference = yield from calibrate_outputs(
                self._box, x, value, self._precision, self._step
            )
            self._sites.append(PointJacobian(position, self._reference, calibrated=True))
        else:
            differences = moved(self._reference, BasePoint(self._box, x, value))
            self._sites.append(PointJacobian(position, differences))

    def _settle(self) -> Steps[None]:
        """Measure and search until every point passes its check or has had its own search."""
        while True:
            yield from self._measure()
            if not self._sites:
                return
            excess = self._excess()
            self._finished.update(
                s.position for s, e in zip(self._sites, excess, strict=True) if e <= 1
            )
            if excess.max() <= 1:
                return
            worst = self._sites[int(np.argmax(excess))]
            if not (yield from survives(self._improve(worst))):
                self._give_up([worst])

    def _measure(self) -> Steps[None]:
        """Bring up to date every point that has more than noise left to explain."""
        span = self._span
        # Where gradients have little in common, a search is cheaper than the span's directions.
        within = span.rank <= self._search_cost()
        behind = [
            site
            for site in self._sites
            if not site.checked
            or (
                within
                and site.rank < span.rank
                and not (site.filled and site.searched)
                and (site.residual > SIGNIFICANT * site.floor).any()
            )
        ]
        alive = yield from together([survives(s.measure(span, within=within)) for s in behind])
        self._give_up([site for site, ok in zip(behind, alive, strict=True) if not ok])

    def _excess(self) -> FloatArray:
        """By what factor each point fails its check. It is 0 where no more can be done."""
        assert self._reference is not None
        residuals = np.stack([site.residual for site in self._sites])
        floors = np.stack([site.floor for site in self._sites])
        # A borrowed step is no excuse for a floor far above that of the point it came from.
        borrowed = np.array([[not site.calibrated] for site in self._sites])
        floors = np.where(borrowed, np.minimum(floors, 10 * self._reference.error), floors)
        allowed = np.maximum(self._allowed(), SIGNIFICANT * np.hypot(floors, self._span_error()))
        excess = np.where(allowed > 0, residuals * inverse(allowed), 2.0 * (residuals > 0))
        return np.where([site.searched for site in self._sites], 0.0, excess.max(axis=1))

    def _allowed(self) -> FloatArray:
        """Each output's tolerance, from its typical gradient over all points."""
        sizes = [site.check.size for site in self._sites if site.checked]
        return self._tolerance * column_rms(np.stack(sizes))

    def _span_error(self) -> FloatArray | float:
        """What a gradient inherits from the errors of those that make up the span."""
        if not self._search_errors or self._span.rank == self._span.support.size:
            return 0.0
        typical: FloatArray = np.median(self._search_errors, axis=0)
        return typical

    def _search_cost(self) -> int:
        return _SEARCH_OVERHEAD + _PROBES_TO_FIND * self._widest

    def _improve(self, site: PointJacobian) -> Steps[None]:
        if self._worth_filling(site):
            return self._fill(site)
        return self._search(site) if site.calibrated else self._calibrate(site)

    def _worth_filling(self, site: PointJacobian) -> bool:
        """Whether the rest of the support is cheaper than a search, and accurate enough."""
        rank, inputs = self._span.rank, self._span.support.size
        return (
            self._fill_credit > 0
            and not site.filled
            and site.rank == rank >= max(_FILL_RANK, _FILL_SHARE * inputs)
            and 0 < inputs - rank <= self._widest
            and bool((site.floor_after(inputs) <= self._allowed()).all())
        )

    def _fill(self, site: PointJacobian) -> Steps[None]:
        """Probe across the span at the step in hand. If the check fails, a search follows."""
        span = self._span
        rows = yield from site.whole(span)
        error = site.check.residual(site.check.directions(span.support) @ rows.T)
        site.filled = True
        if (error > self._allowed()).any():
            self._fill_credit -= 1
            return
        self._fill_credit += 1
        slack = np.maximum(np.minimum(error, site.floor_after(span.support.size)), site.check.error)
        site.accept(span, span.absorb(span.support, rows, 2 * slack))
        site.searched = True
        self._search_errors.append(slack)

    def _calibrate(self, site: PointJacobian) -> Steps[None]:
        """Find the step at a point that failed. If the old one was to blame, others change too."""
        old, residual = site.differences, site.residual
        new = yield from calibrate_outputs(
            self._box, old.base.x, old.base.value, self._precision, self._step
        )
        failing = [s for s, e in zip(self._sites, self._excess(), strict=True) if e > 1]
        site.restart(new, calibrated=True)
        if not new.noise.any():  # constant here, which says nothing about the step elsewhere
            return
        self._reference = new
        ratio = old.step / new.step
        at_old_step = new.noise / old.step + new.bias * ratio**new.order
        if old.noise.any() and old.order >= new.order and (residual > _BLAME * at_old_step).any():
            return
        for other in failing:
            alike = abs(math.log(other.differences.step / new.step)) < math.log(_OTHER_STEP)
            if not (alike or other.calibrated or other.restarts >= _RESTARTS):
                other.restart(moved(new, other.differences.base))

    def _search(self, site: PointJacobian) -> Steps[None]:
        span, tolerance = self._span, self._allowed()
        known = span.support if span.support.size <= self._search_cost() else span.support[:0]
        index, rows = yield from locate(
            site.check, np.union1d(known, self._hint), tolerance, self._solver
        )
        error = site.check.residual(site.check.directions(index) @ rows.T)
        # A direction that is mostly error costs a probe at every later point, and explains nothing.
        slack = np.minimum(error, site.check.error * math.sqrt(1 + math.sqrt(index.size)))
        site.accept(span, span.absorb(index, rows, 2 * np.maximum(slack, site.check.error)))
        site.searched = True
        self._widest = max(self._widest, int(np.count_nonzero(rows.any(axis=0))))
        self._search_errors.append(slack)

    def _give_up(self, sites: list[PointJacobian]) -> None:
        self.failed += len(sites)
        self._sites = [site for site in self._sites if site not in sites]
