"""Columns of a user's table: measured data for some inputs, or a design's own points."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from strewn.study.families import MOST_VALUES, cut_points
from strewn.study.fields import located, reject_unknown
from strewn.study.inputs import Derived, FromRow, InputEntry
from strewn.study.schema import Tables
from strewn.study.tables.cell_units import column_unit
from strewn.study.tables.header import Form
from strewn.study.tables.numbers import is_sentinel
from strewn.study.tables.sheet import Names, Sheet, folded, read_sheet, refuse_totals
from strewn.study.tables.text import beside
from strewn.study.tables.units import split_title
from strewn.study.units import check_unit
from strewn.tasks.errors import RESERVED, StudyError, name_problem, suggestion
from strewn.tasks.inputs.marginal import Parameter, RandomInput

# A number, perhaps with its unit. 6061-T6 is a name.
_AMOUNT = re.compile(r"[-+−.,]*\d[\d.,' ]*(?:[eEdD][-+]?\d+)?\s*[^-\d]*\d?")
_Column = tuple[Parameter, ...]


def with_data_read(tables: Tables, folder: Path) -> dict[str, InputEntry]:
    """Inputs that name one file draw one row of it, which becomes an input of its own."""
    inputs, by_file = dict(tables.inputs), dict[Path, dict[str, RandomInput]]()
    for name, entry in tables.inputs.items():
        if not isinstance(entry, RandomInput) or entry.dist != "data":
            continue
        with located(f"inputs.{name}"):
            _refuse_marks(entry.parameters.get("values", ()), lambda i: f"value {i + 1}")
        if "file" in entry.parameters:
            with located(f"inputs.{name}"):
                reject_unknown(entry.parameters, ("file", "column", "encoding", "min", "max"))
            by_file.setdefault(beside(folder, entry.parameters["file"]).resolve(), {})[name] = entry
    for path, users in by_file.items():
        first = next(iter(users.values())).parameters
        titles = {name: entry.parameters.get("column", name) for name, entry in users.items()}
        with located(f"inputs.{next(iter(users))}: {first['file']}"):
            columns = _columns(path, titles, first.get("encoding"), tables)
        row = f"{next(iter(users))}_row"
        for name, entry in users.items():
            if ends := cut_points(entry):
                raise StudyError(f"inputs.{name}: {min(ends)} truncates only a continuous input")
            alone = RandomInput("data", {"values": columns[name]})
            inputs[name] = FromRow(columns[name], row) if len(users) > 1 else alone
    for name, entry in list(inputs.items()):
        if isinstance(entry, FromRow):
            rows = RandomInput("row", {"count": float(len(entry.values))})
            if inputs.setdefault(entry.row, rows) != rows:
                raise StudyError(
                    f'inputs.{name}: "{entry.row}" is another input, or counts other rows'
                )
    return inputs


def read_points(path: Path, tables: Tables) -> dict[str, _Column]:
    """Every column whose title can name an input, but for those that are worked out."""
    names = Names(tables.inputs)

    def name_of(title: str) -> str | None:
        name = names.matching(text := split_title(title)[0].strip()) or text
        fits = not name_problem(name) and not isinstance(tables.inputs.get(name), Derived | FromRow)
        return name if fits else None

    sheet = read_sheet(
        path, Form(lambda title: bool(name_of(title)), MOST_VALUES), tables.design.encoding
    )
    if not sheet.header:
        raise StudyError("no row has the inputs' names; put them above their columns")
    found = {}
    for i, title in enumerate(sheet.header):
        if (name := name_of(title)) in found:
            raise StudyError(f"header, column {i + 1}: {name} has a column already")
        if name:
            found[name] = _read(sheet, i, name, tables)
        elif (
            title
            and (problem := name_problem(text := split_title(title)[0].strip()))
            and text not in RESERVED
        ):
            raise StudyError(f"header, column {i + 1}: {problem}")
    return found


def _columns(
    path: Path, titles: Mapping[str, str], encoding: str | None, tables: Tables
) -> dict[str, _Column]:
    def meant(title: str, wanted: str) -> bool:
        return folded(wanted) in (folded(title), folded(split_title(title)[0]))

    form = Form(lambda title: any(meant(title, each) for each in titles.values()), MOST_VALUES)
    sheet, found = read_sheet(path, form, encoding), {}
    for name, wanted in titles.items():
        places = [i for i, title in enumerate(sheet.header) if title == wanted]
        places = places or [i for i, title in enumerate(sheet.header) if meant(title, wanted)]
        if len(places) != 1:
            hint = "" if places else suggestion(wanted, sheet.header or _titles(path, encoding))
            raise StudyError(
                f'there is {"more than one" if places else "no"} column "{wanted}"{hint}'
            )
        found[name] = _read(sheet, places[0], name, tables)
    return found


def _titles(path: Path, encoding: str | None) -> list[str]:
    """For a message, where no title is one that was looked for."""
    try:
        header = read_sheet(path, Form(bool, MOST_VALUES), encoding).header
    except StudyError:
        return []
    return [split_title(title)[0].strip() for title in header]


def _read(sheet: Sheet, column: int, name: str, tables: Tables) -> _Column:
    """Text only if no cell is a number, so that a slip in a column of numbers is an error."""
    refuse_totals(sheet)
    cells, entry = [sheet.cell(row, column) for row in sheet.rows], tables.inputs.get(name)
    stated = entry.parameters.get("values", ()) if isinstance(entry, RandomInput) else ()
    if stated and isinstance(stated[0], str) and "" not in cells:
        return tuple(cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells)
    if all(isinstance(cell, str) and cell and not _AMOUNT.fullmatch(cell) for cell in cells):
        flags = {str(cell).casefold() for cell in cells} <= {"true", "false"}
        return tuple(str(cell).casefold() == "true" if flags else str(cell) for cell in cells)
    with located(f"header, {sheet.title(column)}"):
        unit = sheet.unit(column, split_title(sheet.header[column])[1])
        check_unit(name, column_unit(sheet, column, unit, None, []), tables)
    values = sheet.column(column)
    _refuse_marks(values, lambda i: sheet.where(sheet.rows[i], column))
    return tuple(values)


def _refuse_marks(values: Sequence[Parameter], where: Callable[[int], str]) -> None:
    marks = [i for i, each in enumerate(values) if isinstance(each, float) and is_sentinel(each)]
    if marks and abs(values[marks[0]]) > 10 * np.median(np.abs(values)):
        raise StudyError(
            f"{where(marks[0])}: {values[marks[0]]:g} looks like a mark for a missing value; "
            "take it out or, if it is meant, change its last digit"
        )
