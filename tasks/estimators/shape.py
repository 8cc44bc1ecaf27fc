"""The distribution that stands in for a sample, where a weighted design gives only moments."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.estimators.base import CaseRuns, Estimator, OutputRuns, Statistic
from strewn.tasks.statistics.pearson import TWO_VALUED, NoDistributionError, Pearson
from strewn.tasks.statistics.plans import Gather, Plan
from strewn.tasks.statistics.sample import RUN_WEIGHTS

_MOST_COUNTED = 1 << 20


@dataclass(frozen=True)
class FittedShape(Statistic):
    distribution: str | None  # None where no shape has these moments, or none was needed


class Outcomes(NamedTuple):
    """Every value that an output can have, in order, with its probability."""

    values: Floats
    weights: Floats

    def quantile(self, level: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.weights)[:-1], level - 1e-12)])

    def within(self, low: float, high: float) -> float:
        inside = (self.values >= low) & (self.values <= high)
        return 1.0 if inside.all() else float(self.weights[inside].sum())

    def outside(self, low: float, high: float) -> float:
        return min(float(self.weights[(self.values < low) | (self.values > high)].sum()), 1.0)


def has_untried_values(case: CaseRuns, runs: OutputRuns) -> bool:
    tried = case.design.tries_every_value
    return not all(tried(i, case.marginals[i]) for i in runs.output.inputs)


def is_enumerated(case: CaseRuns, runs: OutputRuns) -> bool:
    """Whether the runs are all of its outcomes."""
    discrete = any(case.marginals[i].discrete for i in runs.output.inputs)
    return discrete and case.design.runs <= _MOST_COUNTED and not has_untried_values(case, runs)


@lru_cache(maxsize=256)
def _pearson(*moments: float) -> Pearson | None:
    with suppress(NoDistributionError):
        return Pearson(*moments)
    return None


def fitted_shape(case: CaseRuns, runs: OutputRuns) -> Pearson | None:
    """Normal, where there are only two moments."""
    moments = runs.spread[3 : 5 if math.isnan(runs.spread.kurtosis) else 7]
    return None if is_enumerated(case, runs) else _pearson(*moments)


def distribution_of(case: CaseRuns, runs: OutputRuns) -> Plan[Pearson | Outcomes | None]:
    if not is_enumerated(case, runs):
        return fitted_shape(case, runs)
    values, weights = (yield Gather((runs.column, RUN_WEIGHTS))).rows
    order = np.flatnonzero(weights > 0)[np.argsort(values[weights > 0])]
    return Outcomes(values[order], weights[order])


class ShapeEstimator(Estimator[dict[str, FittedShape]]):
    by_output = True

    def finish(self, case: CaseRuns) -> dict[str, FittedShape]:
        return {}

    def finish_weighted(self, case: CaseRuns) -> dict[str, FittedShape]:
        found = {}
        for name, runs in case.outputs.items():
            shape, doubt = fitted_shape(case, runs), f"{name} has no quantiles or probability: "
            doubts = () if shape or is_enumerated(case, runs) else (f"{doubt}{TWO_VALUED}.",)
            found[name] = FittedShape(shape.name if shape else None, doubts=doubts)
        return found
