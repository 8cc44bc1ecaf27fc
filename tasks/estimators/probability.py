"""The probability that an output lies within limits, with a 95% interval."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from strewn.tasks.arrays import Json, Mask
from strewn.tasks.estimators.base import (
    OUTPUT,
    CaseRuns,
    Output,
    OutputEstimator,
    OutputRuns,
    Statistic,
    known,
)
from strewn.tasks.estimators.shape import distribution_of, fitted_shape
from strewn.tasks.estimators.variables import Bounds, Limit
from strewn.tasks.inputs.gauss_rule import has_few_values
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.statistics.pearson import Pearson
from strewn.tasks.statistics.plans import ColumnProbe, Plan
from strewn.tasks.statistics.proportions import Proportion
from strewn.tasks.statistics.replicates import (
    ErrorSource,
    ReplicateSums,
)
from strewn.tasks.statistics.sample import Sample

BEYOND_THE_SHAPE = (
    f"{OUTPUT} has a limit at or beyond the end of its fitted shape, so the fit cannot see the "
    "risk there. Check the probability with a sampling design."
)
NONE_SEEN = "No run saw it, so only the interval bounds the risk. `strewn rare` looks further."
_LUMPY = (
    f"{OUTPUT} depends on an input with few values, so it may come in lumps that one smooth shape "
    "cannot follow. Check the probability with a sampling design."
)


@dataclass(frozen=True)
class Probability(Statistic):
    value: float | None = None
    interval: tuple[float, float] | None = None  # at 95%; only a sample has one
    source: ErrorSource | None = None  # of the interval
    with_failed: tuple[float, float] | None = None  # if no failed run were an event, and if all
    complement: float | None = None  # 1 − value, with all its digits

    @property
    def index(self) -> float | None:
        """The reliability index: the normal score that leaves the complement beyond it."""
        return (
            -NormalDist().inv_cdf(self.complement)
            if self.complement and self.complement < 1
            else None
        )

    def entries(self) -> Json:
        note = {"probability_note": NONE_SEEN} if self.interval and self.complement == 0 else {}
        return {"failure_probability": self.complement, "reliability_index": self.index} | note

    def to_dict(self) -> Json:
        entry: Json = {"probability": self.value, "interval": self.interval}
        bounds = {"probability_with_failed": self.with_failed} if self.with_failed else {}
        return entry | {"interval_from": self.source} | bounds


@dataclass(frozen=True)
class Reliability(Probability):
    """The probability that an output keeps to its limit."""

    limit: Limit = field(kw_only=True)

    def to_dict(self) -> Json:
        given = {key: value for key, value in vars(self.limit).items() if value is not None}
        return {"limits": given} | super().to_dict() | self.entries()


def counted(
    case: CaseRuns, share: Proportion
) -> tuple[float, tuple[float, float], ErrorSource, tuple[float, float] | None, float]:
    """The fields of a `Probability`."""
    done = case.replication.runs if share.from_replicates else case.partial.done
    failed = done - share.count
    bounds = (share.hits / done, (share.hits + failed) / done) if failed else None
    source, rest = (
        case.replication.source(share.from_replicates),
        (share.count - share.hits) / share.count,
    )
    return share.value, share.interval, source, bounds, rest


class ReliabilityEstimator(OutputEstimator[Reliability | None]):
    def of_sample(self, case: CaseRuns, runs: OutputRuns) -> Plan[Reliability | None]:
        if not (limit := runs.output.limit) or not (bounds := runs.bounds()):
            return None
        share = Proportion.of((yield Within.of(runs, bounds)), case.replication.finished)
        return Reliability(*counted(case, share), limit=limit, doubts=bounds.doubts)

    def of_points(self, case: CaseRuns, runs: OutputRuns) -> Plan[Reliability | None]:
        limit, bounds = runs.output.limit, runs.bounds()
        if not limit or not bounds or not (shape := (yield from distribution_of(case, runs))):
            return self.of_nothing(runs.output)
        marginals, (low, high, doubts) = [case.marginals[i] for i in runs.output.inputs], bounds
        if (fit := fitted_shape(case, runs)) and fit.std:
            if _beyond_the_shape(fit, marginals, bounds, limit.reliability):
                doubts += (BEYOND_THE_SHAPE,)
            elif any(each.discrete and has_few_values(each) for each in marginals):
                doubts += (_LUMPY,)
        within, outside = known(shape.within(low, high)), known(shape.outside(low, high))
        return Reliability(within, complement=outside, limit=limit, doubts=doubts)

    def of_nothing(self, output: Output) -> Reliability | None:
        return Reliability(limit=output.limit) if output.limit else None


def _beyond_the_shape(
    shape: Pearson, marginals: Marginals, bounds: Bounds, reliability: float | None
) -> bool:
    """Whether a limit's risk is ruled out by the fit, rather than by the model."""
    endless = any(math.isinf(end) for marginal in marginals for end in marginal.support())
    thin, normal = endless and shape.kurtosis < 2.9, Pearson(shape.mean, shape.std)
    for side in {(bounds.low, math.inf), (-math.inf, bounds.high)} - {(-math.inf, math.inf)}:
        risk, usual = min(shape.outside(*side), shape.within(*side)), normal.outside(*side)
        if reliability and usual < (1 - reliability) / 100:
            continue  # the question is whether the target is met, and that is not close
        # A bounded shape also runs thin well before it ends, which endless inputs do not.
        if not risk or (thin and risk < min(usual, 1 - usual) / 10):
            return True
    return False


@dataclass(frozen=True)
class Within(ColumnProbe):
    """Counts values from `low` to `high`, both included. With a period, on the arc between them."""

    low: float
    high: float
    period: float = 0.0

    @classmethod
    def of(cls, runs: OutputRuns, bounds: Bounds) -> "Within":
        return cls(runs.column, bounds.low, bounds.high, runs.output.variable.period)

    def inside(self, sample: Sample) -> Mask:
        values = sample[self.column]
        if self.low == -math.inf:
            return values <= self.high
        if self.period and self.high < math.inf:
            return np.mod(values - self.low, self.period) <= self.high - self.low
        return (values >= self.low) & (values <= self.high)

    def measure(self, sample: Sample) -> ReplicateSums:
        return ReplicateSums.of(sample, self.inside(sample))
