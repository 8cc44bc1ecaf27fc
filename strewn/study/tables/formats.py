"""What a spreadsheet's number format says of a number's unit."""

import re
from functools import lru_cache
from typing import Self

from strewn.study.tables.units import bare, is_unit

# Quoted text, an escaped character, padding, a colour or locale, digits, or anything else.
_TOKEN = re.compile(
    r'"([^"]*)"|\\(.)|[_*].|\[[^]]*\]|(general|[0#?][0#?.,/]*(?:e[-+]0+)?)|(.)', re.I
)


class Percentage(float):
    """A fraction, which is shown as a hundred times as much, with a percent sign."""


class Measure(float):
    """A number that is shown with a unit."""

    unit: str

    def __new__(cls, value: float, unit: str) -> Self:
        measure = super().__new__(cls, value)
        measure.unit = unit
        return measure


def as_shown(value: float, number_format: str) -> float:
    percentage, unit = meaning(number_format)
    return Percentage(value) if percentage else Measure(value, unit) if unit else value


@lru_cache(maxsize=1024)
def meaning(number_format: str) -> tuple[bool, str]:
    """Whether it shows a percentage, and otherwise its unit or "", by how it shows positives."""
    before, digits, after = "", "", ""
    for quoted, escaped, number, other in _TOKEN.findall(number_format):
        if other == ";":
            break
        if other == "%":
            return True, ""
        if number:
            digits, after = number, ""
        elif digits:
            after += quoted + escaped + other
        else:
            before += quoted + escaped + other
    before, after = bare(before.strip()), bare(after.strip())
    if re.search(r"[^\W\d_]|[°%'\"′″]", after):
        unit = after
    else:  # such as "T+" is no unit, but a flight level is one
        unit = before if digits and (is_unit(before) or before == "FL") else ""
    # A comma after the digits shows the number in thousands.
    return False, f"{unit}, shown in thousands" if unit and digits.endswith(",") else unit
