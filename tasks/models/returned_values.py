"""Checks one number or curve that a user's model returned, and puts a curve on its grid."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.runs.returns import MOST_POINTS, Curve

OWN_STEPS = "; if runs have steps of their own, give the curve a grid in [outputs]"


class BadReturnError(Exception):
    """The model returned something other than {name: number}."""


def as_numbers(name: str, value: Any) -> Floats:
    """An output as floats. Text, None and complex numbers are refused, not converted."""
    ma = sys.modules.get("numpy.ma.core")  # slow to import, and a model that masks has done so
    masked: Any = getattr(ma, "MaskedArray", ())
    if isinstance(value, masked) and value.dtype.kind in "fiub":
        return np.asarray(value.astype(np.float64).filled(np.nan))
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.astype(np.float64, copy=False)
        if array.dtype.kind == "O":  # Decimal, Fraction, a very long integer
            floats = [item.__float__() for item in array.flat if not np.iscomplexobj(item)]
            return np.array(floats, np.float64).reshape(array.shape)
    except (AttributeError, OverflowError, TypeError, ValueError):
        pass
    kind = value.dtype.name if isinstance(value, np.ndarray) else type(value).__name__
    raise BadReturnError(f"output {name} is not a real number (it is {kind})")


def curve_values(
    name: str, curve: Curve, result: Mapping[Any, Any], runs: int | None, notes: set[str]
) -> tuple[Curve, Floats]:
    """With its coordinates, if they were yet to be learnt. The values are shaped (point, run)."""
    if (axis := curve.axis) not in result:
        raise BadReturnError(f"returned no {axis}, the axis of curve {name}")
    values, at = as_numbers(name, result[name]), as_numbers(axis, result[axis])
    if runs is None:
        values, at = (each.reshape(-1) if each.shape[1:] == (1,) else each for each in (values, at))
    if values.ndim != 1 + (runs is not None) or values.shape[:-1] not in ((), (runs,)):
        wanted = "a row of values" if runs is None else "one row for each run"
        raise BadReturnError(f"curve {name} has shape {values.shape}, not {wanted}")
    if at.shape not in (values.shape, values.shape[-1:]):
        count = at.shape[-1] if at.ndim else 1
        raise BadReturnError(
            f"curve {name} has {values.shape[-1]} values, but its axis {axis} has {count}"
        )
    values = np.atleast_2d(values)
    if curve.interpolated:
        pairs = zip(np.broadcast_to(at, values.shape), values, strict=True)
        return curve, np.array([_on_grid(name, curve, *pair, notes) for pair in pairs]).T
    _check_axis(axis, at, strictly=True)
    if not curve.at:
        if at.shape[-1] > MOST_POINTS:
            raise BadReturnError(f"curve {name} has over {MOST_POINTS:,} points; give it a grid")
        curve = replace(curve, at=tuple(np.atleast_2d(at)[0].tolist()))
    if at.shape[-1] != len(curve.at):
        sizes = f"{at.shape[-1]} points, and other runs' have {len(curve.at)}"
        raise BadReturnError(f"curve {name} has {sizes}{OWN_STEPS}")
    if not curve.lies_at(at):
        raise BadReturnError(f"axis {axis} has other values than in other runs{OWN_STEPS}")
    return curve, values.T


def _check_axis(axis: str, at: Floats, strictly: bool) -> None:
    if at.shape[-1] < 2:
        raise BadReturnError(f"axis {axis} has {at.shape[-1]} point(s), and a curve needs two")
    if not np.isfinite(at).all():
        raise BadReturnError(f"axis {axis} has a value that is NaN or infinite")
    steps = np.diff(at)
    if (wrong := np.argwhere(steps <= 0 if strictly else steps < 0)).size:
        how = "falls" if steps[tuple(wrong[0])] else "stands still"
        raise BadReturnError(
            f"axis {axis} must rise, but {how} after {at[..., :-1][tuple(wrong[0])]:g}"
        )


def _on_grid(name: str, curve: Curve, at: Floats, values: Floats, notes: set[str]) -> Floats:
    # An array with a row for each run pads the shorter ones' axes with NaN.
    end = len(at) - int(np.argmax(~np.isnan(at[::-1]))) if len(at) else 0
    _check_axis(curve.axis, at := at[:end], strictly=False)
    if not np.isfinite(values := values[:end]).all():
        raise BadReturnError(f"curve {name} has a value that is NaN or infinite")
    grid, near = np.array(curve.at), 1e-9 * (curve.at[-1] - curve.at[0])
    if not (inside := (grid >= at[0] - near) & (grid <= at[-1] + near)).any():
        raise BadReturnError(
            f"axis {curve.axis}, from {at[0]:g} to {at[-1]:g}, has no point of its grid"
        )
    if inside.sum() == 1:
        notes.add(f"Some runs reach only one point of the grid of {name}. Check its unit and step.")
    found = np.interp(grid, at, values)
    for kind in curve.extremes:
        if abs(getattr(found[inside], kind)() - getattr(values, kind)()) > 0.01 * np.ptp(values):
            notes.add(
                f"The grid of {name} misses the {kind} of some runs by over 1% of their range, "
                f"and {kind}({name}) sees only the grid. Make that longer or finer, or let the "
                f"model return the {kind}."
            )
    return np.asarray(np.where(inside, found, np.nan))
