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
_NOT_FINITE = r"[-+]?(?i:nan(?:\(\w*\))?|inf(?:inity)?)|\*{3,}"
_ALONE = re.compile(rf"(?<![\w.^/+-])(?:{_NOT_FINITE})(?!\w)|(?<![\w.^/+-]){_NUMBER}")
_WHOLE = re.compile(rf"{_NUMBER}|{_NOT_FINITE}")
_IN_JSON = re.compile(rf'"(?:[^"\\]|\\.)*"|{_NUMBER}')
# What would make it another number: a decimal comma or a group's mark, a date, a fraction, one of
# SPICE's prefixes, half an exponent, a sign behind it, or 1.#INF. Before "=", it is only a label.
_RUNS_ON = re.compile(
    r"[,.:'/]\d|(?:[fpnuµkKMGT]|(?i:meg))(?![\w/])|[eEdD][-+]?(?![A-Za-z])|-(?!\S)|#|\s*=\s*[-+.\d]"
)
_IN_GROUPS = re.compile(r"[-+]?\d{1,3} \d{3}(?!\d)")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_STARTS_A_ROW = re.compile(r"\s*[-+.]*[\d*]")
_MESSAGE = re.compile(r"(?i)\b(warn|error|fail|page\b)")


class NotFoundError(BadReturnError):
    """The text has no such value, which an optional output may lack."""


