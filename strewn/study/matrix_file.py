"""A symmetric matrix over the random inputs, from a table file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from strewn.study.schema import MAX_INPUTS, Matrix
from strewn.study.tables.header import Form
from strewn.study.tables.numbers import Cell, is_amount
from strewn.study.tables.rows import row_of
from strewn.study.tables.sheet import Names, Sheet, read_sheet
from strewn.study.tables.units import split_title
from strewn.tasks.errors import StudyError, suggestion

MatrixKind = Literal["correlation", "covariance", "weights"]
Entries = dict[tuple[str, str], float]


class _Layout(NamedTuple):
    start: int  # the first column of numbers
    labels: list[int]  # for each row, the column of its label; empty if they have none


class _Inputs:
    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._lookup = names, Names(names)

    def matching(self, cell: Cell) -> str | None:
        """A correlation is the same in any unit."""
        return self._lookup.matching(split_title(str(cell))[0])

    def named(self, cell: Cell, where: str) -> str:
        if (name := self.matching(cell)) is None:
            hint = suggestion(str(cell), self.names)
            raise StudyError(f'{where}: "{cell}" is not a random input{hint}')
        return name


def read_matrix(
    path: Path,
    names: Sequence[str],
    kind: MatrixKind,
    encoding: str | None = None,
    check_unit: Callable[[str, str], None] | None = None,
) -> Entries:
    """Each pair's entry. Labels are optional, and either triangle may be left blank."""
    inputs = _Inputs(names)
    form = Form(lambda title: inputs.matching(title) is not None, MAX_INPUTS + 1, matrix=True)
    sheet = _without_remarks(read_sheet(path, form, encoding), inputs)
    if not sheet.header and _counts(sheet.rows[0].cells, len(sheet.rows) - 1):
        sheet = replace(sheet, rows=sheet.rows[1:])  # pandas' titles for a plain array
    start, labels = _layout(sheet, inputs)
    rows = [
        inputs.named(sheet.cell(row, at), f"row {row.number}, column {at + 1}")
        for row, at in zip(sheet.rows, labels, strict=False)
    ]
    titles = _titles(sheet, inputs, start, bool(labels) and labels[0] >= start)
    sheet = replace(sheet, header=[""] * start + titles)
    columns = [inputs.named(x, f"header, column {i}") for i, x in enumerate(titles, start + 1)]
    marked = [
        *titles,
        *(str(sheet.cell(row, at)) for row, at in zip(sheet.rows, labels, strict=False)),
    ]
    for name, title in zip([*columns, *rows], marked, strict=True):
        if check_unit:
            check_unit(name, split_title(title)[1])
    columns = columns or rows or list(names)
    rows = rows or columns
    if len(sheet.rows) != len(columns) or sorted(rows) != sorted(set(columns)):
        raise StudyError(
            f"it must have one row and one column for each of its inputs, but has "
            f"{len(sheet.rows)} rows for the columns {', '.join(columns)}"
        )
    ends = [at for at in labels if at >= start] or [len(row.cells) for row in sheet.rows]
    skipped = _left_blank(sheet, [end - start for end in ends])
    entries: Entries = {}
    for first, row, end, skip in zip(rows, sheet.rows, ends, skipped, strict=True):
        if end - start > len(columns):
            raise StudyError(f"row {row.number} has more than {len(columns)} numbers")
        for column, second in zip(range(start, end), columns[skip:], strict=False):
            if sheet.cell(row, column) == "":
                continue
            value, where = sheet.number(row, column), sheet.where(row, column + skip)
            _enter(entries, ordered(first, second, names), value, kind, where)
    for i, first in enumerate(columns):
        for second in columns[: i + (kind == "covariance")]:
            if (first, second) not in entries and (second, first) not in entries:
                raise StudyError(f"the entry of ({second}, {first}) is blank on both sides")
    return entries


def _enter(
    entries: Entries, pair: tuple[str, str], value: float, kind: MatrixKind, where: str
) -> None:
    """Only a covariance keeps its diagonal."""
    if pair[0] == pair[1] and kind != "covariance":
        if kind == "correlation" and abs(value - 1) > 1e-9:
            raise StudyError(f"{where}: the diagonal must be 1, not {value:g}")
        return
    if pair[0] == pair[1] and value < 0:
        raise StudyError(f"{where}: a variance cannot be negative, but is {value:g}")
    if (kind == "correlation" and abs(value) > 1) or (kind == "weights" and value <= 0):
        bound = "from -1 to 1" if kind == "correlation" else "above 0"
        raise StudyError(f"{where}: must be {bound}, not {value:g}")
    close = {"rel_tol": 1e-6} if kind == "covariance" else {"abs_tol": 1e-9}
    if not math.isclose(before := entries.setdefault(pair, value), value, **close):
        raise StudyError(
            f"{where}: the matrix is not symmetric: ({', '.join(pair)}) is {before:g} on one "
            f"side, but {value:g} on the other"
        )


