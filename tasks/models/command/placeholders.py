"""`{name}` and `{name:.3e}` in a command's arguments and templates.

Other braces are left alone, so JSON needs no escapes. In a text that has `{{`, doubled braces stand
for single ones, as in Python. A study may choose other delimiters.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.runs.failures import Given

Delimiters = tuple[str, str]
BRACES = ("{", "}")
_INSIDE = r"([^\W\d]\w*)(?::([-+#<>^=,.\d]*[eEfFgGd]?))?"
_NAME = rf"(\$?)\{{{_INSIDE}\}}"
_PLAIN, _DOUBLED = re.compile(_NAME), re.compile(rf"\{{\{{|{_NAME}|\}}\}}")
# The middle 80% of an input, in steps that no rounding keeps pace with.
_PROBABILITIES = 0.1 + 0.8 * (np.arange(32) * 0.618034 % 1)
_MOST_LOST = 0.06  # of that range, on average; for a normal input, steps of 0.6 std


def _pattern(text: str, delimiters: Delimiters) -> re.Pattern[str]:
    if delimiters != BRACES:
        left, right = map(re.escape, delimiters)
        return re.compile(rf"(){left} *{_INSIDE} *{right}")
    return _DOUBLED if "{{" in text else _PLAIN


class Placeholder(NamedTuple):
    name: str
    style: str
    where: str

    def loses(self, source: Marginal | float, delimiters: Delimiters) -> str | None:
        """A warning, if the format leaves too little of the input."""
        if not self.style:
            return None
        random = isinstance(source, Marginal)
        values = source.quantile(_PROBABILITIES) if isinstance(source, Marginal) else [source]
        written = [_written(value, self.style) for value in np.asarray(values).tolist()]
        try:
            read = np.array([float(text.replace(",", "")) for text in written])
        except ValueError:  # padded with something other than spaces or zeros
            return None
        scale = np.ptp(values) if random else abs(values[0])
        if self.style.endswith("d"):  # it asks for rounding
            lost = scale > 0 and not (np.ptp(read) if random else read[0])
        else:
            lost = np.abs(read - values).mean() > _MOST_LOST * scale > 0
        if not lost:
            return None
        what, (left, right) = "the spread" if random else "the value", delimiters
        return (
            f"{self.where}: {left}{self.name}:{self.style}{right} rounds away much or all of "
            f"{what} of {self.name}, so runs do not get the inputs that are stored. Give it more "
            f"digits, or an exponent, as in {left}{self.name}:.6e{right}."
        )


def placeholders_in(
    text: str, known: Collection[str], where: str, lines: bool, delimiters: Delimiters
) -> list[Placeholder]:
    placeholders, line, counted = [], 1, 0
    for found in _pattern(text, delimiters).finditer(text):
        dollar, name, style = found.groups()
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        place = f"{where}, line {line}" if lines else where
        if name in known:
            try:
                _written(1.0, style or "")
            except ValueError:
                raise StudyError(f"{place}: {found[0]} is not a valid number format") from None
            placeholders.append(Placeholder(name, style or "", place))
        elif name and not dollar:  # ${HOME} is a shell's
            hint = suggestion(name, known)
            if delimiters == BRACES:
                hint += f' (write "{{{found[0]}}}" for braces, or set model.delimiters)'
            raise StudyError(f"{place}: {found[0]} is not an input{hint}")
    return placeholders


def _written(value: Given, style: str) -> str:
    if isinstance(value, str) or (isinstance(value, bool) and not style):
        return value if isinstance(value, str) else str(value).lower()
    if style.endswith("d"):
        return format(round(value), style)
    # A whole constant is an int, which takes no precision.
    return format(float(value) if "." in style else value, style)


def filled(text: str, values: Mapping[str, Given], delimiters: Delimiters) -> str:
    """With no format, a number keeps every digit."""

    def replacement(found: re.Match[str]) -> str:
        dollar, name, style = found.groups()
        if name not in values:
            return found[0] if name else found[0][0]
        return dollar + _written(values[name], style or "")

    return _pattern(text, delimiters).sub(replacement, text)