def as_number(text: str) -> float:
    """Of a text that is known to be one."""
    if text[0] == "*":
        raise BadReturnError(f"{text} is a number that overflowed its field")
    if "n" in text.lower():
        return math.inf if "inf" in text.lower() else math.nan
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
        text = text if self.pattern else text.replace("−", "-")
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
            # Brackets hold a unit or an index.
            line = _BRACKETS.sub(lambda each: " " * len(each[0]), rest[0])
            if not (number := _ALONE.search(line)):
                continue
            gap, at = line[: number.start()], mark.end() + number.start()
            # ngspice echoes a measurement that failed, numbers and all.
            if re.search(r"(?i)\bfailed\b", rest[0]) or re.search(
                r"(?s)\n.*[^\W\d]|[=:].*[^\W\d].*[=:]", gap
            ):
                continue
            apart = re.search(r"(?<!-)- +$", gap) or _IN_GROUPS.match(line, number.start())
            if apart or _RUNS_ON.match(line, number.end()):
                raise BadReturnError(
                    f'"{_line(text, at)}" has no plain number; read it with a pattern'
                )
            yield as_number(number[0]), at

    def _matched(self, text: str) -> Iterator[tuple[float, int]]:
        for found in re.finditer(self.pattern or "", text, re.MULTILINE):
            part = (found[found.re.groups] or "").strip()
            if not _WHOLE.fullmatch(part):
                raise BadReturnError(f'its pattern matched "{part[:60]}", which is not a number')
            start = found.start(found.re.groups) + found[found.re.groups].index(part)
            before, after = text[max(start - 2, 0) : start], text[start + len(part) :][:3]
            late = part[0] not in "+-" and re.search(r"(\d\.?|[\s=:]-|^-)$", before)
            if late or re.match(r"(\.|[eEdD][-+]?)?\d", after):
                raise BadReturnError(
                    f'its pattern matched "{part}", only part of a number in "{_line(text, start)}"'
                )
            yield as_number(part), start

    def _column(self, text: str) -> tuple[list[float], str]:
        """A table starts at its first row of numbers."""
        if self.after is not None:
            if not (marks := list(self._marks(text))):
                raise NotFoundError(f'nothing in {self.place} matches "{self.after}"')
            text = self._table_at(text[marks[-1 if self.last else 0].end() :].split("\n")[1:])
        place = self.column - 1 if isinstance(self.column, int) else None
        values, first, header = list[float](), list[str](), list[str]()
        for line in filter(str.strip, text.split("\n")):
            cells, comment = _cells(line), line.lstrip()[0] in "#%!"
            own = cells[0] if place is None else "".join(cells[place : place + 1])
            is_row = not comment and bool(_WHOLE.fullmatch(own))
            if not values and not is_row and (found := self._in_header(line)):
                place, header = found
            elif place is not None and is_row and (values or header or _is_numbers(line)):
                if len(cells) != len(header or (first := first or cells)):
                    raise BadReturnError(
                        f'the row "{line.strip()[:80]}" has other columns than those above it'
                    )
                values.append(as_number(cells[place]))
                first = first or cells
            elif values and not comment and _STARTS_A_ROW.match(line) and cells != header:
                raise BadReturnError(f'the row "{line.strip()[:80]}" has no number in that column')
        if not values:
            raise NotFoundError(f"{self.place} has no column {self.column} of numbers")
        return values, " ".join(first)[:100]

    def _in_header(self, line: str) -> tuple[int, list[str]] | None:
        """The column's place and all the titles, which may have units, or spaces within them."""
        plain = _cells(line)
        spaced = re.split(r"\s{2,}", line.strip().lstrip("#%! "))
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(plain))
        wide = len(spaced) > 1 and " " in str(self.column)
        for titles in [spaced] * wide + [with_units] * (plain == line.split()) + [plain, spaced]:
            for names in (titles, [_BRACKETS.sub("", each).strip() for each in titles]):
                if self.column in names:
                    return names.index(str(self.column)), titles
        return None

    def _table_at(self, lines: list[str]) -> str:
        """The one right below a mark. Other text ends it."""

        def is_row(line: str) -> bool:
            return _is_numbers(line) or bool(self._in_rows(line))

        def is_text(line: str) -> bool:
            return not is_row(line) and line.lstrip()[:1] not in "#%!" and _has_words(line)

        start = next((i for i, line in enumerate(lines) if is_row(line)), len(lines))
        above = "\n".join(lines[:start])
        paragraphs = sum(map(_has_words, re.split(r"\n\s*\n", above)))
        if start < len(lines) and (paragraphs > 1 or re.search(r"(?im)^\W*(no|none)\s", above)):
            raise BadReturnError(
                f'other text lies between "{self.after}" and the next table, which may be '
                "another; if it is the right one, let `after` be words of its header"
            )
        end = next((i for i in range(start, len(lines)) if is_text(lines[i])), len(lines))
        again = next((i for i in range(end, len(lines)) if _is_numbers(lines[i])), None)
        if again is not None:
            last = next(each for each in lines[start:end][::-1] if is_row(each))
            before, after, gap = _cells(last), _cells(lines[again]), lines[end - 1 : again]
            titled = not all(map(str.strip, gap)) and not _MESSAGE.search("\n".join(gap))
            alike = len(before) == len(after) and _is_numbers(last)
            if alike and not titled and as_number(after[0]) > as_number(before[0]):
                raise BadReturnError(f'its table seems to go on below "{lines[end].strip()[:80]}"')
        return "\n".join(lines[:end])

    def _in_rows(self, line: str) -> bool:
        """For a table whose rows have labels too."""
        cells = _cells(line)
        place = self.column - 1 if isinstance(self.column, int) else len(cells) - 1
        labelled = len(cells) > 1 and not _MESSAGE.search(line) and _STARTS_A_ROW.match(line)
        return bool(labelled and _WHOLE.fullmatch("".join(cells[place : place + 1])))


def _is_numbers(line: str) -> bool:
    return line.lstrip()[:1] not in "#%!" and all(map(_WHOLE.fullmatch, _cells(line)))


def _has_words(text: str) -> bool:
    return bool(re.search(r"[^\W\d]", text))


def _cells(line: str) -> list[str]:
    """A semicolon or a tab goes first, so that a decimal comma is never taken for a separator."""
    # Fortran leaves no space before a number that fills its field.
    line = re.sub(r"(?<=\d)(?=-\d*\.\d)", " ", line.strip().lstrip("#%! "))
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
