"""A sample's mean with its standard error and 95% interval, all from the same runs."""

import math
from dataclasses import dataclass

import numpy as np

from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import Plan
from strewn.tasks.statistics.probability import Proportion, clopper_pearson
from strewn.tasks.statistics.quantiles import Split
from strewn.tasks.statistics.replicates import (
    UNSEEN_CROSSINGS,
    ReplicateMeans,
    ReplicateSums,
    Replication,
    students_reach,
)
from strewn.tasks.statistics.sample import Quantity

_BINS = 256
_MOST_ASSUMED_SKEWNESS = 6
_NORMAL_REACH = 1.96


@dataclass(frozen=True)
class Mean:
    value: float
    standard_error: float
    interval: tuple[float, float] | None
    from_replicates: bool = False
    replicate_std: float | None = None
    agreed_by_chance: bool = False  # so the error is that of a step, not of the scatter


def nearly_normal(spread: Spread) -> bool:
    """Whether there are runs enough for this skewness (Sugden, Smith and Jones 2000)."""
    return spread.count > 28 + 25 * spread.skewness**2


def mean_of(column: Quantity, spread: Spread, replication: Replication) -> Plan[Mean]:
    if replication.count < 2:
        return _by_formula(spread)
    sums: ReplicateSums = yield ReplicateMeans(column, spread.mean)
    sums = sums.among(replication.finished)
    if (scatter := sums.scatter(replication.finished)) is None:
        return _by_formula(spread)
    total, count = sums.totals()
    if count < spread.count and replication.independent:  # every run is as good as any other
        return _by_formula(spread, scatter.replicate_std)
    value = spread.mean + (total / count if count < spread.count else 0.0)
    error = scatter.standard_error
    width, least = spread.high - spread.low, 0.0
    if not replication.independent and error < UNSEEN_CROSSINGS * width / count:
        step = width if spread.two_valued else (yield from _widest_step(column, spread))
        least = min(UNSEEN_CROSSINGS * step / count, spread.std / math.sqrt(count))
    below = above = students_reach(scatter.replicates)
    if not replication.independent and abs(spread.skewness) > 0:
        # Stratifying leaves the error to the few outermost runs, so replicates' means are skewed
        # as the output is. Too few to measure that, they get its Cornish-Fisher term by assumption.
        assumed = min(2 * abs(spread.skewness), _MOST_ASSUMED_SKEWNESS)
        extra = assumed * (2 * _NORMAL_REACH**2 + 1) / (6 * math.sqrt(scatter.replicates))
        below, above = (below, above + extra) if spread.skewness > 0 else (below + extra, above)
    interval = value - below * max(error, least), value + above * max(error, least)
    if levels := _levels(spread):
        low, step = levels
        hits = np.rint((sums.sums + sums.counts * (spread.mean - low)) / step)
        share = Proportion.of(
            ReplicateSums(sums.replicates, sums.counts, hits), replication.finished
        )
        interval = low + step * share.interval[0], low + step * share.interval[1]
    return Mean(value, max(error, least), interval, True, scatter.replicate_std, least > 3 * error)


def _levels(spread: Spread) -> tuple[float, float] | None:
    """The lower value and the step to the other, where the mean is really a probability."""
    if spread.low in (0, 1) and spread.high in (0, 1):
        return (0.0, 1.0) if spread.two_valued or spread.low == spread.high else None
    # Any two runs have two values.
    return (
        (spread.low, spread.high - spread.low) if spread.two_valued and spread.count > 2 else None
    )


def _by_formula(spread: Spread, replicate_std: float | None = None) -> Mean:
    error, interval = spread.std / math.sqrt(spread.count), None
    if levels := _levels(spread):
        low, step = levels
        ends = clopper_pearson(round((spread.mean - low) / step * spread.count), spread.count)
        interval = low + step * ends[0], low + step * ends[1]
    elif spread.count > 1:
        below = above = students_reach(spread.count)
        if abs(spread.skewness) > 1e-3 and not nearly_normal(spread):
            lean = spread.skewness / (6 * math.sqrt(spread.count))
            below, above = max(below, _unskewed(below, lean)), max(above, -_unskewed(-above, lean))
        interval = spread.mean - below * error, spread.mean + above * error
    return Mean(spread.mean, error, interval, replicate_std=replicate_std)


def _unskewed(reach: float, lean: float) -> float:
    """The value of Student's ratio that Hall's cubic (1992) takes to `reach`."""
    return (math.cbrt(1 + 6 * lean * (reach - lean)) - 1) / (2 * lean)


def _widest_step(column: Quantity, spread: Spread) -> Plan[float]:
    """The widest gap in the values that has too many runs on each side to be a thin tail's."""
    bins = yield Split(column, spread.low, spread.high, _BINS, True)
    ends, below = bins.ends[bins.counts > 0], np.cumsum(bins.counts[bins.counts > 0])[:-1]
    gaps = ends[1:, 0] - ends[:-1, 1]
    real = gaps / spread.std * np.minimum(below, spread.count - below) > 12
    return float(gaps[real].max(initial=0))
