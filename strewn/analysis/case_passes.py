"""Carries out every case's plan over a store.

Large cases are measured chunk by chunk, in passes that they share. Small ones are finished where
their chunks are read, since sending each a probe would cost far more than measuring it.
"""

import pickle
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from strewn.analysis.case_summary import CaseResult, Json
from strewn.analysis.correlation_summary import cases_to_measure, correlation_entry
from strewn.analysis.dependence import Dependence, dependences
from strewn.analysis.sampled_case import SampledCase
from strewn.analysis.weighted_case import WeightedCase
from strewn.cluster.chunk_report import ChunkReport
from strewn.cluster.graph import Graph
from strewn.cluster.survey import Survey
from strewn.study.schema import Tables
from strewn.tasks.arrays import Mask
from strewn.tasks.sampler import Sampler
from strewn.tasks.statistics.areas import InArea
from strewn.tasks.statistics.digest import Digest
from strewn.tasks.statistics.merging import merge_all
from strewn.tasks.statistics.plans import Several, together
from strewn.tasks.statistics.replicates import Replication

T = TypeVar("T")

_MANY_CASES = 8
_RUNS_IN_A_TASK = 1 << 18
_CHUNKS_IN_A_TASK = 32
# Tiny cases are nearly all Python, and threads that swap the GIL at every kernel slow each other.
_TINY_CASE = 2048
_ONE_THREAD = threading.Lock()


class Findings(NamedTuple):
    cases: dict[int, CaseResult]
    correlations: dict[int, Json | None]


@dataclass(frozen=True)
class CasePlans:
    """What all the cases' plans share."""

    tables: Tables
    sampler: Sampler
    outputs: tuple[str, ...]
    areas: dict[str, InArea]
    dependences: dict[str, Dependence]
    correlated: frozenset[int]  # the cases whose correlation is measured

    @classmethod
    def of(
        cls,
        tables: Tables,
        sampler: Sampler,
        outputs: tuple[str, ...],
        digests: Mapping[int, Digest],
    ) -> "CasePlans":
        areas = tables.analysis.areas if isinstance(tables.analysis.areas, dict) else {}
        # Workers get the cases in the sampler, and the areas as probes.
        analysis = tables.analysis.model_copy(update={"areas": None})
        return cls(
            tables.model_copy(update={"cases": None, "analysis": analysis}),
            sampler,
            outputs,
            {name: InArea.of(shape) for name, shape in areas.items()},
            dependences(tables, sampler.random_names, outputs),
            frozenset(cases_to_measure(sampler, digests)),
        )

    def plan(
        self, digests: Mapping[int, Digest], finished: Mapping[int, Mask]
    ) -> Generator[Several, Any, Findings]:
        """For the cases of `finished`, which says which of each one's replicates are."""
        sampler, blank = self.sampler, Digest(0, None, None)
        kind = WeightedCase if sampler.weighted else SampledCase
        plans: dict[int, Any] = {}
        for i, whole in finished.items():
            digest = digests.get(i, blank)
            replication = Replication(
                whole, int(np.count_nonzero(whole)), sampler.design.independent
            )
            parts = self.outputs, digest, replication, self.areas, self.dependences, len(finished)
            plans[i] = kind(self.tables, sampler, sampler.cases[i], *parts).plan()
            if i in self.correlated:
                plans[i] = together(
                    {0: plans[i], 1: correlation_entry(sampler, i, digest.succeeded)}
                )
        found = yield from together(plans)
        both = {i: found[i] for i in self.correlated if i in found}
        return Findings(
            found | {i: pair[0] for i, pair in both.items()},
            {i: pair[1] for i, pair in both.items()},
        )

    def follow(self, graph: Graph, survey: Survey) -> Findings:
        layout, digests = survey.store.layout, survey.report.cases
        starts = range(0, layout.shape[0], layout.chunk_shape[0])
        rows = [range(start, min(start + starts.step, starts.stop)) for start in starts]
        finished = [
            {case: survey.finished_replicates(case) for case in row}
            if survey.parts
            else dict.fromkeys(row, survey.finished_replicates(row[0]))
            for row in rows
        ]
        per_row = layout.chunks // len(rows)
        fit = min(_RUNS_IN_A_TASK // layout.chunk_size, _CHUNKS_IN_A_TASK) // per_row
        if layout.shape[0] < _MANY_CASES or not fit:
            return survey.follow(graph, self.sampler, self.plan(digests, _united(finished)))
        step, parts = max(min(fit, len(rows) // graph.threads), 1), []
        for first in range(0, len(rows), step):
            cases = _united(finished[first : first + step])
            own = {i: digests[i] for i in cases if i in digests}
            # As bytes, so that Dask does not look through them at every hop.
            parts.append(
                pickle.dumps((slice(first * per_row, (first + step) * per_row), own, cases))
            )
        task = _FinishCases(self, replace(survey, report=ChunkReport()))
        found = [pickle.loads(each) for each in graph.each("summarise", task, parts)]
        return Findings(*map(_united, zip(*found, strict=True)))


def _united(parts: Iterable[Mapping[int, T]]) -> dict[int, T]:
    return {key: value for part in parts for key, value in part.items()}


class _InThisThread:
    """Stands in for the task graph, within a task."""

    def reduce(self, name: str, task: Callable[[Any], Any], items: Sequence[Any]) -> Any:
        return merge_all(map(task, items))


@dataclass(frozen=True)
class _FinishCases:
    plans: CasePlans
    survey: Survey

    def __call__(self, part: bytes) -> bytes:
        _, replicates, runs = self.plans.sampler.shape
        with _ONE_THREAD if replicates * runs <= _TINY_CASE else nullcontext():
            return self._finish(part)

    def _finish(self, part: bytes) -> bytes:
        chunks, digests, finished = pickle.loads(part)
        present = np.zeros_like(self.survey.present)
        present[chunks] = self.survey.present[chunks]
        parts = {
            k: each for k, each in self.survey.parts.items() if chunks.start <= k < chunks.stop
        }
        survey = replace(
            self.survey, present=present, parts=parts, report=ChunkReport(cases=digests)
        )
        plan = self.plans.plan(digests, finished)
        return pickle.dumps(survey.follow(cast(Graph, _InThisThread()), self.plans.sampler, plan))
