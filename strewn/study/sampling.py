"""From a study's tables to the sampler that makes its inputs."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

from strewn.storage.errors import StoreError
from strewn.storage.manifest import Manifest
from strewn.study.correlation import build_correlation
from strewn.study.fields import located, validated
from strewn.study.inputs import InputEntry, distribution, input_entry, with_mean, with_parameter
from strewn.study.schema import MAX_RUNS, CasesTable, Tables
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.correlated import correlated
from strewn.tasks.designs.version import Choices, DesignRecord, newest_record
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.marginal import Marginal, RandomInput
from strewn.tasks.models.base import BuiltinModel, Implied
from strewn.tasks.registry import BUILTIN_MODELS, DESIGNS
from strewn.tasks.runs.sampler import Case, Sampler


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
    inputs = {**tables.inputs, **implied.inputs}
    cases = _cases(tables, inputs, partial(distribution, version=record.version))
    names, table = (*tables.random_names, *implied.inputs), tables.design
    settings = Settings(
        names,
        correlation=build_correlation(tables.correlation, names) if tables.correlation else None,
        cases=tuple(case.marginals for case in cases),
        record=record,
        **table.model_dump(include=set(Settings.__dataclass_fields__)),
    )
    design = correlated(DESIGNS[table.method](settings))
    unused = tables.cases.unused if tables.cases else ()
    spare = [f"These columns of the cases are not used: {', '.join(unused)}."] * bool(unused)
    # A weighted design has nothing random to repeat.
    replicates = 1 if design.weighted else table.replicates
    sampler = Sampler(cases, design, replicates, (*design.remarks, *spare, *implied.remarks))
    if sampler.total > MAX_RUNS:
        raise StudyError(f"design: {sampler.total:,} runs are above the limit of {MAX_RUNS:,}")
    return sampler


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
