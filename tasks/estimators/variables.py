"""What kind of number an output is: one on a line, or one that comes round again."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import States
from strewn.tasks.statistics.sample import Column, nearest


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
    period: ClassVar[float | None] = None

    def column(self, seen: Spread, states: States) -> Column:
        """How to read it, given what the first pass found."""
        return Column(self.name)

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


class Periodic(Variable, ABC):
    """Values that span half a period are cut opposite their centre, and not where they wrap."""

    period: ClassVar[float]
    unit: ClassVar[str] = ""
    sides: ClassVar[tuple[str, str]] = "short", "on"  # of a value, in words

    @abstractmethod
    def centre(self, states: States) -> float: ...

    def column(self, seen: Spread, states: States) -> Column:
        if seen.high - seen.low < self.period / 2:
            return Column(self.name)
        return Column(self.name, self.centre(states), self.period)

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
                f"The limit on {self.name} is taken as {side} of {middle:g}{self.unit}, the short "
                "way round. Give min and max to say exactly.",
            )
        turn = self.period * round((mean - middle) / self.period)
        return Bounds(low + turn, high + turn, doubts)

    def near(self, values: Floats, centre: float) -> Floats:
        return nearest(values, centre, self.period)

    def difference(self, value: float, other: float) -> float:
        return math.remainder(value - other, self.period)
