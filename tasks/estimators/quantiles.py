"""Exact quantiles in bounded memory.

Each wanted rank lies in a bracket of values. A pass either splits a bracket into bins and keeps the
bin that holds the rank, or, once few values are left in it, collects and sorts them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats, Ints, Json
from strewn.tasks.compiled import kernel, step
from strewn.tasks.estimators.base import (
    Analysis,
    CaseRuns,
    Output,
    OutputEstimator,
    OutputRuns,
    Statistic,
    known,
)
from strewn.tasks.estimators.shape import distribution_of
from strewn.tasks.statistics.plans import ColumnProbe, Joined, Plan, together
from strewn.tasks.statistics.sample import Quantity, Sample

QUANTILE_BUDGET = 1 << 21  # numbers that all the quantiles of a sweep may hold at once
_MOST_COLLECTED = 1 << 16
_MOST_BINS = 4096


@dataclass(frozen=True)
class Quantiles(Statistic):
    by_level: Mapping[float, float | None]

    def to_dict(self) -> Json:
        return {"quantiles": {repr(level): value for level, value in self.by_level.items()}}


class QuantilesEstimator(OutputEstimator[Quantiles]):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.levels = tuple(map(float, analysis.asked.quantiles))

    def of_sample(self, case: CaseRuns, runs: OutputRuns) -> Plan[Quantiles]:
        whole = Bracket(runs.spread.low, runs.spread.high, runs.spread.count)
        found = yield from quantiles(runs.column, whole, self.levels, case.budget)
        return Quantiles({level: value + runs.turn for level, value in found.items()})

    def of_points(self, case: CaseRuns, runs: OutputRuns) -> Plan[Quantiles]:
        if (shape := (yield from distribution_of(case, runs))) is None:
            return self.of_nothing(runs.output)
        return Quantiles({k: known(shape.quantile(k) + runs.turn) for k in self.levels})

    def of_nothing(self, output: Output) -> Quantiles:
        return Quantiles(dict.fromkeys(self.levels))


@step
def _ordinal(value: float) -> int:
    """Numbers the floats in order, with −0 and 0 alike."""
    bits = int(np.float64(value).view(np.int64))
    return bits if bits >= 0 else -(bits & 0x7FFFFFFFFFFFFFFF)


@kernel
def _bin(values: Floats, low: float, high: float, scale: float, counts: Ints, ends: Floats) -> None:
    """Bins of equal width, or with a scale of 0, bins that hold equally many distinct floats."""
    last, shift = len(counts) - 1, 0
    while (_ordinal(high) >> shift) // 2 - (_ordinal(low) >> shift) // 2 >= last // 2:
        shift += 1
    first = _ordinal(low) >> shift
    for value in values:
        if low <= value <= high:
            i = (
                min(int((value - low) * scale), last)
                if scale
                else (_ordinal(value) >> shift) - first
            )
            counts[i] += 1
            ends[i, 0], ends[i, 1] = min(ends[i, 0], value), max(ends[i, 1], value)


@kernel
def _within(values: Floats, low: float, high: float) -> Floats:
    """Few are, so each strip is first counted, which is vectorised."""
    found, count = np.empty(len(values)), 0
    for start in range(0, len(values), 128):
        strip, inside = values[start : start + 128], 0
        for i in range(len(strip)):
            inside += (strip[i] >= low) & (strip[i] <= high)
        for i in range(len(strip) if inside else 0):
            found[count] = strip[i]
            count += (strip[i] >= low) & (strip[i] <= high)
    return found[:count].copy()


@dataclass(frozen=True)
class _Bins:
    counts: Ints
    ends: Floats  # the least and greatest value in each bin

    def merge(self, other: "_Bins") -> "_Bins":
        least = np.minimum(self.ends[:, 0], other.ends[:, 0])
        greatest = np.maximum(self.ends[:, 1], other.ends[:, 1])
        return _Bins(self.counts + other.counts, np.stack([least, greatest], axis=1))


@dataclass(frozen=True)
class Split(ColumnProbe):
    low: float
    high: float
    bins: int
    even: bool

    def measure(self, sample: Sample) -> _Bins:
        counts, ends = np.zeros(self.bins, np.int64), np.tile([np.inf, -np.inf], (self.bins, 1))
        scale = self.bins / (self.high - self.low)
        scale = scale if self.even and math.isfinite(scale) else 0.0
        _bin(sample[self.column], self.low, self.high, scale, counts, ends)
        return _Bins(counts, ends)


@dataclass(frozen=True)
class _Collect(ColumnProbe):
    low: float
    high: float

    def measure(self, sample: Sample) -> Joined:
        return Joined(_within(sample[self.column], float(self.low), float(self.high)))


class Bracket(NamedTuple):
    """`count` values lie from `low` to `high`, both included, and `below` lie under them."""

    low: float
    high: float
    count: int  # type: ignore[assignment]
    below: int = 0


def _select(
    column: Quantity, bracket: Bracket, ranks: list[int], room: int, even: bool
) -> Plan[dict[int, float]]:
    if bracket.low == bracket.high:
        return dict.fromkeys(ranks, bracket.low)
    if bracket.count <= min(room, _MOST_COLLECTED):
        ordered = np.sort((yield _Collect(column, bracket.low, bracket.high)).rows)
        return {rank: ordered.item(rank - bracket.below) for rank in ranks}
    bins = yield Split(column, bracket.low, bracket.high, min(room // 3, _MOST_BINS), even)
    through = bracket.below + np.cumsum(bins.counts)
    homes = np.searchsorted(through, ranks, side="right")
    plans = {}
    for i in set(homes.tolist()):
        count, (low, high) = int(bins.counts[i]), bins.ends[i].tolist()
        inner = Bracket(low, high, count, int(through[i]) - count)
        inside = [rank for rank, home in zip(ranks, homes, strict=True) if home == i]
        # Even bins suit smooth data, but only bins of floats are sure to end within a few passes.
        plans[i] = _select(column, inner, inside, room, even=False)
    found = yield from together(plans)
    return {rank: value for part in found.values() for rank, value in part.items()}


def quantiles(
    column: Quantity, whole: Bracket, levels: Sequence[float], budget: int = QUANTILE_BUDGET
) -> Plan[dict[float, float]]:
    """The same values as `numpy.quantile` with its default, linear interpolation."""
    if not levels:
        return {}
    places, ranks = _places(tuple(levels), whole.count)
    room = max(budget // len(levels), 192)
    value = yield from _select(column, whole, ranks, room, even=True)
    return {
        level: _between(value[math.floor(place)], value[math.ceil(place)], place % 1)
        for level, place in places.items()
    }


@lru_cache(maxsize=64)
def _places(levels: tuple[float, ...], count: int) -> tuple[dict[float, float], list[int]]:
    places = {level: level * (count - 1) for level in levels}
    return places, sorted({end(at) for at in places.values() for end in (math.floor, math.ceil)})


def ranked_values(
    column: Quantity, whole: Bracket, ranks: list[int], budget: int
) -> Plan[dict[int, float]]:
    """The value at each rank, counted from 0. The bracket need not be tight."""
    return (yield from _select(column, whole, ranks, max(budget // len(ranks), 192), even=True))


def _between(low: float, high: float, share: float) -> float:
    if math.isinf(gap := high - low):
        return low * (1 - share) + high * share
    return low + gap * share if share < 0.5 else high - gap * (1 - share)
