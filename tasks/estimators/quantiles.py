"""Exact quantiles in bounded memory.

Each wanted rank lies in a bracket of values. A pass either splits a bracket into bins and keeps the
bin that holds the rank, or, once few values are left in it, collects and sorts them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, cast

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
from strewn.tasks.statistics.foresight import MOST_CAUGHT, Caught, Foreseen
from strewn.tasks.statistics.plans import ColumnProbe, Joined, Plan, Probe, Sum, together
from strewn.tasks.statistics.sample import Column, Quantity, Sample

QUANTILE_BUDGET = 1 << 21  # numbers that all the quantiles of a sweep may hold at once
_MOST_COLLECTED = 1 << 16
_MOST_BINS = 4096
_MOST_FORESEEN = 64


@dataclass(frozen=True)
class Quantiles(Statistic):
    by_level: Mapping[float, float | None]

    def to_dict(self) -> Json:
        return {"quantiles": {repr(level): value for level, value in self.by_level.items()}}


class QuantilesEstimator(OutputEstimator[Quantiles]):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.levels = tuple(map(float, analysis.asked.quantiles))

    def foresee(self, early: Sample, analysis: Analysis) -> Foreseen | None:
        if not 0 < (count := len(self.levels) * len(early.arrays)) <= _MOST_FORESEEN:
            return None
        brackets, size, room = {}, early.size, MOST_CAUGHT // count
        ranks = []
        for level in sorted(self.levels):
            # A sample's quantile is beyond this reach one time in 100,000.
            reach = 4.5 * math.sqrt(size * level * (1 - level)) + 12
            ranks.append((int(level * size - reach), int(level * size + reach)))
        for name, values in early.arrays.items():
            placed = np.partition(values, np.clip(ranks, 0, size - 1).ravel())
            own = list[tuple[float, float]]()
            for first, last in ranks:
                low = placed.item(first) if first > 0 else -math.inf
                high = placed.item(last) if last < size else math.inf
                held = len(_within(values, low, high))
                if held / size * analysis.sampler.total < 2 * room:
                    own.append((own.pop()[0] if own and low <= own[-1][1] else low, high))
            brackets[Column(name)] = own
        return _Brackets(brackets, 3 * room)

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


def _within(values: Floats, low: float, high: float) -> Floats:
    return values[(values >= low) & (values <= high)]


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


class _Narrow(Split):
    """For a search by rank, which any bins in order will serve."""


@dataclass(frozen=True)
class _Collect(ColumnProbe):
    low: float
    high: float

    def measure(self, sample: Sample) -> Joined:
        return Joined(_within(sample[self.column], float(self.low), float(self.high)))


@dataclass(frozen=True)
class _Brackets(Foreseen):
    ends: Mapping[Column, list[tuple[float, float]]]  # rising, and apart
    most: int

    @property
    def needs(self) -> set[str]:
        return {column.name for column in self.ends}

    def measure(self, sample: Sample) -> dict[Any, Any]:
        found: dict[Any, Any] = {"runs": Sum(sample.size)}
        for column, own in self.ends.items():
            for low, high in own:
                short = int(np.count_nonzero((values := sample[column]) < low))
                found[column, low] = Caught(short, _within(values, low, high), self.most)
        return found

    def recall(self, probe: Probe, gathered: dict[Any, Any]) -> Any:
        if not isinstance(probe, _Narrow | _Collect) or probe.column not in self.ends:
            return None
        column = cast(Column, probe.column)
        own = [(*ends, gathered[column, ends[0]]) for ends in self.ends[column]]
        own = [each for each in own if each[2].rows is not None]
        for low, high, caught in own:
            if low <= probe.low and probe.high <= high:
                return probe.measure(Sample({column.name: caught.rows}, *np.zeros((2, 1), int)))
        if not isinstance(probe, _Narrow) or not probe.even or not own:
            return None
        # The search's first step, over all the runs: a bin for each bracket, and for each gap.
        edges, through = [probe.low], [0]
        for low, high, caught in own:
            edges += [np.nextafter(low, -np.inf), low, high, np.nextafter(high, np.inf)]
            through += [caught.short, caught.short + len(caught.rows)]
        ends = np.clip([*edges, probe.high], probe.low, probe.high).reshape(-1, 2)
        return _Bins(np.diff([*through, gathered["runs"].total]), ends)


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
    bins = yield _Narrow(column, bracket.low, bracket.high, min(room // 3, _MOST_BINS), even)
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
