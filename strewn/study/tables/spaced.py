"""Rows whose cells are set apart by spaces or lined up by tabs, where a blank cell leaves no mark.

Such rows are read only if each has a cell for every title, or if they line up under the titles.
"""

import re
from collections.abc import Sequence

import numpy as np

from strewn.study.tables.header import Form
from strewn.study.tables.numbers import Cell, is_number
from strewn.study.tables.rows import Row, row_of
from strewn.tasks.errors import StudyError

_WORD = re.compile(r'"([^"]*)"(?!\S)|([^ \t]+)')
# A title takes the unit that follows it.
_TITLE = re.compile(r'"([^"]*)"(?!\S)|((?:[^\s(\[]|\s*\([^)]*\)|\s*\[[^]]*\]|[(\[])+)')
_GAP = re.compile(r"\s{2,}|\t")


def plainly_spaced(line: str) -> str:
    """Text from a web page has no-break spaces, which in other text set thousands apart."""
    if "\u00a0" not in line:
        return line
    grouping = "\u00a0\u00a0" not in line and re.search("[ \t]", line)
    return re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3})" if grouping else "\u00a0", " ", line)


def words(line: str) -> list[Cell]:
    return [(quoted or plain).strip() for quoted, plain in _WORD.findall(line)]


def titles_of(line: str, form: Form) -> list[Cell]:
    """A title may have single spaces in it, if it is a known one."""
    titles: list[Cell] = []
    for part in re.split(r"(?:\s{2,}|\t|(?<=[)\]]) )(?![\s(\[])", line.strip()):
        split = [(quoted or plain).strip() for quoted, plain in _TITLE.findall(part)]
        whole = len(split) > 1 and form.known(part) and not any(map(form.known, split[1:-1]))
        titles += [part] if whole and "." not in "".join(split[:-1]) else split
    return titles


def by_spaces(header: Row, rows: list[Row], form: Form) -> tuple[Row, list[Row]]:
    count = len(header.cells)
    if any("\t" in row.line.strip() for row in rows) and not form.matrix:
        split = [row_of(x.number, [cell.strip() for cell in x.line.split("\t")]) for x in rows]
        even = all(row.width == count for row in split)
        return header, split if even else _closed_up(split, count) or _counted(rows, count, False)
    even = all(len(row.cells) == count for row in rows)
    # Even rows may be so by chance, as with "Stage 1" in a row that has a blank.
    maybe_lined = form.matrix or not even or _GAP.search(header.line.strip())
    if maybe_lined and (lined := lined_up(header, rows, form)):
        return lined
    if form.matrix:
        return header, rows
    wide = [Row(row.number, list(_GAP.split(row.line.strip()))) for row in (header, *rows)]
    for titles in (wide[0], header):
        fits = all(len(row.cells) == len(titles.cells) > 1 for row in wide[1:])
        if fits and not _run_together([row.cells for row in (titles, *wide[1:])], form):
            return _unquoted(titles.number, titles.cells), [
                _unquoted(row.number, row.cells) for row in wide[1:]
            ]
    # Spare words that follow all the known titles, such as "dew point", can shift none of them.
    known, sizes = [form.known(str(x)) for x in header.cells], {len(row.cells) for row in rows}
    if len(sizes) == 1 and all(known[: sum(known)]) and sum(known) <= sizes.pop() <= count:
        return header, rows
    return header, rows if even else _counted(rows, count, True)


def _unquoted(number: int, cells: Sequence[Cell]) -> Row:
    return row_of(number, [str(cell).strip('"') for cell in cells])


def _run_together(table: Sequence[Sequence[Cell]], form: Form) -> bool:
    """Whether some cell is plainly several: numbers, quoted texts or, in the header, titles."""
    for title in map(str, table[0]):
        known = [form.known(word) for word in title.split()]
        if not form.known(title) and (sum(known) > 1 or any(known[1:-1])):
            return True
    return any(
        re.search(r'\s{2}(?![\s(\[])|" "', cell) or all(map(is_number, cell.split()))
        for cells in table
        for cell in map(str, cells)
        if " " in cell
    )


