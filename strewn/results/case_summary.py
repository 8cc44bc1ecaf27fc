"""One case's statistics, and the plan that has every estimator find them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from strewn.results.released import Released
from strewn.study.schema import Tables
from strewn.study.wiring import described_outputs
from strewn.tasks.arrays import Json, Mask
from strewn.tasks.errors import listed
from strewn.tasks.estimators.base import (
    OUTPUT,
    Analysis,
    CaseRuns,
    Estimator,
    OutputRuns,
    PartialStatistics,
    Statistic,
)
from strewn.tasks.estimators.gradients import Gradient, GradientEstimator
from strewn.tasks.estimators.mean import Mean, MeanEstimator
from strewn.tasks.estimators.moments import Dispersion, MomentsEstimator
from strewn.tasks.estimators.probability import Reliability, ReliabilityEstimator
from strewn.tasks.estimators.quantiles import QUANTILE_BUDGET, Quantiles, QuantilesEstimator
from strewn.tasks.estimators.shape import FittedShape, ShapeEstimator
from strewn.tasks.estimators.shares import Shares, SharesEstimator
from strewn.tasks.estimators.variables import Variable
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.registry import ESTIMATORS
from strewn.tasks.runs.failures import ALL_VOID
from strewn.tasks.runs.sampler import Sampler
from strewn.tasks.statistics.estimate import Estimate
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import Plan, in_turn, together
from strewn.tasks.statistics.replicates import Replication

V = TypeVar("V")
_NOTHING = Estimate([], [])


@dataclass(frozen=True)
class OutputSummary:
    """What Strewn's own estimators say of one output in one case."""

    variable: Variable
    mean: Mean
    dispersion: Dispersion
    quantiles: Quantiles
    reliability: Reliability | None  # with a limit
    shape: FittedShape | None  # from a weighted design
    gradient: Gradient | None
    shares: Shares | None


@dataclass(frozen=True)
class CaseSummary(Released):
    name: str
    done: int  # runs, with those that failed
    failed: int
    note: str | None  # why it has no statistics
    variables: tuple[Variable, ...]  # the outputs
    statistics: Mapping[type, Any]  # by estimator; see `found`
    doubts: Mapping[str, list[str]]  # of those statistics, each with the outputs that it is about

    def found(self, estimator: type[Estimator[V]]) -> V:
        return cast(V, self.statistics[estimator])

    @cached_property
    def outputs(self) -> dict[str, OutputSummary]:
        kinds = MeanEstimator, MomentsEstimator, QuantilesEstimator, ReliabilityEstimator
        more = ShapeEstimator, GradientEstimator, SharesEstimator
        parts: list[Any] = [self.statistics[each] or {} for each in (*kinds, *more)]
        return {v.name: OutputSummary(v, *(p.get(v.name) for p in parts)) for v in self.variables}

    @property
    def warnings(self) -> list[str]:
        """Those about outputs first."""
        doubts = sorted(self.doubts, key=lambda doubt: not doubt.startswith(OUTPUT))
        return [self.sentence(doubt) for doubt in doubts]

    def sentence(self, doubt: str) -> str:
        if not doubt.startswith(OUTPUT):
            return doubt
        subject = "Output" if len(names := self.doubts[doubt]) == 1 else "Each of the outputs"
        return f"{subject} {listed(names, 5)}{doubt.removeprefix(OUTPUT)}"

    def entries(self) -> Json:
        outputs: dict[str, Json] = {variable.name: {} for variable in self.variables}
        entry: Json = {"name": self.name, "done": self.done, "failed": self.failed}
        entry |= {"note": self.note, "outputs": outputs}
        for output, statistic in _each(self.statistics):
            (outputs[output] if output else entry).update(statistic.to_dict())
        return entry


def _each(statistics: Mapping[type, Any]) -> Iterator[tuple[str, Statistic]]:
    """With its output's name, or "" if it is of the whole case."""
    for found in statistics.values():
        if isinstance(found, dict):
            yield from (pair for pair in found.items() if pair[1])
        elif found:
            yield "", found


class CasePlans:
    """What all the cases' plans share."""

    def __init__(
        self,
        tables: Tables,
        sampler: Sampler,
        outputs: Sequence[str],
        partials: Mapping[int, PartialStatistics],
    ) -> None:
        self.sampler = sampler
        self.outputs = described_outputs(tables, sampler.random_names, outputs)
        self.variables = tuple(output.variable for output in self.outputs.values())
        analysis = Analysis(sampler, self.outputs, tables.analysis, partials)
        self.estimators = {kind: kind(analysis) for kind in ESTIMATORS}

    def plan(
        self, number: int, partial: PartialStatistics, finished: Mask, sharing: int | None = None
    ) -> Plan[CaseSummary]:
        """`finished` is by replicate. `sharing` cases take each pass, unless it is in memory."""
        design, case = self.sampler.design, self.sampler.cases[number]
        count, join = int(np.count_nonzero(finished)), together if sharing else in_turn
        replication = Replication(finished, count, count * design.runs, design.independent)
        estimate, outputs = _NOTHING, dict[str, OutputRuns]()
        if not (note := self._obstacle(partial)):
            estimate, outputs = yield from self._estimated(case.marginals, partial)
        budget = QUANTILE_BUDGET // (len(self.outputs) * (sharing or 1))
        runs = CaseRuns(
            number, design, case.marginals, partial, replication, estimate, outputs, budget, join
        )
        found = yield from runs.join({k: each.answer(runs) for k, each in self.estimators.items()})
        doubts: dict[str, list[str]] = {}
        for output, statistic in _each(found):
            for doubt in statistic.doubts:
                doubts.setdefault(doubt, []).append(output)
        failed = partial.done - partial.succeeded
        return CaseSummary(case.name, partial.done, failed, note, self.variables, found, doubts)

    def _obstacle(self, partial: PartialStatistics) -> str | None:
        if partial.succeeded:
            return self.sampler.design.obstacle(
                partial.done, partial.succeeded, partial.first_failed
            )
        if not partial.done:
            return "not run yet"
        return ALL_VOID if partial.void == partial.done else "no run succeeded"

    def _estimated(
        self, marginals: Marginals, partial: PartialStatistics
    ) -> Plan[tuple[Estimate, dict[str, OutputRuns]]]:
        plain: Moments = partial.states[MomentsEstimator.key]
        seen = plain.spreads()
        columns = tuple(
            v.column(s, partial.states) for v, s in zip(self.variables, seen, strict=True)
        )
        moved = any(column.centre is not None for column in columns)
        estimate = yield from self.sampler.design.estimate(
            marginals, columns, None if moved else plain
        )
        outputs = {}
        for i, (name, output) in enumerate(self.outputs.items()):
            column, spread = columns[i], estimate.spreads[i]
            turn = -column.period * round(spread.mean / column.period) if column.period else 0.0
            outputs[name] = OutputRuns(output, i, column, seen[i], spread, turn)
        return estimate, outputs
