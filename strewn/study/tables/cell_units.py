"""Units that a table gives row by row: in its cells' formats, or in a column of units."""

import re
from collections.abc import Mapping, Sequence

from strewn.study.tables.formats import Measure, Percentage
from strewn.study.tables.numbers import is_number, is_percentage
from strewn.study.tables.sheet import Sheet, folded
from strewn.study.tables.units import bare, converts, is_none, is_unit, same_unit
from strewn.tasks.errors import StudyError

_OF_UNITS = re.compile(r"(?:(.+?)[_.]*)??[(\[]?(?:units?|uom)[)\]]?(?:[_.]+(?:of_)?(.+))?")


def units_title(title: str) -> str | None:
    """What a title such as `speed_unit` gives the unit of, or "" for a plain `units`."""
    found = _OF_UNITS.fullmatch(folded(title[:300]))
    if not found or (found[1] and found[2]):
        return None
    name = found[1] or found[2] or ""
    return "" if name in ("measure", "measurement") else name


def _written(sheet: Sheet, column: int) -> list[str]:
    cells = (bare(str(sheet.cell(row, column))) for row in sheet.rows)
    # A unit may also be a thing that is numbered.
    return ["" if is_none(cell) or cell == "SI" or is_number(cell) else cell for cell in cells]


def described_by(sheet: Sheet, column: int, wanted: Mapping[int, str]) -> list[int]:
    """Those of the `wanted` columns that a plain `units` column is for: all of its kind."""
    found: set[int] = set()
    for unit in filter(None, dict.fromkeys(_written(sheet, column))):
        fit = [i for i in wanted if converts(unit, wanted[i])]
        listed = any(converts(x, y) for x in unit.split("/") for y in wanted.values())  # ft/kt
        if not fit and (column - 1 in wanted or listed or not is_unit(unit)):
            raise StudyError(
                f'{sheet.title(column)}: "{unit[:40]}" is not a unit of any column read; '
                "give each unit in its column's title, and remove or rename this column"
            )
        if column and column - 1 not in wanted and not all(same_unit(unit, wanted[i]) for i in fit):
            raise StudyError(
                f'{sheet.title(column)}: "{unit}" could be the unit of {sheet.title(column - 1)} '
                f"or of {sheet.title(fit[0])}; give it in the title, and remove this column"
            )
        found.update(fit)
    return sorted(found)


def column_unit(
    sheet: Sheet, column: int, unit: str, default: str | None, beside: Sequence[int] = ()
) -> str:
    """The one unit of a column that has `unit` in its header, and columns of units `beside` it.

    Numbers with no unit are in `default`, which is None if they are never converted.
    """
    cells = sheet.numbers.columns.get(column, [])
    sources = [(sheet.title(i), _written(sheet, i)) for i in beside]
    if Measure in set(map(type, cells)):
        shown = (getattr(sheet.cell(row, column), "unit", "") for row in sheet.rows)
        sources.append(("the number format", list(shown)))
    stated = bool(unit)
    for source, units in sources:
        lacking = None
        for row, each in zip(sheet.rows, units, strict=True):
            if not each:
                if lacking is None and sheet.cell(row, column) != "" and sheet.number(row, column):
                    lacking = row
            elif not same_unit(unit := unit or each, each):
                raise StudyError(
                    f'its unit is "{unit}", but {source} says "{each}" in row {row.number}; a '
                    "column takes one unit"
                )
        matters = unit and default is not None and not same_unit(unit, default)
        if lacking and matters and not stated and any(units):
            raise StudyError(
                f'{source} says "{unit}", but not in row {lacking.number}; give it in the title'
            )
    return unit


def has_percentages(sheet: Sheet, column: int) -> bool:
    cells = sheet.numbers.columns.get(column, [])
    kinds = set(map(type, cells))
    return Percentage in kinds or (str in kinds and any(map(_is_fraction, cells)))


def _is_fraction(cell: str | float) -> bool:
    return isinstance(cell, Percentage) or is_percentage(cell)


def fractions(sheet: Sheet, column: int, in_percent: bool) -> list[float]:
    """A column that has percentages. Its other numbers are too, if it is `in_percent`."""
    typed = any(map(is_percentage, sheet.numbers.columns[column]))
    values = sheet.column(column)
    for at, row in enumerate(sheet.rows):
        if values[at] and not _is_fraction(row.cells[column]):
            if abs(values[at]) < 1 if in_percent else typed and abs(values[at]) >= 1:
                raise StudyError(
                    f"{sheet.where(row, column)}: {values[at]:g} is among percentages, and could "
                    f"be {values[at]:g}% or {100 * values[at]:g}%; write them all alike"
                )
            values[at] /= 100 if in_percent else 1
    return values
