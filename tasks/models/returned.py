"""Takes the outputs from what a user's model returned. Nothing here needs more than numpy."""

import dataclasses
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.models.returned_values import BadReturnError, as_numbers, curve_values
from strewn.tasks.runs.returns import Returns

ONLY_OUTPUT = "value"  # the name of a number that is returned alone
_AS_A_CURVE = '; a curve needs its axis named in [outputs], as in y = { axis = "t" }'


def lacking(name: str) -> str:
    return f"returned no output {name}, which other runs gave"


def left_out(name: str) -> str:
    return (
        f'Some runs returned an extra output "{name}", which was not stored: too few of the first '
        "runs had it. To keep it, return it from every run. If a limit or a formula names it, "
        "runs without it fail."
    )


def as_mapping(result: Any) -> Mapping[Any, Any]:
    if isinstance(result, Mapping) or hasattr(result, "keys"):
        found = dict(result)  # a defaultdict would make up what it lacks
    elif isinstance(result, tuple) and hasattr(result, "_fields"):
        found = dict(zip(result._fields, result, strict=True))
    elif dataclasses.is_dataclass(result) and not isinstance(result, type):
        found = {each.name: getattr(result, each.name) for each in dataclasses.fields(result)}
    elif isinstance(result, numbers.Number | np.generic | np.ndarray) and not isinstance(
        result, str
    ):
        found = {ONLY_OUTPUT: result}
    else:
        raise BadReturnError(
            f'returned {type(result).__name__}, not a dict such as {{"stress": 1.5}}'
        )
    if not found:
        raise BadReturnError('returned an empty dict, not a dict such as {"stress": 1.5}')
    return found


def _is_remark(value: Any) -> bool:
    """Text, or nothing, beside the numbers."""
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        flat = np.ravel(np.array(value, object)[..., None])
        value = flat[0] if len(flat) and isinstance(flat[0], str) else 0
    return value is None or isinstance(value, str | bytes | os.PathLike)


class ReturnReader:
    """Takes outputs from results. With no names yet, it learns them from the first."""

    def __init__(self, returns: Returns) -> None:
        self.returns = returns
        self.notes: set[str] = set()
        self._simple = not (returns.curves or returns.optional)

    def _named(self, result: Any) -> tuple[Returns, Mapping[Any, Any]]:
        returns = self.returns
        result = result if type(result) is dict and result else as_mapping(result)
        if not returns.names or len(result) > len(returns.names) or not self._simple:
            passed = {*returns.names, *returns.optional, *(c.axis for c in returns.curves.values())}
            own = [key for key in result if key not in passed and not _is_remark(result[key])]
            if not returns.names:
                required = (name for name in returns.curves if name not in returns.optional)
                names = dict.fromkeys([*map(str, own), *required, *returns.optional])
                returns = replace(returns, names=tuple(names or map(str, result)))
            elif len(self.notes) < 10:
                self.notes.update(map(left_out, own[:10]))
        return returns, result

    def numbers(self, result: Any) -> Sequence[float]:
        """One run's values."""
        returns = self.returns
        if not self._simple:
            return list(self._table(*self._named(result), None)[0][:, 0].tolist())
        if type(result) is not dict or len(result) != len(returns.names) or not result:
            returns, result = self._named(result)
        try:
            values = [result[name] for name in returns.names]
        except KeyError as error:
            raise BadReturnError(lacking(error.args[0])) from None
        for value in values:
            if not isinstance(value, float):
                values = list(map(_one_number, returns.names, values))
                break
        self.returns = returns
        return values

    def arrays(self, result: Any, runs: int) -> tuple[Floats, tuple[int, ...]]:
        """Shaped (value, run), and the rows for which one value was given for all the runs."""
        return self._table(*self._named(result), runs)

    def _table(
        self, returns: Returns, result: Mapping[Any, Any], runs: int | None
    ) -> tuple[Floats, tuple[int, ...]]:
        parts, shared, curves = list[Floats](), list[int](), dict(returns.curves)
        for name in returns.names:
            curve, value = curves.get(name), result.get(name)
            if name in returns.optional and _is_remark(value):
                parts.append(np.full((len(curve.at) if curve else 1, runs or 1), np.nan))
                continue
            if name not in result:
                raise BadReturnError(f"returned no curve {name}" if curve else lacking(name))
            if curve:
                curves[name], part = curve_values(name, curve, result, runs, self.notes)
            elif runs is None:
                part = np.array([[_one_number(name, value)]])
            elif (array := as_numbers(name, value)).shape in ((), (runs,), (runs, 1)):
                part = np.broadcast_to(array.ravel(), (1, runs))
                shared += [sum(map(len, parts))] * (array.shape == ())
            else:
                advice = _AS_A_CURVE * (array.ndim == 2)
                raise BadReturnError(
                    f"output {name} has shape {array.shape}, not one value a run{advice}"
                )
            parts.append(part)
        self.returns = self.returns if self.returns.names else replace(returns, curves=curves)
        return np.concatenate(parts), tuple(shared)


def _one_number(name: str, value: Any) -> float:
    if isinstance(value, float) or (type(value) in (int, bool) and abs(value) < 1e300):
        return float(value)
    if (array := as_numbers(name, value)).size != 1:
        advice = _AS_A_CURVE * (array.size > 1)
        raise BadReturnError(f"output {name} has {array.size} values, not one{advice}")
    return float(array.item())
