"""Whether a model misreads numbers that have all their digits.

A solver with fixed fields reads `2.697921222655485e-09` as 2.6979, and does not complain. A study's
means are short, so its nominal run does not show this.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from strewn.tasks.inputs.marginal import Marginal

Values = dict[str, float]
Run = Callable[[Values], Values | str]  # the outputs, or why the run failed

_FAR = 1e-3  # of an output, for inputs that differ in their tenth digit


def _short_values(marginal: Marginal) -> tuple[float, float] | None:
    """Two neighbours, in the fewest digits that keep them near the middle and inside the range."""
    low, middle, high = marginal.quantile(np.array([0.4, 0.45, 0.5])).tolist()
    if marginal.discrete or not low < middle < high:
        return None
    digits = -math.floor(math.log10((high - low) / 20))
    first = round(middle, digits)
    return first, round(first + 10.0**-digits, digits)


def _lengthened(value: float, scale: float, variant: int) -> float:
    """All but the same value, with as many digits as a float has."""
    step = max(min(abs(value) * 1e-10, scale * 1e-3), math.ulp(value))
    nearby = (value + step * (variant + k / 61.3) for k in range(32))
    return max(nearby, key=lambda each: len(repr(each)))


def full_length_warnings(marginals: Mapping[str, Marginal | float], run: Run) -> list[str]:
    pairs = {
        name: pair
        for name, marginal in marginals.items()
        if isinstance(marginal, Marginal) and (pair := _short_values(marginal))
    }
    short = {name: pair[0] for name, pair in pairs.items()}

    def long(names: list[str], variant: int = 1) -> Values:
        return short | {
            name: _lengthened(short[name], pairs[name][1] - short[name], variant) for name in names
        }

    names = list(pairs)
    if not names or isinstance(before := run(short), str):
        return []
    if not _far(before, after := run(long(names))):
        return []
    # An output that is noisy, chaotic or mere rounding moves as much for any other small change.
    again, beside = run(long(names, 2)), run({name: pair[1] for name, pair in pairs.items()})
    if isinstance(beside, str) or isinstance(after, str) != isinstance(again, str):
        return []
    if isinstance(after, str) or isinstance(again, str):
        output, effect = None, f"fails ({after})"
    else:
        steady = (
            name
            for name in _far(before, after)
            if all(name in each for each in (after, again, beside))
            and 10 * max(abs(again[name] - after[name]), abs(beside[name] - before[name]))
            < abs(after[name] - before[name])
        )
        if (output := next(steady, None)) is None:
            return []
        effect = f"gives {output} = {after[output]:.6g}, far from the nominal {before[output]:.6g}"
    while len(names) > 1:
        half = names[: len(names) // 2]
        far = _far(before, result := run(long(half)))
        names = (
            half if (output in far if output else isinstance(result, str)) else names[len(half) :]
        )
    (name,) = names
    return [
        f"A run with full-length values {effect}. The model seems to misread {name} = "
        f"{long(names)[name]!r}, as a solver with fixed-width fields does, and a sweep's values "
        f"are that long. Write it in a format that fits, such as {{{name}:.6e}}."
    ]


def _far(before: Values, after: Values | str) -> list[str]:
    return [
        name
        for name, value in before.items()
        if isinstance(after, str) or not math.isclose(value, after.get(name, value), rel_tol=_FAR)
    ]
