"""The rows of an .xlsx file's sheets."""

import html
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from strewn.study.tables.formats import as_shown, meaning
from strewn.study.tables.numbers import Cell
from strewn.study.tables.rows import Row, Uncalculated, row_of, visible
from strewn.tasks.errors import StudyError

_MOST_UNPACKED = 200_000_000
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NONZERO_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)<v>(?!0?<)")
_FORMAT = re.compile(r"""formatCode\s*=\s*(["'])(.*?)\1""")
_PERCENT_STYLE = re.compile(r"""numFmtId\s*=\s*["'](9|10)["']""")


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
            yield
    except Exception as error:
        raise StudyError(f"cannot read it as .xlsx: {error}") from None


class Workbook:
    def __init__(self, content: bytes) -> None:
        import openpyxl

        with _reading(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise StudyError(f"it unpacks to more than {_MOST_UNPACKED:,} bytes")
            parts = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
            # XlsxWriter gives every formula the result 0, and asks Excel to work them out.
            self._zero_is_no_result = any(
                b'fullCalcOnLoad="1"' in archive.read(name)
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            ) and not any(map(_NONZERO_RESULT.search, parts))
            # Formats are slower to read than values alone.
            self._shows_units = any(
                _has_unit_formats(archive.read(name).decode(errors="replace"))
                for name in archive.namelist()
                if name.endswith("styles.xml")
            )
            # openpyxl gives results or formulas, never both.
            self._books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
                for results in (True, False)[: 1 + any(map(_FORMULA.search, parts))]
            ]
        self.sheets = [x.title for x in self._books[0].worksheets if x.sheet_state == "visible"]

    def rows(self, title: str) -> Iterator[Row]:
        """None is blank. They are read as they are asked for."""
        sheets: list[Any] = [book[title] for book in self._books]
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers understate them
        if len(sheets) == 1 and self._shows_units:
            values = (list(map(_shown, cells)) for cells in sheets[0].iter_rows())
        elif len(sheets) == 1:
            values = sheets[0].iter_rows(values_only=True)
        else:
            both = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
            values = (list(map(self._result, *pair)) for pair in both)
        numbered = enumerate(values, 1)
        while True:
            with _reading():
                batch = list(islice(numbered, 200))
            if not batch:
                return
            for number, cells in batch:
                row = row_of(number, list(map(_cell, cells)))
                if row.cells:
                    yield row

    def _result(self, result: Any, written: Any) -> Any:
        value = result.value
        # A formula that came to "" has no value either, but is marked as text.
        absent = (value is None and result.data_type != "str") or (
            value == 0 and self._zero_is_no_result
        )
        if absent and written.data_type == "f":
            return Uncalculated(written.value if isinstance(written.value, str) else "=")
        return _shown(result) if self._shows_units else value


def _has_unit_formats(styles: str) -> bool:
    codes = (html.unescape(code) for _, code in _FORMAT.findall(styles))
    return bool(_PERCENT_STYLE.search(styles)) or any(any(meaning(code)) for code in codes)


def _shown(cell: Any) -> Any:
    value = cell.value
    return as_shown(value, cell.number_format) if type(value) in (int, float) else value


def _cell(value: Any) -> Cell:
    if isinstance(value, (float, Uncalculated)):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else visible(str(value)).strip()
