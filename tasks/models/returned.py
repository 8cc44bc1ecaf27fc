"""Checks what a user's model returned. Nothing here needs more than numpy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy import ma  # numpy would import it on first use, in any thread

from strewn.tasks.arrays import Floats


class BadReturnError(Exception):
    """The model returned something other than {name: number}."""


def as_numbers(name: str, value: Any) -> Floats:
    """An output as floats. Text, None and complex numbers are refused, not converted."""
    if isinstance(value, ma.MaskedArray) and value.dtype.kind in "fiub":
        return np.asarray(ma.filled(value.astype(np.float64), np.nan))
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.astype(np.float64, copy=False)
        if array.dtype.kind == "O":  # Decimal, Fraction, a very long integer
            numbers = [item.__float__() for item in array.flat if not np.iscomplexobj(item)]
            return np.array(numbers, np.float64).reshape(array.shape)
    except (AttributeError, OverflowError, TypeError, ValueError):
        pass
    kind = value.dtype.name if isinstance(value, np.ndarray) else type(value).__name__
    raise BadReturnError(f"output {name} is not a real number (it is {kind})")


def lacking(name: str) -> str:
    return f"returned no output {name}, which other runs gave"


def left_out(name: str) -> str:
    return (
        f'Some runs returned an extra output "{name}", which was not stored: too few of the first '
        "runs had it. To keep it, return it from every run. If a limit or a formula names it, "
        "runs without it fail."
    )


class ReturnReader:
    """Takes outputs from results. With no names yet, it learns them from the first."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self.notes: set[str] = set()

    def values(self, result: Any) -> list[Any]:
        """In the order of the names."""
        if not ((type(result) is dict or isinstance(result, Mapping)) and result):
            found = "an empty dict" if isinstance(result, Mapping) else type(result).__name__
            raise BadReturnError(f'returned {found}, not a dict such as {{"stress": 1.5}}')
        names = self.names = self.names or tuple(map(str, result))
        if type(result) is not dict:
            result = dict(result)  # a defaultdict would make up what it lacks
        try:
            values = [result[name] for name in names]
        except KeyError as error:
            raise BadReturnError(lacking(error.args[0])) from None
        if len(result) > len(names) and len(self.notes) < 10:
            self.notes.update([left_out(key) for key in result if key not in names][:10])
        return values

    def numbers(self, result: Any) -> list[Any]:
        """One run's outputs, as floats."""
        values = self.values(result)
        for value in values:
            if not isinstance(value, float):
                return list(map(_one_number, self.names, values))
        return values


def _one_number(name: str, value: Any) -> float:
    if isinstance(value, float) or (type(value) in (int, bool) and abs(value) < 1e300):
        return float(value)
    if (array := as_numbers(name, value)).size != 1:
        raise BadReturnError(f"output {name} has {array.size} values, not one")
    return float(array.item())
