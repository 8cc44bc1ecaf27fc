"""The covariance of the outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

from strewn.tasks.arrays import Json
from strewn.tasks.estimators.base import CaseRuns, Estimator, Statistic
from strewn.tasks.statistics.moments import MAX_COVARIANCE_COLUMNS


@dataclass(frozen=True)
class Covariance(Statistic):
    outputs: tuple[str, ...] = ()  # none, where they are too many
    matrix: Sequence[Sequence[float]] = ()  # NaN for a single run

    def to_dict(self) -> Json:
        return {"covariance": super().to_dict() if self.outputs else None}


class CovarianceEstimator(Estimator[Covariance]):
    def finish(self, case: CaseRuns) -> Covariance:
        rows = case.estimate.covariance
        fits = 0 < len(rows) <= MAX_COVARIANCE_COLUMNS
        return Covariance(tuple(case.outputs), rows) if fits else Covariance()

    finish_weighted = blank = finish
