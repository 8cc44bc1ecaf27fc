"""From a study's tables to the sampler that makes its inputs."""

import graphlib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from strewn.storage.errors import StoreError
from strewn.storage.manifest import Manifest
from strewn.study.correlation import build_correlation
from strewn.study.families import coded
from strewn.study.fields import located, validated
from strewn.study.inputs import (
    Derived,
    FromRow,
    InputEntry,
    Word,
    distribution,
    input_entry,
    with_mean,
    with_parameter,
)
from strewn.study.schema import MAX_RUNS, CasesTable, Tables
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.correlated import correlated
from strewn.tasks.designs.version import Choices, DesignRecord, newest_record
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.formula import CONSTANTS, Formula
from strewn.tasks.inputs.marginal import Marginal, Parameter, RandomInput
from strewn.tasks.models.base import BuiltinModel, Implied
from strewn.tasks.registry import BUILTIN_MODELS, DESIGNS
from strewn.tasks.runs.sampler import Case, Labels, Lookup, Sampler


def implied_by(tables: Tables) -> Implied:
    model = BUILTIN_MODELS.get(tables.model.builtin or "", BuiltinModel)
    return model.implied(tables.inputs, DESIGNS[tables.design.method])


def stored_record(manifest: Manifest) -> DesignRecord:
    if manifest.design_version > newest_record().version:
        raise StoreError("the store has a newer Strewn's designs: upgrade to use it")
    return DesignRecord(manifest.design_version, cast(Choices, manifest.design_defaults))


def stored_tables(manifest: Manifest) -> Tables:
    return validated(Tables, manifest.study, stored=True)


def stored_sampler(manifest: Manifest, tables: Tables | None = None) -> Sampler:
    """It needs no model. `tables` are the store's own, where they have been read already."""
    record, implied = stored_record(manifest), None
    if kept := manifest.implied:
        inputs = {name: input_entry(each) for name, each in kept["inputs"].items()}
        implied = Implied(cast(dict[str, RandomInput], inputs), tuple(kept["remarks"]))
    return build_sampler(tables or stored_tables(manifest), record, implied)


def build_sampler(
    tables: Tables, record: DesignRecord | None = None, implied: Implied | None = None
) -> Sampler:
    """By the newest designs and today's defaults, unless a store's record says otherwise."""
    record, implied = record or newest_record(), implied or implied_by(tables)
    inputs, table = {**tables.inputs, **implied.inputs}, tables.design
    table = table.model_copy(update={"runs": 64}) if tables.lacks_runs else table  # for `check`
    names, points = (*tables.random_names, *implied.inputs), _points(tables, implied)
    # What the study says of an input's distribution is nothing to a table of its values.
    inputs |= {name: RandomInput("data", {"values": values}) for name, values in points.items()}
    drawn = {name: each for name, each in inputs.items() if not isinstance(each, Derived | FromRow)}
    cases = _cases(tables, drawn, partial(distribution, version=record.version))
    settings = Settings(
        names,
        table=np.array([coded(points[name])[0] for name in names]) if points else None,
        correlation=build_correlation(tables.correlation, names) if tables.correlation else None,
        cases=tuple(case.marginals for case in cases),
        record=record,
        **table.model_dump(include=set(Settings.__dataclass_fields__)),
    )
    for i in settings.correlation.linked if settings.correlation else ():
        if not cases[0].marginals[i].ordered:
            raise StudyError(f"correlation: the values of {names[i]} have no order to correlate")
    design = correlated(DESIGNS[table.method](settings))
    if table.standard_error and not design.replicated and not design.weighted:
        raise StudyError(f'design.standard_error: "{table.method}" has no more runs to make')
    unused = tables.cases.unused if tables.cases else ()
    spare = [f"These columns of the cases are not used: {', '.join(unused)}."] * bool(unused)
    labels = {name: found for name, entry in inputs.items() if (found := _labels(entry))}
    sampler = Sampler(
        cases,
        design,
        table.replicates if design.replicated else 1,
        (*design.remarks, *spare, *implied.remarks),
        _derived(inputs, labels),
        labels,
        # A model got floats in the first design version, and might not take integers alike.
        frozenset(
            k for k in inputs if record.version > 1 and _is_whole(inputs[k], cases[0].inputs.get(k))
        ),
    )
    if sampler.total > MAX_RUNS:
        raise StudyError(f"design: {sampler.total:,} runs are above the limit of {MAX_RUNS:,}")
    return sampler


