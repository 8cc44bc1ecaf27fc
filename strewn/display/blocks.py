"""Numbers as text, and the blocks that results are shown in."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]


def figure(value: float | None, digits: int = 4, spread: float | None = None) -> str:
    """With enough digits to show a hundredth of `spread`, however large the value."""
    if value is None:
        return "-"
    if spread and value:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 3
        digits = min(max(digits, needed), 16)
    if 1e4 <= abs(value) < 1e9:
        digits = max(digits, len(str(int(abs(value)))))
    return f"{value:.{digits}g}"


def exactly(value: float) -> str:
    """With the fewest digits that tell it from every other number."""
    return repr(float(value)).removesuffix(".0")


def percent(share: float | None, extra: int = 0) -> str:
    """Never rounds to 0% or 100% what is not."""
    if share is None:
        return "-"
    nearest = min(share, 1 - share)
    if nearest <= 0:
        return f"{100 * share:.0f}%"
    places = min(max(2, 1 - math.floor(math.log10(100 * nearest))) + extra, 12)
    return f"{100 * share:.{places}f}%"


@dataclass
class Table:
    """With a header. Columns that have nothing but "-" are dropped."""

    rows: list[list[str]]
    left: int = 1  # so many columns are aligned left, and the rest right
    caption: str = ""

    def __post_init__(self) -> None:
        columns = [column for column in zip(*self.rows, strict=True) if set(column[1:]) != {"-"}]
        self.rows = list(map(list, zip(*columns, strict=True)))

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = [self.caption] if self.caption else []
        for row in self.rows:
            cells = enumerate(zip(row, widths, strict=True))
            lines.append(
                "  ".join(
                    c.ljust(w) if i < self.left else c.rjust(w) for i, (c, w) in cells
                ).rstrip()
            )
        return "\n".join(lines)


@dataclass(frozen=True)
class Quoted:
    """Text whose spacing matters."""

    caption: str
    text: str

    def __str__(self) -> str:
        return f"{self.caption}\n{textwrap.indent(self.text, '  ')}"


def some_of(shown: int, total: int, what: str) -> str:
    """Nothing, if nothing is left out."""
    return f"{shown:,} of {total:,} {what}; --json has them all" if shown < total else ""


Block = str | Table | Quoted


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(filter(None, map(str, blocks)))
