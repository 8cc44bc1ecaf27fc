"""The summary of a sweep, as strict JSON data."""

from collections.abc import Sequence

from strewn.analysis.case_passes import CasePlans
from strewn.analysis.case_summary import CaseResult, Json, strict
from strewn.analysis.collector import collector_paused
from strewn.analysis.correlation_summary import worst_correlation
from strewn.analysis.precision import shortfall, target_entry
from strewn.analysis.swapped_areas import swapped_area_warnings
from strewn.cluster.graph import Graph
from strewn.cluster.survey import Survey
from strewn.study.doubts import study_warnings
from strewn.study.fields import validated
from strewn.study.sampling import build_sampler, stored_record
from strewn.study.schema import EllipseSize, Tables
from strewn.tasks.failures import Tally

__all__ = ["strict", "summarise"]


def summarise(graph: Graph, survey: Survey, mapped: bool = False) -> Json:
    """`mapped` adds the 3σ ellipse to a study of impacts that asks for none."""
    with collector_paused(survey.store.layout.shape[0]):
        return _summary(graph, survey, mapped)


def _summary(graph: Graph, survey: Survey, mapped: bool) -> Json:
    manifest, tally = survey.store.manifest, survey.report.tally
    tables = validated(Tables, manifest.study)
    if (
        mapped
        and not tables.analysis.ellipses
        and {"latitude", "longitude"} <= set(manifest.outputs)
    ):
        analysis = tables.analysis.model_copy(update={"ellipses": (EllipseSize(sigma=3),)})
        tables = tables.model_copy(update={"analysis": analysis})
    sampler = build_sampler(tables, stored_record(manifest))
    found = CasePlans.of(tables, sampler, manifest.outputs, survey.report.cases).follow(
        graph, survey
    )
    cases = [found[i].case for i in range(len(sampler.cases))]
    correlation, misses = worst_correlation(
        sampler, {i: each.correlation for i, each in sorted(found.items()) if each.correlation}
    )
    damage = [text for chunk, text in sorted(survey.damage.items()) if not survey.present[chunk]]
    warnings = [*_warnings(survey, damage), *sorted(tally.notes), *sampler.design.remarks]
    warnings += study_warnings(tables) + misses + _case_warnings(cases)
    if isinstance(areas := tables.analysis.areas, dict):
        warnings += swapped_area_warnings(areas, [case.entry for case in cases])
    target = None
    if tables.design.standard_error and not sampler.weighted:
        target = target_entry(tables.design, [case.errors for case in cases])
        warnings += [] if target["met"] else [shortfall(target, tally.done)]
    summary = {
        "title": tables.title,
        "state": "complete" if survey.complete else "partial",
        "method": tables.design.method,
        "runs": sampler.design.runs,
        "replicates": sampler.replicates,
        "seed": tables.design.seed,
        "weighted": sampler.weighted,
        "design": sampler.design.details,
        "correlation": correlation,
        "total": manifest.layout.runs,
        "done": tally.done,
        "failed": tally.failed,
        "chunks": {
            "total": manifest.layout.chunks,
            "computed": int(survey.computed.sum()),
            "reused": int((survey.present & ~survey.computed).sum()),
        },
        "failures": failure_entries(tally),
        "target": target,
        "damaged": damage,
        "warnings": warnings,
    }
    return {**strict(summary), "cases": [case.entry for case in cases]}


def _case_warnings(cases: Sequence[CaseResult]) -> list[str]:
    names: dict[str, list[str]] = {}
    for case in cases:
        for text in case.warnings:
            names.setdefault(text, []).append(case.entry["name"])
    return [
        text if len(found) == len(cases) else f"In {_some_cases(found)}: {text}"
        for text, found in names.items()
    ]


def _some_cases(names: list[str]) -> str:
    many = f"{len(names):,} cases, from {names[0]} to {names[-1]}"
    return many if len(names) > 1 else f"case {names[0]}"


def _warnings(survey: Survey, damage: list[str]) -> list[str]:
    tally, total, warnings = survey.report.tally, survey.store.layout.runs, []
    if damage:
        warnings.append(
            f"{len(damage):,} damaged chunk(s) were left out, the first because {damage[0]}. "
            "`strewn resume` computes them again."
        )
    if not survey.complete:
        warnings.append(
            f"The sweep is partial: these statistics cover {tally.done:,} of {total:,} runs."
        )
    # A case that never lands has its own note, and biases no statistic.
    aloft = sum(case.aloft for case in survey.report.cases.values() if case.aloft == case.done)
    if tally.failed == aloft:
        return warnings
    if survey.store.manifest.weighted:
        warnings.append(
            f"{tally.failed:,} of {tally.done:,} runs failed, so their cases have no statistics."
        )
    else:
        warnings.append(
            f"{tally.failed:,} of {tally.done:,} runs failed, and the statistics leave them out. "
            "If failure depends on the inputs, the statistics are biased."
        )
    return warnings


def failure_entries(tally: Tally) -> list[Json]:
    """Commonest first. The counts add up to the number of failed runs."""
    entries: list[Json] = [
        {
            "reason": failure.reason + (" (numbers vary)" if failure.varies else ""),
            "count": failure.count,
            "run_status": failure.status,
            "example": {
                **failure.position._asdict(),
                "inputs": failure.inputs,
                "traceback": failure.traceback or None,
            },
        }
        for failure in sorted(tally.failures, key=lambda failure: -failure.count)
    ]
    if rest := tally.failed - sum(failure.count for failure in tally.failures):
        entries.append(
            {"reason": "other reasons", "count": rest, "run_status": None, "example": None}
        )
    return entries