def _points(tables: Tables, implied: Implied) -> Mapping[str, tuple[Parameter, ...]]:
    """By input, where the design is the user's own."""
    if tables.design.method != "table" or not (points := tables.design.points):
        return {}
    if absent := [name for name in (*tables.random_names, *implied.inputs) if name not in points]:
        raise StudyError(f"design: the table of points has no column for {', '.join(absent)}")
    for key in tables.cases.columns if tables.cases else ():
        if key.partition(".")[0] in points:
            raise StudyError(f'cases: "{key}" cannot change an input that the table of points sets')
    return points


def _listed_values(entry: InputEntry) -> Sequence[Parameter]:
    if isinstance(entry, Word | FromRow):
        return [entry.value] if isinstance(entry, Word) else entry.values
    return entry.parameters.get("values", ()) if isinstance(entry, RandomInput) else ()


def _labels(entry: InputEntry) -> Labels:
    return coded(values)[1] if (values := _listed_values(entry)) else ()


def _is_whole(entry: InputEntry, marginal: Marginal | float | None) -> bool:
    if isinstance(entry, Derived):
        return bool(re.fullmatch(r"\s*(round|floor|ceil)\s*\(.*\)\s*", entry.formula, re.DOTALL))
    if values := _listed_values(entry):
        return all(isinstance(value, float) and value % 1 == 0 for value in values)
    return isinstance(marginal, Marginal) and marginal.discrete


def _derived(
    inputs: Mapping[str, InputEntry], labels: Mapping[str, Labels]
) -> dict[str, Formula | Lookup]:
    """Each comes after those that it uses."""
    found: dict[str, Formula | Lookup] = {
        name: Lookup((entry.row,), tuple(coded(entry.values)[0]))
        for name, entry in inputs.items()
        if isinstance(entry, FromRow)
    }
    formulas = {k: Formula(each.formula) for k, each in inputs.items() if isinstance(each, Derived)}
    for name, formula in formulas.items():
        with located(f"inputs.{name}"):
            formula.check(labels, {})
            for used in (used for used in formula.names if used not in (*inputs, *CONSTANTS)):
                raise StudyError(f'"{used}" is not an input{suggestion(used, inputs)}')
    uses = {
        name: [used for used in each.names if used in formulas] for name, each in formulas.items()
    }
    try:
        return found | {
            name: formulas[name] for name in graphlib.TopologicalSorter(uses).static_order()
        }
    except graphlib.CycleError as error:
        raise StudyError(f"inputs: these use each other: {', '.join(error.args[1][1:])}") from None


def _cases(
    tables: Tables, inputs: Mapping[str, InputEntry], made: Callable[[InputEntry], Marginal | float]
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


def case_inputs(
    table: CasesTable, inputs: Mapping[str, InputEntry]
) -> dict[str, dict[str, InputEntry]]:
    """By case, just the inputs that the table sets."""
    for key in table.columns:
        if (name := key.partition(".")[0]) not in inputs:
            raise StudyError(f'cases.columns: "{name}" is not an input{suggestion(name, inputs)}')
    cases = table.case_names
    entries: dict[str, list[InputEntry]] = {}
    # Parameters go first, since moving a mean may need them.
    for key in sorted(table.columns, key=lambda key: "." not in key):
        (name, _, parameter), values = key.partition("."), table.columns[key]
        changed: list[InputEntry] = []
        try:
            if not parameter and name not in entries and _is_scipy(inputs[name]):
                # scipy is slow to give a mean, so ask once.
                centred: Any = with_mean(inputs[name], 0.0)
                changed += (
                    centred.changed(loc=value + centred.parameters["loc"]) for value in values
                )
            else:
                before = entries.get(name) or [inputs[name]] * len(values)
                for entry, value in zip(before, values, strict=True):
                    changed.append(
                        with_parameter(entry, parameter, value)
                        if parameter
                        else with_mean(entry, value)
                    )
        except StudyError as error:
            where = f'cases: case "{cases[len(changed)]}", column "{key}"'
            raise StudyError(f"{where}: {error}") from None
        entries[name] = changed
    rows = zip(cases, *entries.values(), strict=True)
    return {case: dict(zip(entries, row, strict=True)) for case, *row in rows}


def _is_scipy(entry: InputEntry) -> bool:
    return isinstance(entry, RandomInput) and entry.dist.startswith("scipy.")
