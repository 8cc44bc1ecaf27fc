"""From a study's tables to the sampler that makes its inputs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from strewn.storage.errors import StoreError
from strewn.storage.manifest import Manifest
from strewn.study.cases import case_inputs
from strewn.study.correlation import build_target
from strewn.study.fields import located, validated
from strewn.study.inputs import InputEntry, distribution
from strewn.study.schema import MAX_RUNS, Tables
from strewn.tasks.correlation.choice import correlated
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.registry import DESIGNS
from strewn.tasks.designs.version import DesignRecord, newest_record
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.base import Distribution
from strewn.tasks.errors import StudyError
from strewn.tasks.models.registry import BUILTIN_MODELS
from strewn.tasks.sampler import Case, Sampler


def all_inputs(tables: Tables) -> dict[str, Any]:
    """The study's own, and any that its model adds."""
    if not tables.model.builtin:
        return tables.inputs
    weighted = issubclass(DESIGNS[tables.design.method], Weighted)
    return tables.inputs | BUILTIN_MODELS[tables.model.builtin].implied_inputs(
        tables.inputs, weighted
    )


def stored_record(manifest: Manifest) -> DesignRecord:
    if manifest.design_version > newest_record().version:
        raise StoreError("the store has a newer Strewn's designs: upgrade to use it")
    return DesignRecord(manifest.design_version, manifest.design_defaults)


def stored_sampler(manifest: Manifest) -> Sampler:
    return build_sampler(validated(Tables, manifest.study), stored_record(manifest))


def build_sampler(tables: Tables, record: DesignRecord | None = None) -> Sampler:
    """By the newest designs and today's defaults, unless a store's record says otherwise."""
    inputs = all_inputs(tables)
    record = record or newest_record()
    cases = _cases(tables, inputs, partial(distribution, version=record.version))
    names = tuple(name for name, entry in inputs.items() if isinstance(entry, dict))
    design = _design(tables, names, cases, record)
    if tables.cases and tables.cases.unused:
        design.remarks.append(
            f"These columns of the cases are not used: {', '.join(tables.cases.unused)}."
        )
    if (
        isinstance(design, Weighted)
        and design.moments == 2
        and "breakup_x" in names
        and "breakup_speed" in names
    ):
        design.remarks.append(
            "This method sees only the mean of breakup_speed, and so understates its effect."
        )
    # A weighted design has nothing random to repeat.
    sampler = Sampler(
        cases, design, 1 if isinstance(design, Weighted) else tables.design.replicates
    )
    if sampler.total > MAX_RUNS:
        raise StudyError(f"design: {sampler.total:,} runs are above the limit of {MAX_RUNS:,}")
    return sampler


def _cases(
    tables: Tables, inputs: dict[str, Any], made: Callable[[InputEntry], Distribution | float]
) -> tuple[Case, ...]:
    changes = case_inputs(tables.cases, tables.inputs) if tables.cases else {"nominal": {}}
    shared, varied = {}, next(iter(changes.values()))
    for name in (name for name in inputs if name not in varied):
        with located(f"inputs.{name}"):
            shared[name] = made(inputs[name])
    cases = []
    for case, entries in changes.items():
        own = {}
        for name, entry in entries.items():
            with located(f'cases: case "{case}", input {name}'):
                own[name] = made(entry)
        cases.append(
            Case(case, {name: own[name] if name in own else shared[name] for name in inputs})
        )
    return tuple(cases)


def _design(
    tables: Tables, names: tuple[str, ...], cases: tuple[Case, ...], record: DesignRecord
) -> Design:
    table, sources = tables.design, tuple(case.sources for case in cases)
    target = build_target(tables.correlation, names) if tables.correlation else None
    options = table.model_dump(
        exclude={"method", "replicates", "standard_error", "max_runs", "outputs_only"}
    )
    settings = Settings(names, target=target, cases=sources, record=record, **options)
    design = DESIGNS[table.method](settings)
    if not isinstance(design, Cube):
        return design
    for each in sources if design.placement == "mean" else ():
        for name, source in zip(names, each, strict=True):
            if not math.isfinite(source.mean_and_std()[0]):
                raise StudyError(f'design.placement: {name} has no mean; use "midpoint"')
    return correlated(design, target) if target else design
