"""A study's [cases]: one set of inputs for each row of a table."""

from collections.abc import Mapping
from typing import Any

from strewn.study.inputs import InputEntry, with_mean, with_parameter
from strewn.study.schema import CasesTable
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.marginal import RandomInput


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
