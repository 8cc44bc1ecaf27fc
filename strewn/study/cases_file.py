"""A study's cases, from a table file."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from strewn.study.columns import lookalike, one_slip, words_of
from strewn.study.fields import located
from strewn.study.schema import MAX_CASES, CasesTable
from strewn.study.wind_file import is_sentinel
from strewn.tables.header import Form
from strewn.tables.numbers import is_number
from strewn.tables.sheet import Names, Sheet, folded, read_sheet
from strewn.tables.units import converts, factor, same_unit, split_title, suffixed
from strewn.tasks.errors import StudyError, suggestion

# The parameters that are in their input's own unit. "" is the constant, or the mean.
_IN_ITS_UNIT = ("", "std", "min", "max", "mode", "loc", "scale")
_WITH_MIN = ("uniform", "triangular")
_STATISTIC = re.compile(
    r"\d*(std|sd|stdev|stddev|dev|sigma|σ)|var|variance|cv|cov|tol|tolerance|err|error|"
    r"min|max|minimum|maximum|low|high|lower|upper|mode|loc|scale|spread"
)


class _Column(NamedTuple):
    input: str
    parameter: str
    unit: str

    @property
    def key(self) -> str:
        return f"{self.input}.{self.parameter}" if self.parameter else self.input


class _Titles:
    """What a case table's titles mean."""

    def __init__(self, table: CasesTable, inputs: Mapping[str, Any], units: Mapping[str, str]):
        self.inputs, self.units = Names(inputs), units
        self.label, self.skipped = folded(table.name), set(map(folded, table.ignore))

    def is_label(self, title: str) -> bool:
        return self.label in (folded(title), folded(split_title(title)[0]))

    def is_only_label(self, title: str) -> bool:
        """The column that names the cases may set an input too."""
        return self.is_label(title) and not self.column(title)

    def is_skipped(self, title: str) -> bool:
        named = folded(split_title(title)[0]) in self.skipped
        return folded(title) in self.skipped or (named and not self.column(title))

    def known(self, title: str) -> bool:
        return self.is_label(title) or self.column(title) is not None

    def column(self, title: str) -> _Column | None:
        # With no brackets, only the model's own dimension tells a unit from another word.
        for text, unit in suffixed(title) if self.units and not self.inputs.matching(title) else ():
            found = self._named(text, unit)
            if found and found.input in self.units and converts(unit, self.units[found.input]):
                return found
        return self._named(*split_title(title))

    def _named(self, text: str, unit: str) -> _Column | None:
        name, _, parameter = text.partition(".")
        if (found := self.inputs.matching(name.strip())) is None:
            return None
        return _Column(found, "" if folded(parameter) == "mean" else folded(parameter), unit)


def read_cases(
    path: Path, table: CasesTable, inputs: Mapping[str, Any], units: Mapping[str, str]
) -> CasesTable:
    """`units` are those in which a built-in model takes its inputs."""
    titles = _Titles(table, inputs, units)
    sheet = read_sheet(path, Form(titles.known, MAX_CASES, titles.is_only_label), table.encoding)
    _refuse_totals(sheet)
    columns: dict[int, _Column] = {}
    others, keys = [], set()
    for i, title in enumerate(sheet.header):
        if titles.is_skipped(title):
            continue
        if (column := titles.column(title)) is None:
            others += [] if titles.is_label(title) else [i]
            continue
        with located(f'header, column {i + 1}, "{title}"'):
            _refuse_statistic(column, inputs[column.input])
            columns[i] = column._replace(unit=sheet.unit(i, column.unit))
        if column.key in keys:
            raise StudyError(f'header, column {i + 1}: "{title}" sets {column.key} a second time')
        keys.add(column.key)
    label = _label(sheet, titles)
    for i in others:
        with located(f"header, column {i + 1}"):
            _refuse_lookalike(sheet.header[i], inputs, units, keys)
            if label is None and table.name == "case":
                _refuse_misspelt_label(sheet.header[i])
    if not columns:
        raise StudyError(f"no header names an input; expected some of: {', '.join(inputs)}")
    if label is None and table.name != "case":
        raise StudyError(f'there is no column "{table.name}"{suggestion(table.name, sheet.header)}')
    factors, labels = _factors(sheet, columns, units)
    values = {
        column.key: tuple(value * factors[i] for value in sheet.column(i))
        for i, column in columns.items()
    }
    for i in (i for i, x in columns.items() if x.key in units and x.key.startswith("wind_")):
        for row in (row for row in sheet.rows if is_sentinel(sheet.number(row, i))):
            raise StudyError(f"{sheet.where(row, i)}: {row.cells[i]} marks a missing value")
    filled = (
        i for i in others if any(row.cells[i : i + 1] not in ([], [""]) for row in sheet.rows)
    )
    return CasesTable(
        names=None if label is None else _names(sheet, label),
        columns=values,
        units=labels or None,
        unused=tuple(sheet.header[i] or f"#{i + 1}" for i in filled),
    )


