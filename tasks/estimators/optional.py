"""An output that some runs lack has the statistics of the runs that have it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from strewn.tasks.estimators.base import CaseRuns, Estimator, Statistic
from strewn.tasks.statistics.plans import ColumnProbe, Plan, Probe, State
from strewn.tasks.statistics.sample import Sample

T = TypeVar("T")


@dataclass(frozen=True)
class RunCount(Statistic):
    runs: int


class CountEstimator(Estimator[dict[str, RunCount]]):
    by_output = True

    def finish(self, case: CaseRuns) -> dict[str, RunCount]:
        count = RunCount(case.partial.succeeded)
        return {name: count for name, output in self.outputs.items() if output.optional}

    finish_weighted = blank = finish


@dataclass(frozen=True)
class _Present(Probe):
    name: str
    probe: Probe

    @property
    def needs(self) -> set[str]:
        return self.probe.needs | {self.name}

    def measure(self, sample: Sample) -> Any:
        if (kept := ~np.isnan(sample.arrays[self.name])).all():
            return self.probe.measure(sample)
        counts = np.add.reduceat(kept, np.cumsum(sample.counts) - sample.counts, dtype=np.int64)
        arrays = {name: sample.arrays[name][kept] for name in self.needs if name in sample.arrays}
        among = Sample(arrays, sample.replicates[counts > 0], counts[counts > 0])
        return self.probe.measure(among) if kept.any() else None


def among_those_with(name: str, plan: Plan[T]) -> Plan[T]:
    """The plan's first probe is answered with None if no run has the output."""
    measured = None
    while True:
        try:
            probe = plan.send(measured)
        except StopIteration as stop:
            return cast(T, stop.value)
        measured = yield _Present(name, probe)


@dataclass(frozen=True)
class LateStates(ColumnProbe):
    """What the first pass would have gathered of one output."""

    estimators: Sequence[type[Estimator[Any]]]

    def measure(self, sample: Sample) -> dict[str, State]:
        names = [str(self.column)]
        return {
            each.key: each.update(sample, names) for each in self.estimators if each.gathers(names)
        }
