"""The plain method: one sweep, which grows until it has any standard errors that are asked for."""

import logging
import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

from strewn.results.stored import StoredSweep
from strewn.results.summary import ChunkCounts, Precision, Summary
from strewn.storage.layout import Shape
from strewn.study.study import Study
from strewn.sweeps.runner import Runner
from strewn.tasks.estimators.mean import LEAST_REPLICATES

log = logging.getLogger(__name__)


class Finished(NamedTuple):
    stored: StoredSweep
    summary: Summary


class ToPrecision:
    name: ClassVar[str] = "run"

    def run(self, study: Study, runner: Runner) -> Finished:
        sweep = runner.open(study, first_size=at_first_size)
        with runner.driving(sweep) as complete:
            summary = first = complete(study := sweep.study)
            while larger := next_size(study, summary.target):
                total = larger.sampler.total
                log.info("The standard error is not yet met: going on to %d runs.", total)
                summary = complete(study := larger)
        if summary is not first:  # what earlier steps made is this call's work too
            total, reused = summary.chunks.total, min(summary.chunks.reused, first.chunks.reused)
            summary = replace(summary, chunks=ChunkCounts(total, total - reused, reused))
        for warning in summary.warnings:
            log.warning("%s", warning)
        return Finished(sweep.stored, summary)


def at_first_size(study: Study, stored: Shape | None) -> Study:
    """With a target: large enough to measure its error, and no smaller than its store."""
    table, sampler = study.tables.design, study.sampler
    if not table.standard_error or sampler.design.weighted:
        return study
    runs, replicates = sampler.design.runs, sampler.replicates
    if not sampler.design.independent:
        room = (table.max_runs or 0) // (runs * len(sampler.cases))
        replicates = max(replicates, min(LEAST_REPLICATES, room))
    if stored:
        replicates = max(replicates, stored[1])
        runs = max(runs, stored[2]) if sampler.design.extendable else runs
    return study.with_design(runs=runs // sampler.design.groups.size, replicates=replicates)


def next_size(study: Study, target: Precision | None) -> Study | None:
    """None once the target is met, or the cap is reached."""
    if not target or target.met:
        return None
    wanted = max(
        2 if each.standard_error is None else 1.1 * (each.standard_error / each.target) ** 2
        for each in target.outputs.values()
    )
    sampler, factor = study.sampler, min(max(wanted, 1.2), 4)
    room = target.max_runs / sampler.total
    key, size = (
        ("runs", sampler.design.runs // sampler.design.groups.size)
        if sampler.design.extendable
        else ("replicates", sampler.replicates)
    )
    if key == "runs" and not sampler.design.independent:
        factor = 2  # keeps Sobol points balanced
    larger = min(
        math.ceil(size * factor),
        math.floor(size * room + 1e-9),
        10**6 if key == "replicates" else 10**12,
    )
    return study.with_design(**{key: larger}) if larger > size else None
