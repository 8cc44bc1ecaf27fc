"""Whether a sample's tail is light enough for its mean to have a standard error.

A generalised Pareto distribution is fitted to the most extreme values. Its shape k is 0 for an
exponential tail. From k = 0.5 there is no variance, and from 1 no mean. The thresholds were set by
simulation; `benchmarks/coverage.py tails` measures what they catch.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import ColumnProbe, Plan
from strewn.tasks.statistics.sample import Quantity, Sample

_MILD_KURTOSIS = 10  # below this nothing is fitted, so most sweeps pay nothing
_SUSPECT_KURTOSIS = 5
_BOUNDED_KURTOSIS = 2
_FEWEST_TO_JUDGE = 64
_FEWEST_FITTED, _MOST_FITTED = 5, 2000
_HEAVY_SHAPE = 0.4


class Tail(IntEnum):
    LIGHT = 0
    UNCLEAR = 1  # not shown to be light, and so no ground for stopping a sweep
    HEAVY = 2


@dataclass(frozen=True)
class _Largest:
    values: Floats
    most: int

    @classmethod
    def of(cls, values: Floats, most: int) -> "_Largest":
        return cls(
            np.partition(values, -most)[-most:].copy() if len(values) > most else values, most
        )

    def merge(self, other: "_Largest") -> "_Largest":
        return self.of(np.concatenate([self.values, other.values]), self.most)


@dataclass(frozen=True)
class _Extremes(ColumnProbe):
    side: float
    most: int

    def measure(self, sample: Sample) -> _Largest:
        return _Largest.of(self.side * sample[self.column], self.most)


def pareto_shape(excesses: Floats) -> float:
    """From ascending values over a threshold (Zhang and Stephens 2009)."""
    count = len(excesses)
    excesses = excesses / excesses[int(count / 4 + 0.5) - 1]
    # Each candidate for k / scale is weighted by its likelihood.
    number = 20 + math.isqrt(count)
    rates = (np.sqrt(number / (np.arange(number) + 0.5)) - 1) / 3 - 1 / excesses[-1]
    rates = rates[np.abs(rates) > 1e-12]
    shapes = np.log1p(rates[:, None] * excesses).mean(axis=1)
    likelihoods = count * (np.log(rates / shapes) - shapes)
    weights = np.exp(likelihoods - likelihoods.max())
    return float(np.log1p(weights @ rates / weights.sum() * excesses).mean())


def tail_of(column: Quantity, spread: Spread, suspect: bool) -> Plan[Tail]:
    """`suspect` says that it depends on an input with no variance, which moves the onus."""
    count, kurtosis = spread.count, spread.kurtosis
    if not spread.std > 0 or (spread.two_valued and count > 2):
        return Tail.LIGHT
    if suspect and count < _FEWEST_TO_JUDGE:
        return Tail.LIGHT if count >= 20 and kurtosis < _BOUNDED_KURTOSIS else Tail.HEAVY
    if kurtosis < (_SUSPECT_KURTOSIS if suspect else _MILD_KURTOSIS):
        return Tail.LIGHT
    fitted = max(int(min(count / 5, 3 * math.sqrt(count), _MOST_FITTED)), _FEWEST_FITTED)
    side = 1.0 if spread.high - spread.mean > spread.mean - spread.low else -1.0
    largest = np.sort((yield _Extremes(column, side, fitted + 1)).values)
    excesses = largest / 2 - largest[0] / 2
    excesses = excesses[excesses > 1e-100 * excesses[-1]]  # ties with the threshold say nothing
    if len(excesses) >= _FEWEST_FITTED and excesses[-1] < 1.2 * excesses[-_FEWEST_FITTED]:
        return Tail.LIGHT  # the largest lie together, as at a bound or beyond a jump
    # About count / kurtosis runs carry the variance. That also catches a rare jump.
    if len(excesses) < _FEWEST_FITTED or kurtosis > 250:
        if count < 7 * kurtosis:
            return Tail.HEAVY
        if len(excesses) < _FEWEST_FITTED:
            return Tail.LIGHT
    shape, noise = pareto_shape(excesses), 1.5 / math.sqrt(len(excesses))
    if shape > _HEAVY_SHAPE + (-noise if suspect else noise):
        return Tail.HEAVY
    return Tail.UNCLEAR if shape > _HEAVY_SHAPE else Tail.LIGHT
