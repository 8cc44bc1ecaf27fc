"""The summary of a sweep, as strict JSON data."""

import math
from collections.abc import Sequence
from typing import Any

from strewn.analysis.case_summary import CaseSummary, Json
from strewn.analysis.correlation_summary import correlation_entry
from strewn.analysis.sampled_case import SampledCase
from strewn.analysis.weighted_case import WeightedCase
from strewn.cluster.graph import Graph
from strewn.cluster.survey import Survey
from strewn.growth import target_entry
from strewn.study.fields import validated
from strewn.study.sampling import build_sampler, stored_record
from strewn.study.schema import EllipseSize, Tables
from strewn.tasks.failures import Tally
from strewn.tasks.statistics.areas import InArea
from strewn.tasks.statistics.digest import Digest
from strewn.tasks.statistics.plans import Plan, together


def summarise(graph: Graph, survey: Survey, mapped: bool = False) -> Json:
    """`mapped` adds the 3σ ellipse to a study of impacts that asks for none."""
    manifest, tally = survey.store.manifest, survey.report.tally
    tables = validated(Tables, manifest.study)
    if (
        mapped
        and not tables.analysis.ellipses
        and {"latitude", "longitude"} <= set(manifest.outputs)
    ):
        analysis = tables.analysis.model_copy(update={"ellipses": (EllipseSize(sigma=3),)})
        tables = tables.model_copy(update={"analysis": analysis})
    sampler, areas = build_sampler(tables, stored_record(manifest)), tables.analysis.areas
    probes = (
        {name: InArea.of(shape) for name, shape in areas.items()} if isinstance(areas, dict) else {}
    )
    kind = WeightedCase if sampler.weighted else SampledCase
    digests, blank = survey.report.cases, Digest(0, None, None)
    cases = [
        kind(
            tables,
            sampler,
            case,
            manifest.outputs,
            digests.get(i, blank),
            survey.finished_replicates(i),
            probes,
        )
        for i, case in enumerate(sampler.cases)
    ]
    # Cases share their points, so the one with the most runs speaks for all.
    fullest = max(range(len(cases)), key=lambda i: cases[i].digest.succeeded)
    plans: dict[int, dict[str, Plan[Any]]] = {
        i: {"case": case.plan()} for i, case in enumerate(cases)
    }
    plans[fullest]["correlation"] = correlation_entry(
        sampler, fullest, cases[fullest].digest.succeeded
    )
    found = survey.follow(
        graph, sampler, together({i: together(parts) for i, parts in plans.items()})
    )
    damage = [text for chunk, text in sorted(survey.damage.items()) if not survey.present[chunk]]
    warnings = [*_warnings(survey, damage), *sorted(tally.notes), *sampler.design.remarks]
    entries = [found[i]["case"] for i in range(len(cases))]
    if (target := target_entry(tables, sampler, entries)) and not target["met"]:
        warnings.append(f"The standard error is not as small as asked, after {tally.done:,} runs.")
    summary = {
        "title": tables.title,
        "state": "complete" if survey.complete else "partial",
        "method": tables.design.method,
        "runs": sampler.design.runs,
        "replicates": sampler.replicates,
        "seed": tables.design.seed,
        "weighted": sampler.weighted,
        "design": sampler.design.details,
        "correlation": found[fullest]["correlation"],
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
        "warnings": warnings + _case_warnings(cases),
        "cases": entries,
    }
    return dict(strict(summary))


def _case_warnings(cases: Sequence[CaseSummary]) -> list[str]:
    names: dict[str, list[str]] = {}
    for case in cases:
        for text in dict.fromkeys(case.warnings):
            names.setdefault(text, []).append(case.case.name)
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


def strict(value: Any) -> Any:
    """With None for NaN and infinities."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(strict, value))
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
