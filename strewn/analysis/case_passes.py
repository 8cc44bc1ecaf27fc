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
from strewn.storage.manifest import STATUS
from strewn.study.schema import Tables
from strewn.tasks.arrays import Mask
from strewn.tasks.sampler import Sampler
from strewn.tasks.statistics.areas import InArea
from strewn.tasks.statistics.digest import Digest
from strewn.tasks.statistics.plans import Plan, Probe, Several, together
from strewn.tasks.statistics.replicates import Replication
from strewn.tasks.statistics.sample import Sample

T = TypeVar("T")

_MANY_CASES = 8
# Tiny cases are nearly all Python, and threads that swap the GIL at every kernel slow each other.
_TINY_CASE = 2048
_ONE_THREAD = threading.Lock()


class Finding(NamedTuple):
    case: CaseResult
    correlation: Json | None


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

    def one(self, case: int, digest: Digest | None, finished: Mask, at_once: int) -> Plan[Finding]:
        """`finished` is by replicate, and `at_once` is how many cases share the memory."""
        sampler, digest = self.sampler, digest or Digest(0, None, None)
        kind = WeightedCase if sampler.weighted else SampledCase
        whole = Replication(finished, int(np.count_nonzero(finished)), sampler.design.independent)
        parts = self.outputs, digest, whole, self.areas, self.dependences, at_once
        plan: Plan[Any] = kind(self.tables, sampler, sampler.cases[case], *parts).plan()
        if case not in self.correlated:
            return Finding((yield from plan), None)
        found: dict[int, Any] = yield from together(
            {0: plan, 1: correlation_entry(sampler, case, digest.succeeded)}
        )
        return Finding(found[0], found[1])

    def follow(self, graph: Graph, survey: Survey) -> dict[int, Finding]:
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
        fit = survey.chunks_in_a_probe(len(survey.store.manifest.columns)) // per_row
        if layout.shape[0] < _MANY_CASES or not fit:
            masks = _united(finished)
            plans = {i: self.one(i, digests.get(i), mask, len(masks)) for i, mask in masks.items()}
            return survey.follow(graph, self.sampler, together(plans))
        step, parts = max(min(fit, len(rows) // graph.threads), 1), []
        for first in range(0, len(rows), step):
            cases = _united(finished[first : first + step])
            chunks = slice(first * per_row, (first + step) * per_row)
            own = {i: (digests.get(i), mask) for i, mask in cases.items()}
            # As bytes, so that Dask does not look through them at every hop.
            parts.append(pickle.dumps((chunks, own)))
        task = _FinishCases(self, replace(survey, report=ChunkReport()))
        return _united(map(pickle.loads, graph.each("summarise", task, parts)))


def _united(parts: Iterable[Mapping[int, T]]) -> dict[int, T]:
    return {key: value for part in parts for key, value in part.items()}


def carried_out(plan: Plan[T], sample: Sample | None) -> T:
    """On all of a case's successful runs at once. With none, a plan asks for nothing."""
    measured = None
    while True:
        try:
            probe = plan.send(measured)
        except StopIteration as stop:
            answer: T = stop.value
            return answer
        assert sample is not None
        measured = probe.measure(sample)


@dataclass(frozen=True)
class _WholePlan(Probe):
    plan: Plan[Finding]
    names: set[str]

    @property
    def needs(self) -> set[str]:
        return self.names

    def measure(self, sample: Sample) -> Finding:
        return carried_out(self.plan, sample)


def _one_pass(probes: Mapping[int, Probe]) -> Generator[Several, Any, dict[int, Finding]]:
    return (yield Several(probes)) if probes else {}


class _InThisThread:
    """Stands in for the task graph, within a task whose chunks are one probe's."""

    def reduce(self, name: str, task: Callable[[Any], Any], items: Sequence[Any]) -> Any:
        (chunks,) = items
        return task(chunks)


@dataclass(frozen=True)
class _FinishCases:
    plans: CasePlans
    survey: Survey

    def __call__(self, part: bytes) -> bytes:
        _, replicates, runs = self.plans.sampler.shape
        with _ONE_THREAD if replicates * runs <= _TINY_CASE else nullcontext():
            return pickle.dumps(self._finish(*pickle.loads(part)))

    def _finish(
        self, chunks: slice, cases: dict[int, tuple[Digest | None, Mask]]
    ) -> dict[int, Finding]:
        present = np.zeros_like(self.survey.present)
        present[chunks] = self.survey.present[chunks]
        parts = {
            k: part for k, part in self.survey.parts.items() if chunks.start <= k < chunks.stop
        }
        digests = {i: digest for i, (digest, _) in cases.items() if digest and digest.succeeded}
        survey = replace(
            self.survey, present=present, parts=parts, report=ChunkReport(cases=digests)
        )
        plans = {i: self.plans.one(i, digest, mask, 1) for i, (digest, mask) in cases.items()}
        names = set(survey.store.manifest.columns) - {STATUS}
        probes = {i: _WholePlan(plans[i], names) for i in digests}
        found = survey.follow(cast(Graph, _InThisThread()), self.plans.sampler, _one_pass(probes))
        return {i: found[i] if i in found else carried_out(plan, None) for i, plan in plans.items()}
