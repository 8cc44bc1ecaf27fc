"""What kind of number an output is: one on a line, or one that comes round again."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import ColumnProbe, Plan, States, Sum
from strewn.tasks.statistics.sample import Column, Sample, nearest


@dataclass(frozen=True)
class Limit:
    """What a study allows of an output. Both ends are included."""

    min: float | None
    max: float | None
    reliability: float | None = None  # the probability that is wanted

    @property
    def ends(self) -> tuple[float, float]:
        low, high = self.min, self.max
        return -math.inf if low is None else low, math.inf if high is None else high


class Bounds(NamedTuple):
    """A limit, as it applies to one case's values."""

    low: float
    high: float
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str | None = None
    period: float = 0.0

    def centre(self, states: States) -> float | Plan[float]:
        """Of a periodic one's values, which are cut opposite it if they span half a period."""
        raise NotImplementedError

    def turn(self, mean: float, seen: Spread) -> float:
        """The whole periods that bring a mean among the values as they are stored."""
        return 0.0

    def bounds(self, limit: Limit, column: Column, mean: float) -> Bounds:
        return Bounds(*limit.ends)

    def near(self, values: Floats, centre: float) -> Floats:
        """The same values, written as near to the centre as they can be."""
        return values

    def difference(self, value: float, other: float) -> float:
        return value - other

    def doubts(self, low: float, high: float) -> tuple[str, ...]:
        """About the statistics of values that were moved, and now have this range."""
        return ()


@dataclass(frozen=True)
class _Direction(ColumnProbe):
    period: float

    def measure(self, sample: Sample) -> Sum:
        return Sum(np.exp(2j * np.pi / self.period * sample[self.column]).sum())


class Periodic(Variable):
    sides: ClassVar[tuple[str, str]] = "short", "onward"  # of a value, in words
    symbol: ClassVar[str] = ""  # after a value

    def centre(self, states: States) -> float | Plan[float]:
        return self._circular_mean()

    def _circular_mean(self) -> Plan[float]:
        total = (yield _Direction(Column(self.name), self.period)).total
        return float(np.angle(total)) / (2 * math.pi) * self.period

    def turn(self, mean: float, seen: Spread) -> float:
        start = 0 if seen.low >= 0 else -self.period / 2
        return -self.period * math.floor((mean - start) / self.period)

    def doubts(self, low: float, high: float) -> tuple[str, ...]:
        spread = f"{self.name} goes nearly round its period, so its mean and quantiles say little."
        return (spread,) if high - low > self.period * 5 / 6 else ()

    def bounds(self, limit: Limit, column: Column, mean: float) -> Bounds:
        """They run upwards from min to max, and are moved by whole periods to lie by the runs."""
        (low, high), doubts = limit.ends, tuple[str, ...]()
        if math.isfinite(high - low):
            high = high if high >= low else low + (high - low) % self.period
            middle = (low + high) / 2
        elif column.centre is None:
            return Bounds(low, high)
        else:
            middle, side = (high, self.sides[0]) if limit.min is None else (low, self.sides[1])
            doubts = (
                f"The limit on {self.name} is taken as {side} of {middle:g}{self.symbol}, the "
                "short way round. Give min and max to say exactly.",
            )
        turn = self.period * round((mean - middle) / self.period)
        return Bounds(low + turn, high + turn, doubts)

    def near(self, values: Floats, centre: float) -> Floats:
        return nearest(values, centre, self.period)

    def difference(self, value: float, other: float) -> float:
        return math.remainder(value - other, self.period)