def _label(sheet: Sheet, titles: _Titles) -> int | None:
    exact = (i for i, title in enumerate(sheet.header) if folded(title) == titles.label)
    return next(exact, next((i for i, x in enumerate(sheet.header) if titles.is_label(x)), None))


def _refuse_statistic(column: _Column, entry: Any) -> None:
    """`load (std)` must not set the mean of load. `time (min)` is minutes, if time has no min."""
    word = "".join(words_of(column.unit))
    minutes = word == "min" and not (isinstance(entry, dict) and entry["dist"] in _WITH_MIN)
    if not column.parameter and not minutes and (_STATISTIC.fullmatch(word) or "±" in column.unit):
        raise StudyError(
            f'"{column.unit}" is not a unit; write a parameter as in "{column.input}.std"'
        )


def _factors(
    sheet: Sheet, columns: Mapping[int, _Column], units: Mapping[str, str]
) -> tuple[dict[int, float], dict[str, str]]:
    """What to multiply each column by, and the units that are only labels, by input."""
    factors = dict.fromkeys(columns, 1.0)
    labels: dict[str, str] = {}
    for i, (name, parameter, unit) in ((i, x) for i, x in columns.items() if x.unit):
        with located(f"header, {sheet.title(i)}"):
            if parameter == "cv" or (
                name in units and parameter not in (*_IN_ITS_UNIT, "variance")
            ):
                factors[i] = factor(unit, "")
            elif name in units:
                squared = parameter == "variance" and units[name]
                factors[i] = factor(unit, f"({units[name]})^2" if squared else units[name])
            elif parameter in _IN_ITS_UNIT and not same_unit(labels.setdefault(name, unit), unit):
                raise StudyError(
                    f"it is in {unit}, but another column has {name} in {labels[name]}; only a "
                    "built-in model's inputs are converted"
                )
    converted = {
        columns[i].input: i for i in columns if factors[i] != 1 and columns[i].parameter != "cv"
    }
    for i, (name, parameter, unit) in columns.items():
        if not unit and name in converted and parameter in (*_IN_ITS_UNIT, "variance"):
            other = converted[name]
            raise StudyError(
                f"header, {sheet.title(i)}: it has no unit, but {sheet.title(other)} is in "
                f"{columns[other].unit}; give it one too"
            )
    return factors, labels


def _refuse_totals(sheet: Sheet) -> None:
    for row in sheet.rows[1:][-1:]:
        for cell in row.cells:
            if re.fullmatch(r"((grand |sub)?totals?|sum|average):?", str(cell).strip().casefold()):
                raise StudyError(
                    f'row {row.number}: "{cell}" looks like a sum of the rows above, and not a '
                    "case; delete it or rename it"
                )


def _refuse_lookalike(
    title: str, inputs: Collection[str], of_model: Collection[str], keys: set[str]
) -> None:
    """A title is no misspelling of a name that has a column already."""
    name = split_title(title)[0]
    # An export has many titles with units, such as "Vx (m/s)", which is no slip for vy.
    likely = [x for x in inputs if x in of_model or sorted(folded(x)) == sorted(folded(name))]
    meant = lookalike(title, inputs) or lookalike(name, likely)
    words = words_of(name)
    parameter = "." in title or (len(words) > 1 and any(map(_STATISTIC.fullmatch, words)))
    if meant and (meant not in keys or parameter):
        raise StudyError(
            f'"{title}" is not an input; did you mean "{meant}"? '
            "If not, add it to [inputs] or list it in cases.ignore"
        )


def _refuse_misspelt_label(title: str) -> None:
    text = "_".join(words := words_of(title))
    swapped = one_slip(text, "case") and sorted(text) == sorted("case")
    if swapped or text == "cases" or words[:1] == ["case"]:
        raise StudyError(
            f'"{title}" is not an input; did you mean "case"? '
            "Give it as cases.name if it names the cases, or else list it in cases.ignore"
        )


def _names(sheet: Sheet, column: int) -> tuple[str, ...]:
    names: dict[str, int] = {}
    for row in sheet.rows:
        cell = sheet.cell(row, column)
        # The same whether a number was saved as text, with a decimal comma, or in a spreadsheet.
        name = f"{cell:.15g}" if isinstance(cell, float) else " ".join(cell.split())
        name = name.replace(",", ".") if is_number(name) and "." not in name else name
        if not name or name in names:
            cause = f'"{name}" names row {names[name]} too' if name else "the case has no name"
            raise StudyError(f"{sheet.where(row, column)}: {cause}")
        names[name] = row.number
    return tuple(names)
