"""Standard errors from the scatter between replicates."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats, Ints, Mask
from strewn.tasks.statistics.plans import ColumnProbe
from strewn.tasks.statistics.sample import Sample

# Stratified replicates can put the same number of runs beyond a step, and all be wrong alike. No
# error is taken as less than that of this many runs crossing it.
UNSEEN_CROSSINGS = 2
ErrorSource = Literal["replicates", "independent", "guide"]


@lru_cache(maxsize=1024)
def students_reach(count: int) -> float:
    """How many standard errors a 95% interval reaches, when `count` values gave the error."""
    if count > 5000:  # Fisher's series is exact to rounding here, and saves importing scipy
        z, n = 1.959963984540054, count - 1
        third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
        return z + ((z**3 + z) / 4 + ((5 * z**5 + 16 * z**3 + 3 * z) / 96 + third / n) / n) / n
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


class Replication(NamedTuple):
    finished: Mask  # by replicate
    count: int  # type: ignore[assignment]  # of the finished ones
    runs: int  # in those
    independent: bool  # whether the runs within one are

    def source(self, from_replicates: bool) -> ErrorSource:
        """The formula for independent runs is only a guide to a stratified design's error."""
        return "replicates" if from_replicates else "independent" if self.independent else "guide"


class Scatter(NamedTuple):
    replicates: int
    standard_error: float
    replicate_std: float


@dataclass(frozen=True)
class ReplicateSums:
    """The count and the sum of a quantity in each replicate that has runs."""

    replicates: Ints
    counts: Floats
    sums: Floats

    @classmethod
    def of(cls, sample: Sample, values: Floats | Mask) -> "ReplicateSums":
        if len(sample.counts) == 1:
            total = np.count_nonzero(values) if values.dtype == bool else values.sum()
            return cls(sample.replicates, sample.counts.astype(float), np.array([total], float))
        sums = np.add.reduceat(values, np.cumsum(sample.counts) - sample.counts, dtype=float)
        if (sample.replicates[1:] > sample.replicates[:-1]).all():
            return cls(sample.replicates, sample.counts.astype(float), sums)
        return cls._gathered(sample.replicates, sample.counts, sums)

    @classmethod
    def _gathered(cls, replicates: Ints, counts: Ints | Floats, sums: Floats) -> "ReplicateSums":
        distinct, where = np.unique(replicates, return_inverse=True)
        totals = [np.asarray(np.bincount(where, part), np.float64) for part in (counts, sums)]
        return cls(distinct, *totals)

    def merge(self, other: "ReplicateSums") -> "ReplicateSums":
        return self._gathered(
            np.concatenate([self.replicates, other.replicates]),
            np.concatenate([self.counts, other.counts]),
            np.concatenate([self.sums, other.sums]),
        )

    def totals(self) -> tuple[float, int]:
        """The sum and the count, over all the replicates."""
        return math.fsum(self.sums.tolist()), round(sum(self.counts.tolist()))

    def among(self, chosen: Mask) -> "ReplicateSums":
        used = chosen[self.replicates]
        return ReplicateSums(self.replicates[used], self.counts[used], self.sums[used])

    def scatter(self, finished: Mask) -> Scatter | None:
        """From the finished replicates, if there are two: part of one is a noisier design."""
        if len(self.replicates) < 2 or (number := len((used := self.among(finished)).counts)) < 2:
            return None
        means, (total, count) = used.sums / used.counts, used.totals()
        # The error of a ratio (Cochran 1977). With no failed runs it is std(means) / √R.
        residuals = (means - total / count) * (used.counts / count)
        error = math.hypot(*residuals.tolist()) * math.sqrt(number / (number - 1))
        spread = math.hypot(*(means - means.sum() / number).tolist())
        return Scatter(number, error, spread / math.sqrt(number - 1))


@dataclass(frozen=True)
class ReplicateMeans(ColumnProbe):
    pivot: float  # taken off first, so that a large mean costs no digits

    def measure(self, sample: Sample) -> ReplicateSums:
        return ReplicateSums.of(sample, sample[self.column] - self.pivot)
