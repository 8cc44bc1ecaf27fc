"""A continuous distribution cut to a range, however far out in a tail that lies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginal

_SCORES = np.linspace(-8.1, 8.1, 1621)
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LEAST_MASS = 1e-280  # so that its own tails are still numbers


@dataclass(frozen=True)
class Truncated(Marginal):
    """Each probability is taken from the nearer end of the whole, where it has all its digits."""

    whole: Marginal
    low: float
    high: float

    @classmethod
    def checked(cls, whole: Marginal, low: float, high: float) -> "Truncated":
        if whole.discrete:
            raise StudyError("min and max truncate only a continuous input")
        if low >= high:
            raise StudyError(f"min ({low:g}) must be below max ({high:g})")
        if whole.mean_and_std()[1] == 0:
            raise StudyError("it has no spread for min or max to truncate")
        start, end = whole.support()
        cut = cls(whole, max(low, start), min(high, end))
        if not (cut.low < cut.high and cut._ends[2] > _LEAST_MASS):
            raise StudyError(f"it has next to no probability from {low:g} to {high:g}")
        return cut

    @cached_property
    def _ends(self) -> tuple[float, float, float]:
        """The probability below the range, above it, and within it."""
        with np.errstate(all="ignore"):
            below, above = self.whole.tails(np.array([self.low, self.high]))
        within = below[1] - below[0] if below[0] < above[1] else above[0] - above[1]
        return float(below[0]), float(above[1]), float(within)

    def _at(self, share: Floats, rest: Floats) -> Floats:
        below, above, within = self._ends
        under, over, values = below + share * within, above + rest * within, np.empty(len(share))
        lower = under < over
        values[lower] = self.whole.quantile(under[lower])
        values[~lower] = self.whole.upper_quantile(over[~lower])
        return np.clip(values, self.low, self.high)

    def quantile(self, probability: Floats) -> Floats:
        return self._at(probability, 1 - probability)

    def upper_quantile(self, probability: Floats) -> Floats:
        return self._at(1 - probability, probability)

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        below, above, within = self._ends
        under, over = self.whole.tails(np.clip(values, self.low, self.high))
        share = np.where(under < 0.5, under - below, above + within - over) / within
        rest = np.where(over < 0.5, over - above, below + within - under) / within
        return np.clip(share, 0, 1), np.clip(rest, 0, 1)

    @property
    def has_variance(self) -> bool:
        return math.isfinite(self.mean_and_std()[1])

    @cached_property
    def _moments(self) -> tuple[float, float]:
        values = self.from_normal(_SCORES)
        mean = float(values @ _MASSES)
        squares = (values - mean) ** 2 * _MASSES
        # Of a distribution with no variance, the tail that is left may be the light one.
        heavy = math.isinf(self.high - self.low) and not self.whole.has_variance
        if heavy and squares[:50].sum() + squares[-50:].sum() > 1e-4 * squares.sum():
            return mean if math.isfinite(self.whole.mean_and_std()[0]) else math.nan, math.inf
        return mean, math.sqrt(squares.sum())

    def mean_and_std(self) -> tuple[float, float]:
        return self._moments

    def support(self) -> tuple[float, float]:
        return self.low, self.high
