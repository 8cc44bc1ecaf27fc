"""The probability that all the limits hold at once."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from strewn.tasks.arrays import Json
from strewn.tasks.estimators.base import Analysis, CaseRuns, Estimator, Statistic
from strewn.tasks.estimators.probability import Probability, Within, counted
from strewn.tasks.statistics.plans import Plan, Probe
from strewn.tasks.statistics.proportions import Proportion
from strewn.tasks.statistics.replicates import ReplicateSums
from strewn.tasks.statistics.sample import Column, Sample

_NO_SAMPLE = "it needs a sampling design, since moments do not tell which limits break together"


@dataclass(frozen=True)
class Yield(Statistic):
    chance: Probability
    note: str | None = None  # why there is none

    def to_dict(self) -> Json:
        return {"yield": self.chance.to_dict() | self.chance.entries() | {"note": self.note}}


@dataclass(frozen=True)
class _AllWithin(Probe):
    events: tuple[Within, ...]

    @property
    def needs(self) -> set[str]:
        return {name for event in self.events for name in event.needs}

    def measure(self, sample: Sample) -> ReplicateSums:
        return ReplicateSums.of(
            sample, reduce(np.logical_and, (e.inside(sample) for e in self.events))
        )


class YieldEstimator(Estimator[Yield | None]):
    """A run that lacks an optional output has not kept to its limit."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.limits = {name: each.limit for name, each in self.outputs.items() if each.limit}

    def finish(self, case: CaseRuns) -> Plan[Yield] | None:
        return self._counted(case) if len(self.limits) > 1 else None

    def _counted(self, case: CaseRuns) -> Plan[Yield]:
        events = []
        for name, limit in self.limits.items():
            runs, variable = case.outputs.get(name), self.outputs[name].variable
            column, mean = (runs.column, runs.spread.mean) if runs else (Column(name), 0.0)
            events.append(
                Within(column, *variable.bounds(limit, column, mean)[:2], variable.period)
            )
        share = Proportion.of((yield _AllWithin(tuple(events))), case.replication.finished)
        return Yield(Probability(*counted(case, share)))

    def blank(self, case: CaseRuns) -> Yield | None:
        note = _NO_SAMPLE if case.design.weighted else None
        return Yield(Probability(), note) if len(self.limits) > 1 else None
