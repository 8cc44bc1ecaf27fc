"""A sample's mean with its standard error and 95% interval, all from the same runs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Json
from strewn.tasks.estimators.base import (
    OUTPUT,
    CaseRuns,
    Output,
    OutputEstimator,
    OutputRuns,
    Statistic,
    known,
)
from strewn.tasks.estimators.quantiles import Split
from strewn.tasks.inputs.gauss_rule import unusual_share
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import Plan
from strewn.tasks.statistics.proportions import Proportion, clopper_pearson
from strewn.tasks.statistics.replicates import (
    UNSEEN_CROSSINGS,
    ErrorSource,
    ReplicateMeans,
    ReplicateSums,
    Replication,
    students_reach,
)
from strewn.tasks.statistics.sample import Quantity
from strewn.tasks.statistics.tails import Tail, tail_of

_BINS = 256
_MOST_ASSUMED_SKEWNESS = 6
_NORMAL_REACH = 1.96


LEAST_REPLICATES = 8  # to stop on. With fewer, a lucky agreement would end the sweep too soon.
_LEAST_EVENTS = 25
_HEAVY = (
    f"{OUTPUT} has a heavy tail, as far as these runs can tell. Do not trust its mean, std, "
    "standard error or derivatives; its quantiles and probabilities are sound. More runs will "
    "settle them, unless it has no mean or no variance."
)
_AGREED = (
    f"{OUTPUT} has replicates that agree more closely than its steps allow, which proves nothing. "
    "Its standard error is that of two runs crossing a step."
)
_UNSEEN = (
    f"{OUTPUT} was the same in every run, though it depends on a test. A rare event may be unseen."
)
_RARE_INPUT = (
    " depends on {}, which is expected to leave its usual value in under 5 of these runs. Its "
    "errors do not allow for that: make more runs."
)
_UNFINISHED = (
    "Means and probabilities whose errors come from replicates leave out the unfinished ones, "
    "which are noisier."
)


@dataclass(frozen=True)
class Mean(Statistic):
    value: float | None = None
    standard_error: float | None = None  # only a sample has this, and the fields below
    interval: tuple[float, float] | None = None  # at 95%
    source: ErrorSource | None = None  # of those two
    replicate_std: float | None = None  # the spread of the replicates' means
    # Where the study stops at a precision: the error to go by, or why there is none yet.
    error_to_stop_on: float | str | None = None

    def to_dict(self) -> Json:
        return {
            "mean": self.value,
            "standard_error": self.standard_error,
            "standard_error_from": self.source,
            "replicate_std": self.replicate_std,
            "interval_of_mean": self.interval,
        }


class MeanEstimator(OutputEstimator[Mean]):
    def of_sample(self, case: CaseRuns, runs: OutputRuns) -> Plan[Mean]:
        output, _, column, _, spread, turn = runs
        marginals, replication = case.marginals, case.replication
        suspect = not all(marginals[i].has_variance for i in output.inputs)
        plans = {0: _measured(column, spread, replication), 1: tail_of(column, spread, suspect)}
        mean, tail = (yield from case.join(plans)).values()
        rare = [(unusual_share(marginals[i]), i) for i in output.inputs if marginals[i].discrete]
        share, rarest = min(rare, default=(1, 0))
        doubts = [_HEAVY] * (tail == Tail.HEAVY) + [_AGREED] * mean.agreed_by_chance
        if spread.std == 0 and output.tested:
            doubts.append(_UNSEEN)
        if mean.from_replicates and replication.runs < case.partial.done:
            doubts.append(_UNFINISHED)
        if share < 0.1 and share * spread.count < 5:
            doubts.append(OUTPUT + _RARE_INPUT.format(case.design.settings.names[rarest]))
        low, high = mean.interval or (math.nan, math.nan)
        return Mean(
            known(mean.value + turn),
            known(mean.standard_error),
            (low + turn, high + turn) if math.isfinite(low) and math.isfinite(high) else None,
            replication.source(mean.from_replicates),
            mean.replicate_std,
            _error_to_stop_on(case, spread, mean, tail, share) if output.precision else None,
            doubts=tuple(doubts),
        )

    def of_points(self, case: CaseRuns, runs: OutputRuns) -> Mean:
        return Mean(known(runs.spread.mean + runs.turn))

    def of_nothing(self, output: Output) -> Mean:
        return Mean()


class _Measured(NamedTuple):
    value: float
    standard_error: float
    interval: tuple[float, float] | None
    from_replicates: bool = False
    replicate_std: float | None = None
    agreed_by_chance: bool = False  # so the error is that of a step, not of the scatter


def _nearly_normal(spread: Spread) -> bool:
    """Whether there are runs enough for this skewness (Sugden, Smith and Jones 2000)."""
    return spread.count > 28 + 25 * spread.skewness**2


def _measured(column: Quantity, spread: Spread, replication: Replication) -> Plan[_Measured]:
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
    return _Measured(
        value, max(error, least), interval, True, scatter.replicate_std, least > 3 * error
    )


def _levels(spread: Spread) -> tuple[float, float] | None:
    """The lower value and the step to the other, where the mean is really a probability."""
    if spread.low in (0, 1) and spread.high in (0, 1):
        return (0.0, 1.0) if spread.two_valued or spread.low == spread.high else None
    # Any two runs have two values.
    return (
        (spread.low, spread.high - spread.low) if spread.two_valued and spread.count > 2 else None
    )


def _by_formula(spread: Spread, replicate_std: float | None = None) -> _Measured:
    error, interval = spread.std / math.sqrt(spread.count), None
    if levels := _levels(spread):
        low, step = levels
        ends = clopper_pearson(round((spread.mean - low) / step * spread.count), spread.count)
        interval = low + step * ends[0], low + step * ends[1]
    elif spread.count > 1:
        below = above = students_reach(spread.count)
        if abs(spread.skewness) > 1e-3 and not _nearly_normal(spread):
            lean = spread.skewness / (6 * math.sqrt(spread.count))
            below, above = max(below, _unskewed(below, lean)), max(above, -_unskewed(-above, lean))
        interval = spread.mean - below * error, spread.mean + above * error
    return _Measured(spread.mean, error, interval, replicate_std=replicate_std)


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


def _error_to_stop_on(
    case: CaseRuns, spread: Spread, mean: _Measured, tail: Tail, unusual: float
) -> float | str:
    """The standard error, or why it cannot be believed yet.

    A rule that stops at the first small error picks out the samples that understate it: those
    that have missed a tail or a rare event. So the onus is on the sample. `unusual` is the least
    chance that a discrete input leaves its usual value.
    """
    scatter = mean.replicate_std
    if case.design.fixed_values and scatter is not None and scatter < 1e-12 * spread.std:
        return "with this placement its replicates agree whatever their bias"
    if not spread.std > 0:
        return "it has not varied, as when a rare event is yet to be seen"
    if unusual < 1 and unusual * spread.count < _LEAST_EVENTS:
        return "too few runs have had a discrete input's rarer values"
    if tail != Tail.LIGHT:
        return "its tail may be too heavy for a standard error"
    if not _nearly_normal(spread):
        return "it is too skewed, or its events too rare, for so few runs"
    if mean.from_replicates and case.replication.count >= LEAST_REPLICATES:
        return mean.standard_error
    if case.replication.independent:
        return max(mean.standard_error, spread.std / math.sqrt(spread.count))
    return f"it takes {LEAST_REPLICATES} replicates to measure"
