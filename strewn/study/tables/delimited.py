"""A text table's rows. Its separator is the one in its header, whatever that makes of them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from strewn.study.tables.header import WITHIN, Form, Header, candidates, only_units
from strewn.study.tables.numbers import Cell, is_number
from strewn.study.tables.rows import Row, has_number, is_marked, row_of, uncommented, visible
from strewn.study.tables.spaced import plainly_spaced, titles_of, words
from strewn.tasks.errors import StudyError

SEPARATORS = "\t;|,"
_LONGEST_LINE = 1_000_000
_DECLARED = re.compile(r'"?sep=(.)"?[^\S\n]*[,;]*(?=\n)', re.IGNORECASE)
# What R and numpy print round a matrix's numbers: [,1] above, [1,] beside, and brackets.
_PRINTED = re.compile(r"\[,\d+\]|\[\d+,\]|(?:np\.)?(?:array|matrix)\(|\],?\)?|\[")


class TextTable:
    def __init__(self, text: str, form: Form) -> None:
        text, self.form = visible(text), form
        if form.matrix and re.search(r"\[\[|\[,1\]|\[1,\]", text):
            text = _PRINTED.sub(lambda found: " " * len(found[0]), text)
        declared = _DECLARED.match(text)
        self.text = text[declared.end() :] if declared else text
        self.separators = declared[1] if declared else SEPARATORS + " "

    def _lines(self) -> Iterator[tuple[int, str]]:
        text, start, number = self.text, 0, 0
        while start < len(text):
            end = text.find("\n", start)
            end, number = len(text) if end < 0 else end, number + 1
            if end - start > _LONGEST_LINE:
                raise StudyError(f"row {number} is longer than {_LONGEST_LINE:,} characters")
            yield number, text[start:end]
            start = end + 1

    def rows(self, separator: str) -> Iterator[Row]:
        """None is blank. They are split as they are asked for."""
        lines = self._lines()
        for number, line in lines:
            if not line or line.isspace():
                continue
            if separator == " ":
                line = plainly_spaced(line)
                row = row_of(number, words(line), line)
            elif '"' not in line or is_marked(line.lstrip()):
                row = row_of(number, _unquoted(line, separator))
            else:
                row = row_of(number, _quoted(number, line, lines, separator))
            if row.cells:
                yield row

    def top(self, separator: str) -> list[Row]:
        rows: list[Row] = []
        size = 0
        with suppress(StudyError):  # which is raised again if this is the file's separator
            for row in self.rows(separator):
                rows.append(row)
                size += row.width
                if len(rows) == 2 * WITHIN or (size > 200_000 and len(rows) > 20):
                    break
        return rows

    def headers(self) -> list[Header]:
        """The rows that could be the header, each split at a separator that it has."""
        found: list[Header] = []
        for separator in self.separators.replace(" ", ""):
            for header in candidates(self.top(separator), self.form, separator):
                split = not header.below or any(x.width > 1 or has_number(x) for x in header.below)
                if len(self.separators) == 1 or (header.row.width > 1 and split):
                    found.append(header)
        # Spaces never separate where something else gives even rows.
        if " " in self.separators and not any(map(_is_even, found)):
            top = [self._titled(row) for row in self.top(" ")]
            spaced = candidates(top, self.form, " ")
            found += [header for header in spaced if _spaces_separate(header, self.form)]
        return found

    def _titled(self, row: Row) -> Row:
        if has_number(row) or only_units(row):
            return row
        mark, line = "", row.line
        if found := re.match(r"\s*(#+|//+|%+)\s", line):
            mark, line = found[1], line[found.end() :]
        return row_of(row.number, [mark] * bool(mark) + titles_of(line, self.form), row.line)

    def separator_without_header(self) -> str:
        """The first that lies between numbers. A comma may instead be a decimal one."""
        for separator in self.separators[:-1]:
            rows = [row for row in uncommented(self.top(separator)) if has_number(row)]
            cells = (str(cell) for row in rows[-2:] for cell in row.cells)
            if any(row.width > 1 for row in rows[-2:]) and not any(map(_two_numbers, cells)):
                return separator
        return self.separators[-1]


def _two_numbers(cell: str) -> bool:
    return not is_number(cell) and (cell.endswith(",") or sum(map(is_number, cell.split())) > 1)


def _is_even(header: Header) -> bool:
    first = header.first
    return first is not None and first.width > 1 and len(first.cells) <= header.row.width


def _spaces_separate(header: Header, form: Form) -> bool:
    """Not in prose, and not in a line that shares another separator with the next."""
    if all(map(form.known, header.titles)):
        return True
    below = [row for row in header.below[:3] if not only_units(row)]
    line = re.sub(r'\([^)]*\)|\[[^]]*\]|"[^"]*"', "", header.row.line).strip()
    if not below or any(mark in line and mark in below[0].line for mark in ";|,"):
        return False
    if "\t" in line and line.count("\t") == below[0].line.strip().count("\t"):
        return False
    return any(map(has_number, below[:2]))


def _unquoted(line: str, separator: str) -> list[Cell]:
    """A comment's open quote must not take in the rows below."""
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(separator)]


def _quoted(number: int, line: str, lines: Iterator[tuple[int, str]], separator: str) -> list[Cell]:
    """One row, which takes more lines if a quoted cell has line breaks."""
    left_open = StudyError(f"row {number}: a quote is left open")
    taken: list[str] = []

    def further() -> Iterator[str]:
        for _, text in lines:
            taken.append(text)
            yield text + "\n"
        raise left_open

    source = chain([line + "\n"], further())
    try:
        cells = next(csv.reader(source, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise left_open from None
    # Two stray quotes would make one cell of the whole rows between them.
    whole = [text.split(separator) for text in (line, *taken)] if taken else []
    if sum(len(x) >= len(cells) > 1 and any(is_number(y.strip()) for y in x) for x in whole) > 1:
        raise left_open
    return [cell.strip() for cell in cells]
