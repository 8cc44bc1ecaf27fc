"""Numbers as text, and the passages that results are shown in."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from strewn.results.released import SweepSize
from strewn.tasks.designs.version import Choices

if TYPE_CHECKING:  # `status` need not wait for the estimators
    from strewn.tasks.estimators.probability import Probability

MOST_ROWS = 30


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
class Grid:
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


Passage = str | Grid | Quoted


def as_text(passages: Iterable[Passage]) -> str:
    return "\n\n".join(filter(None, map(str, passages)))


def shortened(lines: list[str], what: str) -> list[Passage]:
    rest = [f"and {len(lines) - MOST_ROWS:,} more {what} (see --json)"] * (len(lines) > MOST_ROWS)
    return ["\n".join(lines[:MOST_ROWS] + rest)] if lines else []


def chance_text(chance: "Probability", with_failed: bool = False) -> str:
    """Where nothing was seen, the bound is the answer."""
    text, (low, high) = percent(chance.value), chance.interval or (0, 0)
    if chance.interval and chance.value == 0:
        text = f"none seen, under {percent(high)} with 97.5% confidence"
    elif chance.interval:
        extra = next((n for n in range(10) if percent(low, n) != percent(high, n)), 0)
        text = "{}, 95% interval {} to {}".format(
            *(percent(x, extra) for x in (chance.value, low, high))
        )
    if with_failed and chance.with_failed:
        text += (
            f"\n  counting failed runs either way: {' to '.join(map(percent, chance.with_failed))}"
        )
    return text


def design_text(size: SweepSize, choices: Choices) -> str:
    chosen = []
    if stratified := choices.get("stratify"):
        chosen.append(
            f"{choices['per_stratum']:,} in each of {choices['divisions']}^{len(stratified)} strata"
        )
    if "levels" in choices:
        chosen.append(f"{choices['levels']} levels")
    if choices.get("alpha", 1) != 1:
        chosen.append(f"alpha {choices['alpha']:g}")
    if "placement" in choices:
        chosen.append(f"at interval {choices['placement']}s")
    text = f"{size.method}, {size.runs:,} run{'s' * (size.runs != 1)}"
    text += f" ({', '.join(chosen)})" if chosen else ""
    text += f" × {size.replicates:,} replicates" if size.replicates > 1 else ""
    cases = size.total // (size.runs * size.replicates)
    return text + (f" × {cases:,} cases" if cases > 1 else "")


def one_in(share: float) -> str:
    return (
        f"{share:.3g} (1 in {float(f'{1 / share:.3g}'):,.10g})" if share < 0.01 else percent(share)
    )


def failure_text(chance: "Probability") -> str:
    """So that nobody has to count nines."""
    if chance.complement is None or chance.complement == 1:
        return ""
    if not chance.complement:
        bound = chance.interval and one_in(1 - chance.interval[0])
        seen = (
            f"\n  no failure seen: under {bound} with 97.5% confidence; `strewn rare` looks further"
        )
        return seen if bound else ""
    risk = one_in(chance.complement)
    return f"\n  failure probability {risk}, reliability index {chance.index:.3g}"


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
