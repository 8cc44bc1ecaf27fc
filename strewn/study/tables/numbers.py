"""Numbers as people write them. A decimal mark is deduced from the file, never guessed."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from strewn.tasks.errors import StudyError

Cell = str | float

_GROUPING = " '\u2019\u00a0\u202f\u2009"
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_SIMPLE = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_TWO_WAYS = re.compile(r"[-+\u2212\u2013]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # such as 1,234
_WHOLE = re.compile(r"[-+\u2212\u2013]?(\d+)", re.ASCII)
_NINES = re.compile(r"9{3,}(\.9+)?|8{4,}|3276[78]|65535")


def _reading(text: str, mark: str) -> float | None:
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    if not _PATTERNS[mark].fullmatch(text):
        return None
    kept = "".join(char for char in text.lower() if char == mark or char not in ".," + _GROUPING)
    return float(kept.replace(",", ".").replace("d", "e"))


def is_number(cell: Cell) -> bool:
    if isinstance(cell, float) or _SIMPLE.fullmatch(cell):
        return True
    return not cell[:1].isalpha() and any(_reading(cell, mark) is not None for mark in ".,")


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.endswith("%") and is_number(cell[:-1].rstrip())


def is_amount(cell: Cell) -> bool:
    """Among the data. In a header, such as 95% is a title."""
    return is_number(cell) or is_percentage(cell)


def _without_percent(cell: Cell) -> Cell:
    return str(cell)[:-1].rstrip() if is_percentage(cell) else cell


def _proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that some cell can have only as its decimal one."""
    marks = set()
    for cell in map(_without_percent, cells):
        if isinstance(cell, float) or _TWO_WAYS.fullmatch(cell):
            continue
        if _SIMPLE.fullmatch(cell):
            marks.add("." if "." in cell else "," if "," in cell else "")
        elif len(fit := [mark for mark in ".," if _reading(cell, mark) is not None]) == 1:
            marks.add(fit[0])
    return marks - {""}


def _whole_digits(cells: Sequence[Cell]) -> set[int]:
    found = (_WHOLE.fullmatch(cell) for cell in cells if isinstance(cell, str))
    return {len(whole[1]) for whole in found if whole}


class NumberReader:
    """For the columns of one file that hold its numbers. `others` are its other cells."""

    def __init__(
        self, columns: dict[int, list[Cell]], separator: str, others: Iterable[Cell] = ()
    ) -> None:
        self.columns, self.separator, self.others = columns, separator, others
        self._marks: dict[int, str | None] = {}

    def read(self, cell: Cell, column: int) -> float:
        value = cell if isinstance(cell, float) else self._parse(cell, column)
        if not math.isfinite(value):
            raise StudyError(f"{cell} is too large")
        return value

    def plain(self, column: int) -> list[float] | None:
        """A whole column at once, if it is as programs write one. This is only for speed."""
        cells = self.columns[column]
        if all(isinstance(cell, float) and math.isfinite(cell) for cell in cells):
            return list(map(float, cells))
        text = " ".join(map(str, cells))
        mark = "," if "," in text else "."
        if not re.fullmatch(rf"[-+0-9eE{mark} ]*", text) or text.count(" ") >= len(cells):
            return None
        proven = (mark in x and not _TWO_WAYS.fullmatch(x) for x in cells if isinstance(x, str))
        if mark in text and not any(proven):
            return None
        try:
            values = list(map(float, text.replace(",", ".").split(" ")))
        except ValueError:
            return None
        return values if all(map(math.isfinite, values)) else None

    def _parse(self, text: str, column: int) -> float:
        if _TWO_WAYS.fullmatch(text):
            if column not in self._marks:
                self._marks[column] = self._decimal_mark(self.columns[column])
            if (mark := self._marks[column]) is None:
                raise StudyError(
                    f'"{text}" could be {_reading(text, "."):g} or {_reading(text, ","):g}, which '
                    "is ambiguous; write it with no thousands separator, or with one more decimal"
                )
            text = text.replace("." if mark == "," else ",", "")
        if _SIMPLE.fullmatch(text):
            return float(text.replace(",", "."))
        for mark in ".,":
            if (value := _reading(text, mark)) is not None:
                return value
        if is_percentage(text):
            return self._parse(text[:-1].rstrip(), column) / 100
        raise StudyError(f'"{text[:40]}" is not a number' if text else "the cell is empty")

    @cached_property
    def _file_marks(self) -> set[str]:
        return set().union(*map(_proven_marks, self.columns.values()))

    @cached_property
    def _other_marks(self) -> set[str]:
        return _proven_marks(self.others)

    def _decimal_mark(self, cells: list[Cell]) -> str | None:
        """By the column's other numbers, or the file's, or else the custom of its separator."""
        cells = list(map(_without_percent, cells))
        if len(proven := _proven_marks(cells)) == 1:
            return proven.pop()
        doubtful = [cell for cell in cells if isinstance(cell, str) and _TWO_WAYS.fullmatch(cell)]
        written, digits = {cell[-4] for cell in doubtful}, _whole_digits(cells)
        # A writer of decimals pads them all with zeros or none, so 500 beside 2.000 is suspect.
        padded = [cell.endswith("0") for cell in doubtful]
        customary = {"," if self.separator == ";" else "."}
        # A column that is not read may be anything, so it can confirm a mark but not overrule one.
        hinted = set() if self._file_marks or self.separator == "," else self._other_marks
        if len(marks := self._file_marks or (hinted or customary) & written) != 1:
            return None
        (mark,) = marks
        if mark not in written:
            return mark
        if any(padded) and max(digits, default=0) == 3:
            return None
        if self._file_marks or hinted == marks or self.separator == ",":
            return mark
        if max(digits, default=0) == 3 or (any(padded) and digits) or len(written) > 1:
            return None
        return None if all(padded) and any(map(_whole_digits, self.columns.values())) else mark


def is_sentinel(value: float) -> bool:
    """Whether it is one of the numbers that data files put for a missing value."""
    return abs(value) >= 999 and _NINES.fullmatch(f"{abs(value):.10g}") is not None
