"""By how much a sweep grows to reach a standard error."""

import math
from typing import Any

from strewn.analysis.precision import LEAST_REPLICATES
from strewn.storage.layout import Shape
from strewn.study.study import Study

Json = dict[str, Any]


def at_first_size(study: Study, stored: Shape | None) -> Study:
    """With a target: large enough to measure its error, and no smaller than its store."""
    table, sampler = study._tables.design, study._experiment.sampler
    if not table.standard_error or sampler.weighted:
        return study
    runs, replicates = sampler.design.runs, sampler.replicates
    if not sampler.design.independent:
        room = (table.max_runs or 0) // (runs * len(sampler.cases))
        replicates = max(replicates, min(LEAST_REPLICATES, room))
    if stored:
        replicates = max(replicates, stored[1])
        runs = max(runs, stored[2]) if sampler.design.extendable else runs
    return study.with_design(runs=runs, replicates=replicates)


def next_size(study: Study, summary: Json) -> Study | None:
    """None once the target is met, or the cap is reached."""
    if not (target := summary["target"]) or target["met"]:
        return None
    sampler, errors = study._experiment.sampler, target["outputs"].values()
    wanted = max(
        1.1 * (e["standard_error"] / e["target"]) ** 2
        if e["standard_error"]
        else 2 * (e["standard_error"] is None)
        for e in errors
    )
    room, factor = target["max_runs"] / sampler.total, min(max(wanted, 1.2), 4)
    key, size = (
        ("runs", sampler.design.runs)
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
