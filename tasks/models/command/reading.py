"""Takes a run's outputs from what a solver printed or wrote."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from strewn.tasks.models.returned_values import BadReturnError

# With Fortran's forms: 1.25D+01, .5, 5., and 1.0-100, whose exponent has pushed out its letter.
_NUMBER = r"[-+]?(?:\d+\.\d*[-+]\d{3}(?!\d)|(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?)"
_NOT_FINITE = r"[-+]?(?i:nan(?:\(\w*\))?|inf(?:inity)?)|\*{3,}"  # stars overflow a Fortran field
_ALONE = re.compile(rf"(?<![\w.^/+-])(?:{_NOT_FINITE})(?!\w)|(?<![\w.^/+-]){_NUMBER}")
_WHOLE = re.compile(rf"{_NUMBER}|{_NOT_FINITE}")
_IN_JSON = re.compile(rf'"(?:[^"\\]|\\.)*"|{_NUMBER}')
# What would make it another number: a decimal comma, a date or time, or one of SPICE's prefixes.
_RUNS_ON = re.compile(r"[,.:]\d|(?:[fpnuµkKMGT]|(?i:meg))(?![\w/])|[eEdD][-+]?(?![A-Za-z])")


class NotFoundError(BadReturnError):
    """The text has no such value, which an optional output may lack."""


def as_number(text: str) -> float:
    """Of a text that is known to be one."""
    if text[0] == "*" or "n" in text.lower():
        return math.inf if "inf" in text.lower() or text[0] == "*" else math.nan
    return float(re.sub(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]))", "e", text))


def last_object(text: str, where: str) -> Any:
    """The last JSON object that begins a line, since solvers print much else."""

    def plain(found: re.Match[str]) -> str:
        return found[0] if found[0][0] == '"' else json.dumps(as_number(found[0]))

    def last(text: str) -> Any:
        decoder, found, end = json.JSONDecoder(), None, 0
        for start in re.finditer(r"^[ \t]*(?=\{)", text, re.MULTILINE):
            if start.end() >= end:
                try:
                    found, end = decoder.raw_decode(text, start.end())
                except (ValueError, RecursionError):
                    found = None  # an earlier object would be a progress report, not the answer
        return found

    if (found := last(text)) is None:
        found = last("\n".join(_IN_JSON.sub(plain, line) for line in text.split("\n")))
    if found is None:
        seen = f'its last line is "{text.splitlines()[-1][:80]}"' if text else "it is empty"
        raise BadReturnError(f"{where} does not end with a JSON object: {seen}")
    return found


@dataclass(frozen=True)
class Reading:
    """Where one output is. See docs/models.md."""

    file: str | None = None  # or else standard output
    after: str | None = None
    pattern: str | None = None
    column: int | str | None = None
    last: bool = False

    @property
    def place(self) -> str:
        return self.file or "standard output"

    def read(self, text: str, curve: bool) -> tuple[float | list[float], str]:
        """The value, and what it was read from."""
        if self.column is not None:
            values, row = self._column(text)
            if curve:
                return values, f"{len(values):,} rows, the first: {row}"
            if len(values) > 1 and not self.last:
                raise BadReturnError(
                    f"its column in {self.place} has {len(values):,} rows; give it an axis in "
                    "[outputs], or take the last row with last = true"
                )
            return values[-1], f"the last of {len(values):,} row(s), the first: {row}"
        matches = self._matched(text) if self.pattern is not None else self._following(text)
        if not (found := list(matches if curve or self.last else islice(matches, 1))):
            what = (
                f"the pattern '{self.pattern}'"
                if self.after is None
                else f'"{self.after}" and a number'
            )
            raise NotFoundError(f"nothing in {self.place} matches {what}")
        lines = [_line(text, at) for _, at in (found[0], found[-1])]
        if curve:
            return [value for value, _ in found], f"{len(found):,} matches, the first: {lines[0]}"
        return found[-1][0], lines[1]

    def _marks(self, text: str) -> Iterator[re.Match[str]]:
        """As whole words, with any spacing."""
        words = r"\s+".join(map(re.escape, (after := (self.after or "").strip()).split()))
        start, end = (
            r"(?<!\w)" * bool(re.match(r"\w", after)),
            r"(?!\w)" * bool(re.search(r"\w$", after)),
        )
        return re.finditer(start + words + end, text)

    def _following(self, text: str) -> Iterator[tuple[float, int]]:
        """On the same line, or on the next where this one ends. Any later one is another's."""
        for mark in self._marks(text):
            rest = re.compile(r"(?:[ \t:=]*\n\s*)?.*").match(text, mark.end())
            assert rest
            if not (number := _ALONE.search(rest[0])):
                continue
            gap, at = rest[0][: number.start()], mark.end() + number.start()
            # ngspice echoes a measurement that failed, numbers and all.
            if re.search(r"(?i)\bfailed\b", rest[0]) or re.search(
                r"(?s)\n.*[^\W\d]|[=:].*[^\W\d].*[=:]", gap
            ):
                continue
            if _RUNS_ON.match(rest[0], number.end()):
                raise BadReturnError(
                    f'"{_line(text, at)}" has no plain number; read it with a pattern'
                )
            yield as_number(number[0]), at

    def _matched(self, text: str) -> Iterator[tuple[float, int]]:
        for found in re.finditer(self.pattern or "", text, re.MULTILINE):
            part = (found[found.re.groups] or "").strip()
            if not _WHOLE.fullmatch(part):
                raise BadReturnError(f'its pattern matched "{part[:60]}", which is not a number')
            yield as_number(part), found.start(found.re.groups)

    def _column(self, text: str) -> tuple[list[float], str]:
        """A table starts at its first row of numbers. After a mark, other text ends it."""
        if self.after is not None:
            if not (marks := list(self._marks(text))):
                raise NotFoundError(f'nothing in {self.place} matches "{self.after}"')
            text = text[marks[-1 if self.last else 0].end() :].partition("\n")[2]
        place = self.column - 1 if isinstance(self.column, int) else None
        values, first, header = list[float](), list[str](), list[str]()
        for line in filter(str.strip, text.split("\n")):
            cells, comment = _cells(line), line.lstrip()[0] in "#%!"
            is_row = not comment and bool(
                _WHOLE.fullmatch(cells[0] if place is None else "".join(cells[place : place + 1]))
            )
            if not values and not is_row and self.column in cells:
                place, header = cells.index(str(self.column)), cells
            elif (
                place is not None
                and is_row
                and (values or header or all(map(_WHOLE.fullmatch, cells)))
            ):
                if len(cells) != len(header or (first := first or cells)):
                    raise BadReturnError(
                        f'the row "{line.strip()[:80]}" has other columns than those above it'
                    )
                values.append(as_number(cells[place]))
                first = first or cells
            elif values and not comment and re.match(r"\s*[-+.]*[\d*]", line) and cells != header:
                raise BadReturnError(f'the row "{line.strip()[:80]}" has no number in that column')
            elif values and not comment and self.after is not None:
                break
        if not values:
            raise NotFoundError(f"{self.place} has no column {self.column} of numbers")
        return values, " ".join(first)[:100]


def _cells(line: str) -> list[str]:
    """A semicolon or a tab goes first, so that a decimal comma is never taken for a separator."""
    line = line.strip().lstrip("#%! ")
    mark = next((each for each in ";\t," if each in line), None)
    if mark == "," and re.search(r"\d,\d+ +[-+]?\d", line):
        mark = None
    cells = [cell.strip().strip('"') for cell in line.rstrip(",;").split(mark)]
    return [
        word
        for cell in cells
        for word in (cell.split() if mark == "\t" and _WHOLE.match(cell) else [cell])
    ] or [""]


def _line(text: str, at: int) -> str:
    return " ".join(text[text.rfind("\n", 0, at) + 1 :].partition("\n")[0].split())[:120]
