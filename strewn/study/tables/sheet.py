"""A table file as titles, units and rows, with cells that can say where they are."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

from strewn.study.tables.delimited import TextTable
from strewn.study.tables.header import (
    WITHIN,
    Form,
    Header,
    candidates,
    holds_units,
    only_units,
    table_above,
    the_header,
)
from strewn.study.tables.numbers import Cell, NumberReader, is_amount
from strewn.study.tables.rows import (
    Row,
    Uncalculated,
    data_rows,
    has_number,
    is_marked,
    too_many,
    unmarked,
)
from strewn.study.tables.spaced import by_spaces, by_tabs, more_cells
from strewn.study.tables.text import decode_table, read_bytes
from strewn.study.tables.units import bare, is_none, is_unit, same_unit
from strewn.study.tables.workbook import Workbook
from strewn.tasks.errors import StudyError

log = logging.getLogger(__name__)

MAX_BYTES = 50_000_000


@lru_cache(maxsize=1 << 14)
def folded(text: str) -> str:
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", text).strip()).casefold()


class Names:
    """A cell stands for its own name, or the only one that differs from it in case or spacing."""

    def __init__(self, names: Iterable[str]) -> None:
        self._close: dict[str, list[str]] = {}
        for name in names:
            self._close.setdefault(folded(name), []).append(name)

    def matching(self, cell: Cell) -> str | None:
        if not isinstance(cell, str):
            return None
        close = self._close.get(folded(cell), [])
        return cell if cell in close else close[0] if len(close) == 1 else None


@dataclass(frozen=True)
class Sheet:
    header: list[str]  # empty if the file has none
    rows: list[Row]
    numbers: NumberReader
    units: Sequence[str] = ()  # from a row of them
    packed: bool = False  # a matrix's blank cells left no mark, so its rows may be short

    def title(self, column: int) -> str:
        named = column < len(self.header) and self.header[column]
        return "column " + (f'"{named}"' if named else str(column + 1))

    def where(self, row: Row, column: int) -> str:
        return f"row {row.number}, {self.title(column)}"

    def cell(self, row: Row, column: int) -> Cell:
        cell = row.cells[column] if column < len(row.cells) else ""
        if isinstance(cell, Uncalculated):
            raise StudyError(f"{self.where(row, column)}: {_uncalculated(cell)}")
        return cell

    def number(self, row: Row, column: int) -> float:
        cell = self.cell(row, column)
        try:
            return self.numbers.read(cell, column)
        except StudyError as error:
            raise StudyError(f"{self.where(row, column)}: {error}") from None

    def column(self, column: int) -> list[float]:
        plain = self.numbers.plain(column)
        if plain is not None and len(plain) == len(self.rows):
            return plain
        return [self.number(row, column) for row in self.rows]

    def unit(self, column: int, in_title: str) -> str:
        """From its title or the row of units, or "" if it has none."""
        below = self.units[column] if column < len(self.units) else ""
        given = [unit for unit in (in_title, below) if not is_none(unit)]
        if len(given) == 2 and not same_unit(*given):
            raise StudyError(f'its unit is given as both "{in_title}" and "{below}"')
        return given[0] if given else ""


def _uncalculated(cell: Uncalculated) -> str:
    return (
        f"the formula {cell[:40]} has no cached value; open the file in Excel or LibreOffice "
        "and save it, so that its formulas are calculated"
    )


def read_sheet(path: Path, form: Form, encoding: str | None = None) -> Sheet:
    """With no header and no rows if the file has no header that `form` knows, and needs one."""
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("this is an old or encrypted Excel file; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        book = Workbook(content)
        title, found = _the_sheet(book, form, path)
        rows, separator = book.rows(title), ""
    else:
        table = TextTable(decode_table(content, encoding, path), form)
        found = table.headers()
        separator = the_header(found).separator if found else table.separator_without_header()
        rows = table.rows(separator)
    if (first := next(rows, None)) is None:
        raise StudyError("the file is empty")
    rows = chain([first], rows)
    if not found:
        return _without_header(rows, form, separator)
    header = the_header(found)
    if other := table_above(header, found):
        raise StudyError(
            f"rows {other.row.number} and {header.row.number} are both headers; keep one table"
        )
    return _under(header, rows, form)


def _the_sheet(book: Workbook, form: Form, path: Path) -> tuple[str, list[Header]]:
    """The visible one whose header names the most columns."""
    tops = {title: list(islice(book.rows(title), 2 * WITHIN)) for title in book.sheets}
    found = {title: candidates(top, form) for title, top in tops.items()}
    fit = {
        title: (any(map(has_number, top)), max((x.names for x in found[title]), default=0))
        for title, top in tops.items()
        if found[title] or (form.matrix and any(map(has_number, top)))
    }
    if not fit:
        if not (filled := [title for title, top in tops.items() if top]):
            raise StudyError("the file is empty")
        return filled[0], []
    best, *others = sorted(fit, key=fit.__getitem__, reverse=True)
    if others and fit[others[0]] == fit[best]:
        raise StudyError(
            f'the sheets "{best}" and "{others[0]}" could both be meant; hide or delete the one '
            "that is not"
        )
    if any(all(fit[title]) for title in others):
        log.warning(
            '%s has several sheets that could be meant; "%s" was read. Hide the others to say so.',
            path,
            best,
        )
    return best, found[best]


def _without_header(rows: Iterator[Row], form: Form, separator: str) -> Sheet:
    if not form.matrix:
        return Sheet([], [], NumberReader({}, ""))
    top = list(islice(rows, WITHIN))
    numeric = [i for i, row in enumerate(top) if has_number(row) or _has_formula(row)]
    # A title may have a number in it, but then it has other words too.
    plain = (i for i in numeric if all(_fits_a_matrix(cell, form) for cell in top[i].cells))
    first = numeric[0] if numeric else len(top)
    start = next(plain, first) if form.titled else first
    body = data_rows(chain(top[start:], rows), 2, form.most_rows)
    if separator == "\t" and len({row.width for row in body}) > 1:
        closed = [row._replace(cells=[cell for cell in row.cells if cell != ""]) for row in body]
        body = closed if len({len(row.cells) for row in closed}) == 1 else body
    return replace(_sheet([], body, form, separator), packed=separator == " ")


def _has_formula(row: Row) -> bool:
    return any(isinstance(cell, Uncalculated) for cell in row.cells)


def _fits_a_matrix(cell: Cell, form: Form) -> bool:
    return is_amount(cell) or cell == "" or isinstance(cell, Uncalculated) or form.known(str(cell))


def _under(header: Header, rows: Iterator[Row], form: Form) -> Sheet:
    titles, separator = header.row, header.separator
    for cell in (cell for cell in titles.cells if isinstance(cell, Uncalculated)):
        raise StudyError(f"row {titles.number}: {_uncalculated(cell)}")
    body = data_rows(_below(titles, rows, form), len(titles.cells), form.most_rows)
    if (
        form.matrix
        and body
        and len(body[0].cells) == 1
        and not _fits_a_matrix(body[0].cells[0], form)
    ):
        del body[0]  # pandas gives the name of its index a row
    if separator in (" ", "\t"):
        titles, body = (by_spaces if separator == " " else by_tabs)(titles, body, form)
    names, units = list(map(str, titles.cells)), []
    if body and holds_units(body[0], names, form):
        units = [bare(str(cell)) for cell in body.pop(0).cells]
    # R and pandas put no title above a matrix's labels.
    cornerless = form.matrix and form.known(names[0])
    for row in body:
        if len(row.cells) > len(names) + (cornerless and _labelled(row, body)):
            raise more_cells(row, len(names), separator)
    packed = any(row.line for row in body)
    return replace(_sheet(names, body, form, separator), units=units, packed=packed)


def _labelled(row: Row, body: list[Row]) -> bool:
    """By a name at either end, or by its place, as R and pandas number rows."""
    ends = (str(row.cells[0]), str(row.cells[-1]))
    numbered = ends[0].isdecimal() and len({each.cells[0] for each in body}) == len(body)
    return numbered or any(not is_amount(end) for end in ends)


def _below(titles: Row, rows: Iterator[Row], form: Form) -> Iterator[Row]:
    """The rows under the header, led by its units even if those are a comment, or just above it."""
    for row in rows:
        below, plain = row.number > titles.number, unmarked(row)
        aside = row.number == titles.number - 1 or (below and is_marked(row.cells[0]))
        if aside and not form.matrix and _are_units(plain, titles, form):
            yield plain._replace(cells=["" if cell == "#" else cell for cell in plain.cells])
        elif below:
            yield row
            if not aside and has_number(row):
                break
    yield from rows


def _are_units(row: Row, titles: Row, form: Form) -> bool:
    if row.line:  # it is not yet known which of its cells are blank
        return only_units(row) and not has_number(row)
    fits = row.width == titles.width or len(row.cells) == len(titles.cells)
    # Under the header, a unit that is unknown must be refused, and not be skipped as a comment.
    under = row.number > titles.number and row.width > 1 and any(is_unit(str(x)) for x in row.cells)
    return (
        fits and (under or only_units(row)) and holds_units(row, list(map(str, titles.cells)), form)
    )


def _sheet(header: list[str], rows: list[Row], form: Form, separator: str) -> Sheet:
    if not rows:
        raise StudyError("there are no rows of numbers")
    if len(rows) > form.most_rows:
        raise too_many(form.most_rows)
    width = max(len(row.cells) for row in rows)
    read = [i for i, title in enumerate(header) if form.known(title) and not form.is_label(title)]
    columns = {
        i: [row.cells[i] for row in rows if i < len(row.cells)]
        for i in (range(width) if form.matrix else read)
    }
    others = (cell for row in rows for i, cell in enumerate(row.cells) if i not in columns)
    # A file of one column has no separator, and so no custom to go by.
    return Sheet(header, rows, NumberReader(columns, separator if width > 1 else "", others))


def refuse_totals(sheet: Sheet) -> None:
    for row in sheet.rows[1:][-1:]:
        for cell in row.cells:
            if re.fullmatch(r"((grand |sub)?totals?|sum|average):?", str(cell).strip().casefold()):
                raise StudyError(
                    f'row {row.number}: "{cell}" looks like a sum of the rows above, and not one '
                    "of them; delete it or rename it"
                )
