"""A curve's moments and quantiles at each of its points, over the runs that reach that point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from strewn.tasks.arrays import Floats, Json
from strewn.tasks.estimators.base import Analysis, CaseRuns, Estimator, Statistic, known
from strewn.tasks.estimators.quantiles import Bracket, quantiles
from strewn.tasks.statistics.plans import ColumnProbe, Plan
from strewn.tasks.statistics.sample import Column, Quantity, Sample

_Along = tuple[float | None, ...]
_AT_ONCE = 100  # points that a weighted design estimates together


@dataclass(frozen=True)
class Envelope:
    axis: str
    at: tuple[float, ...]
    runs: tuple[int, ...]
    mean: _Along
    std: _Along
    min: _Along  # only a sample has this, and the next two
    max: _Along
    quantiles: Mapping[float, _Along]  # by level
    unit: str | None
    axis_unit: str | None


@dataclass(frozen=True)
class Envelopes(Statistic):
    by_curve: Mapping[str, Envelope]

    def to_dict(self) -> Json:
        def entry(each: Envelope) -> Json:
            return vars(each) | {"quantiles": {repr(k): x for k, x in each.quantiles.items()}}

        return {"curves": {name: entry(each) for name, each in self.by_curve.items()}}


class _ByPoint(Column):
    def read(self, sample: Sample) -> Floats:
        return np.ascontiguousarray(sample.arrays[self.name].T)


@dataclass(frozen=True)
class _Point(Quantity):
    curve: _ByPoint
    place: int

    def __str__(self) -> str:
        return self.curve.name

    @property
    def needs(self) -> set[str]:
        return self.curve.needs

    def read(self, sample: Sample) -> Floats:
        return np.asarray(sample[self.curve][self.place])


@dataclass(frozen=True)
class _Pointwise:
    """Merged by Chan, Golub and LeVeque's formula (1983)."""

    count: Floats
    mean: Floats
    squares: Floats  # of the deviations
    low: Floats
    high: Floats

    def merge(self, other: "_Pointwise") -> "_Pointwise":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        squares = self.squares + other.squares + gap * (gap * (self.count * share))
        ends = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        return _Pointwise(count, self.mean + gap * share, squares, *ends)


class _Spreads(ColumnProbe):
    def measure(self, sample: Sample) -> _Pointwise:
        present = ~np.isnan(values := sample[self.column])
        count = present.sum(axis=0, dtype=np.float64)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        mean = values.sum(axis=0, where=present) / np.maximum(count, 1)
        mean = np.where(count, np.clip(mean, low, high), 0)  # so that a constant has no spread
        deviations = values - mean
        squares = np.square(deviations, out=deviations).sum(axis=0, where=present)
        return _Pointwise(count, mean, squares, low, high)


class CurveEstimator(Estimator[Envelopes | None]):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.levels, self.unknown = tuple(map(float, analysis.asked.quantiles)), {}
        for name, curve in analysis.curves.items():
            none, units = (None,) * len(curve.at), map(analysis.units.get, (name, curve.axis))
            figures = none, none, none, none, dict.fromkeys(self.levels, none)
            self.unknown[name] = Envelope(curve.axis, curve.at, (0,) * len(none), *figures, *units)

    def blank(self, case: CaseRuns) -> Envelopes | None:
        return Envelopes(self.unknown) if self.unknown else None

    def finish(self, case: CaseRuns) -> Plan[Envelopes] | None:
        return self._all(case) if self.unknown else None

    finish_weighted = finish

    def _all(self, case: CaseRuns) -> Plan[Envelopes]:
        return Envelopes((yield from case.join({k: self._one(case, k) for k in self.unknown})))

    def _one(self, case: CaseRuns, name: str) -> Plan[Envelope]:
        seen: _Pointwise = yield _Spreads(Column(name))
        counts = seen.count.astype(int).tolist()
        points = {i: _Point(_ByPoint(name), i) for i, count in enumerate(counts) if count}
        blank = replace(self.unknown[name], runs=tuple(counts))
        if case.design.weighted:
            whole = [point for i, point in points.items() if counts[i] == case.partial.succeeded]
            return (yield from _by_weights(case, blank, whole))
        ends = zip(seen.low.tolist(), seen.high.tolist(), counts, strict=True)
        brackets, budget = [Bracket(*each) for each in ends], case.budget // len(counts)
        plans = {
            i: quantiles(point, brackets[i], self.levels, budget) for i, point in points.items()
        }
        found = yield from case.join(plans)
        with np.errstate(all="ignore"):
            std = np.sqrt(seen.squares / np.where(seen.count > 1, seen.count - 1, np.nan))
        figures = np.where(seen.count, seen.mean, np.nan), std, seen.low, seen.high
        mean, spread, low, high = (tuple(map(known, each.tolist())) for each in figures)
        bands = {
            k: tuple(found[i][k] if i in found else None for i in range(len(counts)))
            for k in self.levels
        }
        return replace(blank, mean=mean, std=spread, min=low, max=high, quantiles=bands)


def _by_weights(case: CaseRuns, blank: Envelope, points: Sequence[_Point]) -> Plan[Envelope]:
    groups = {i: tuple(points[i : i + _AT_ONCE]) for i in range(0, len(points), _AT_ONCE)}
    found = yield from case.join(
        {i: case.design.estimate(case.marginals, g) for i, g in groups.items()}
    )
    mean, std = list(blank.mean), list(blank.std)
    for point, spread in zip(
        points, (s for each in found.values() for s in each.spreads), strict=True
    ):
        mean[point.place], std[point.place] = known(spread.mean), known(spread.std)
    return replace(blank, mean=tuple(mean), std=tuple(std))