def _counted(rows: list[Row], count: int, remarks: bool) -> list[Row]:
    """Refuses a row that lacks cells, unless what it lacks can only be remarks at its end."""
    full = [row.cells for row in rows if len(row.cells) == count]
    numeric = max((i for cells in full for i, x in enumerate(cells) if is_number(x)), default=count)
    for row in rows:
        size = len(row.cells)
        if size > count:
            raise more_cells(row, count, " ")
        if size < count and not (remarks and size == numeric + 1 and is_number(row.cells[-1])):
            raise _fewer_cells(row, count)
    if not remarks:  # split at tabs, some row is short, and only a space in a name makes it up
        raise StudyError("its rows mix tabs and spaces between cells; use one or the other")
    return rows


def _fewer_cells(row: Row, count: int) -> StudyError:
    return StudyError(
        f"row {row.number} has {len(row.cells)} cells, but the header has {count}, and they do "
        "not line up, so it is unclear which is blank; put commas between the cells"
    )


def more_cells(row: Row, count: int, separator: str) -> StudyError:
    hint = {
        ",": "; also, decimal commas need semicolons between cells",
        " ": ", or put quotes round text that has spaces",
    }
    return StudyError(
        f"row {row.number} has {len(row.cells)} cells, but the header has {count}: it has fewer "
        f"names than there are columns. Name every column{hint.get(separator, '')}"
    )


def lined_up(header: Row, rows: list[Row], form: Form) -> tuple[Row, list[Row]] | None:
    """Cut at the places that are blank in every line, if that puts each cell under one title."""
    lines, matrix = [header.line, *(row.line for row in rows)], form.matrix
    if any("\t" in line.rstrip() for line in lines):
        return None
    titled, filled = np.zeros((2, max(map(len, lines)) + 2), bool)
    for i, line in enumerate(lines):
        characters = np.frombuffer(line.encode("utf-32-le", "replace"), np.uint32)
        (filled if i else titled)[1 : len(line) + 1] |= characters > ord(" ")
    spans: list[tuple[int, int]] = []
    for start, end in np.flatnonzero(np.diff(titled | filled)).reshape(-1, 2).tolist():
        # One space from its neighbour, a word with nothing above or below it is part of that.
        if spans and not matrix and start - spans[-1][1] == 1:
            both = (spans[-1], (start, end))
            if not all(each[a + 1 : b + 1].any() for each in (titled, filled) for a, b in both):
                start = spans.pop()[0]
        spans.append((start, end))
    cut = [[line[start:end].strip() for start, end in spans] for line in lines]
    if not all(cut[0][matrix : len(spans) - matrix]) or (matrix and not (cut[0][0] or cut[0][-1])):
        return None
    if _run_together(cut, form) or (matrix and any(" " in "".join(cells) for cells in cut)):
        return None
    header, *rows = map(_unquoted, (row.number for row in (header, *rows)), cut)
    return header, rows


def by_tabs(header: Row, rows: list[Row], form: Form) -> tuple[Row, list[Row]]:
    """Each tab ends a cell, unless the rows are even only when a run of tabs counts as one."""
    titles: list[Cell] = []
    for title in filter(None, map(str, header.cells)):
        parts = titles_of(title, form)
        apart = not form.known(title) and all(form.known(str(part)) for part in parts)
        titles += parts if apart else [title]
    even = all(row.width == header.width for row in rows)
    if even and len(titles) == sum(cell != "" for cell in header.cells):
        return header, rows
    if header.cells[0] == "#" and all(row.width == header.width - 1 for row in rows):
        if not form.known(str(titles[-1])):
            raise StudyError(f'row {header.number}: "#" could be a title or a comment; delete it')
        return row_of(header.number, header.cells[1:]), rows
    if closed := _closed_up(rows, len(titles)):
        return row_of(header.number, titles), closed
    for i in (i for i, title in enumerate(header.cells) if i and not title and not even):
        for row in (row for row in rows if row.cells[i : i + 1] not in ([], [""])):
            raise _fewer_cells(row, header.width)
    return header, rows


def _closed_up(rows: Sequence[Row], count: int) -> list[Row] | None:
    """Without blank cells, and with numbers that share a cell set apart, if that makes `count`."""
    closed = []
    for row in rows:
        cells: list[Cell] = []
        for cell in filter(None, map(str, row.cells)):
            shared = " " in cell and not is_number(cell) and all(map(is_number, cell.split()))
            cells += cell.split() if shared else _GAP.split(cell)
        if len(cells) != count:
            return None
        closed.append(row_of(row.number, cells))
    return closed
