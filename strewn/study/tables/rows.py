"""A table's rows of cells, and which of them are comments or ruled lines."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from strewn.study.tables.numbers import Cell, is_amount, is_number
from strewn.tasks.errors import StudyError

_INVISIBLE = re.compile("[\ufeff\u200b\u200c\u200d\u200e\u200f\u2060]")
# Not a spreadsheet's #N/A or #DIV/0!, in any language, which stands where a number should.
_MARKER = re.compile(r"(#(?!\w/\w$|NV$|[¡¿]?[^\sa-z]+[!?]$)#*|//+|%+)\s*")
_MAY_BE_NAME = re.compile(r"#\d|%")
_ALL_MAY_BE_NAMES = re.compile(r"#[^\s#]|#\s+\d+$|%")
_RULE = re.compile(r"[-=_+:|─═ ]*[-=_─═]{3}[-=_+:|─═ ]*|:?-+:|:-+|```\w*")


class Row(NamedTuple):
    number: int  # as an editor or spreadsheet shows it
    cells: list[Cell]  # without the blank ones at the end
    width: int = 0  # with them
    line: str = ""  # kept where columns may have to be told by their place


class Uncalculated(str):
    """A spreadsheet's formula whose result is not in the file."""


def visible(text: str) -> str:
    return text if text.isascii() else _INVISIBLE.sub("", text)


def row_of(number: int, cells: list[Cell], line: str = "") -> Row:
    width = len(cells)
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells, width, line)


def has_number(row: Row) -> bool:
    return any(map(is_amount, row.cells))


def is_marked(text: Cell) -> bool:
    return isinstance(text, str) and _MARKER.match(text) is not None


def unmarked(row: Row) -> Row:
    """A header or its units, written as a comment. A lone "#" may be a column's title."""
    first = row.cells[0]
    if not isinstance(first, str) or not (marker := _MARKER.match(first)):
        return row
    line = row.line.replace(marker[1], " " * len(marker[1]), 1)
    rest = first[marker.end() :]
    if row.line and not rest:
        return Row(row.number, row.cells[1:], row.width - 1, line)
    return Row(row.number, [rest or first, *row.cells[1:]], row.width, line)


def is_rule(row: Row) -> bool:
    if str(row.cells[-1])[-1:].isdigit():
        return False
    return all(isinstance(cell, str) and (not cell or _RULE.fullmatch(cell)) for cell in row.cells)


def data_rows(rows: Iterable[Row], columns: int, most: int) -> list[Row]:
    """Without comments and ruled lines. Reading stops at the first row too many."""
    kept: list[Row] = []
    marked: list[Row] = []  # with numbers: either put out of use, or named like "#3"
    numbers = False
    for row in rows:
        if is_marked(row.cells[0]) and not _overflowed(row):
            if not numbers or _MAY_BE_NAME.match(str(row.cells[0])):
                marked += [row] * any(map(is_amount, row.cells[1:]))
        # Among the numbers, dashes in each column are missing values.
        elif not (is_rule(row) and (not numbers or _spans_the_table(row, columns))):
            kept.append(row)
            numbers = numbers or has_number(row)
        if max(len(kept), len(marked)) > most + 1:  # one may hold units
            raise too_many(most)
    if not numbers and all(_ALL_MAY_BE_NAMES.match(str(row.cells[0])) for row in marked):
        return sorted(kept + marked)
    if not all(is_number(row.cells[0]) for row in kept if has_number(row)):
        for row in (row for row in marked if _MAY_BE_NAME.match(str(row.cells[0]))):
            raise StudyError(
                f'row {row.number}: "{row.cells[0]}" could be a name or a comment; rename it, or '
                'start the row with "# " to skip it'
            )
    return kept


def _overflowed(row: Row) -> bool:
    """A spreadsheet shows ##### for a number that is wider than its column."""
    return not row.line and bool(re.fullmatch("#{3,}", str(row.cells[0]))) and has_number(row)


def _spans_the_table(row: Row, columns: int) -> bool:
    cells = [str(cell) for cell in row.cells if cell]
    return cells[0].startswith("```") or len(cells) == 1 < columns or min(map(len, cells)) > 3


def too_many(most: int) -> StudyError:
    return StudyError(f"it has too many rows; the limit is {most:,}")


def uncommented(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if not is_marked(row.cells[0]) and not is_rule(row))