def matrix_entries(given: Matrix, names: Sequence[str], kind: MatrixKind) -> Entries:
    """Of one in memory. Without labels it has every random input, in order."""
    labels, entries = list(given.labels or names), Entries()
    for name in (name for name in labels if name not in names):
        raise StudyError(f'"{name}" is not a random input{suggestion(name, names)}')
    if {len(given.rows), *map(len, given.rows)} != {len({*labels})}:
        raise StudyError(f"it must have one row and one column for each of {', '.join(labels)}")
    for first, row in zip(labels, given.rows, strict=True):
        for second, value in zip(labels, row, strict=True):
            value = round(value, 12) if kind == "correlation" else value  # numpy's may pass 1
            _enter(entries, ordered(first, second, names), value, kind, f"({first}, {second})")
    return entries


def ordered(first: str, second: str, names: Sequence[str]) -> tuple[str, str]:
    return (first, second) if names.index(first) < names.index(second) else (second, first)


def _without_remarks(sheet: Sheet, inputs: _Inputs) -> Sheet:
    """Without last columns that have a title of their own, and neither numbers nor labels."""
    while sheet.header and not inputs.matching(sheet.header[-1]):
        last = len(sheet.header) - 1
        cells = [cell for row in sheet.rows for cell in row.cells[last:]]
        if any(is_amount(cell) or inputs.matching(cell) for cell in cells):
            break
        rows = [row_of(row.number, row.cells[:last]) for row in sheet.rows]
        sheet = replace(sheet, header=sheet.header[:-1], rows=[row for row in rows if row.cells])
    if not sheet.rows:
        raise StudyError("there are no rows of numbers")
    return sheet


def _counts(cells: Sequence[Cell], size: int) -> bool:
    """Whether the cells number `size` rows or columns, from 0 or from 1."""
    written = [f"{cell:g}" if isinstance(cell, float) else cell for cell in cells if cell != ""]
    return size > 1 and any(written == list(map(str, range(x, x + size))) for x in (0, 1))


def _layout(sheet: Sheet, inputs: _Inputs) -> _Layout:
    rows = sheet.rows
    margin = min(_blanks(row.cells) for row in rows)
    margin = min(margin, _blanks(sheet.header)) if sheet.header else margin
    firsts = [sheet.cell(row, margin) for row in rows]
    if all(inputs.matching(row.cells[-1]) for row in rows) and not any(
        map(inputs.matching, firsts)
    ):
        return _Layout(margin, [len(row.cells) - 1 for row in rows])
    if any(cell != "" and not is_amount(cell) for cell in firsts):
        return _Layout(margin + 1, [margin] * len(rows))
    spare = max(len(row.cells) for row in rows) - margin > len(rows)
    return _Layout(margin + (spare and _counts(firsts, len(rows))), [])


def _blanks(cells: Sequence[Cell]) -> int:
    return next(i for i, cell in enumerate(cells) if cell != "")


def _titles(sheet: Sheet, inputs: _Inputs, start: int, labels_last: bool) -> list[str]:
    """Those of the columns of numbers. R and pandas put no title above the rows' labels."""
    header, size = sheet.header, len(sheet.rows)
    if len(header) == size + start - 1 and start and inputs.matching(header[start - 1]):
        return header[start - 1 :]
    if labels_last and header and not inputs.matching(header[-1]) and len(header) > start + size:
        return header[start:-1]
    return header[start:]


def _left_blank(sheet: Sheet, sizes: list[int]) -> list[int]:
    """How many cells each row leaves blank at its start, where spaces do not show that."""
    count = len(sizes)
    if sheet.packed and sizes == list(range(count, 0, -1)):
        return list(range(count))
    lower = sizes in (list(range(1, count + 1)), list(range(count)))
    for row, size in zip(sheet.rows, sizes, strict=True):
        if sheet.packed and not lower and size < count:
            raise StudyError(
                f"row {row.number} has {size} of {count} numbers, and it is unclear which are "
                "blank; put commas between the cells"
            )
    return [0] * count
