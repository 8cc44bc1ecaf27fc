"""scipy's distributions and arrays of data, as the tables that a study file would have."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from strewn.study.families import marginal_of
from strewn.study.fields import shown
from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.from_scipy import families, parameter_names, shape_names
from strewn.tasks.inputs.marginal import Parameter, RandomInput

_Table = dict[str, Parameter]
_LEVELS = np.array([0.013, 0.21, 0.5, 0.77, 0.991])


def as_stated(value: Any) -> Any:
    """Anything else comes back as it is."""
    if hasattr(value, "icdf"):
        return _checked(_from_variable(value), value.icdf, value)
    if hasattr(value, "ppf"):
        table = _from_frozen(value)
        return (
            table if table and table["dist"] != "histogram" else _checked(table, value.ppf, value)
        )
    if hasattr(value, "rvs"):
        raise StudyError('only a multivariate normal is taken, under its names, as in ("x", "y")')
    if getattr(value, "ndim", 0) == 1:
        return {"dist": "data", "values": value}
    return value


def _checked(table: _Table | None, quantile: Callable[[Floats], Any], given: object) -> _Table:
    """Some of scipy's parameters have only private names, so what was read from them is tried."""
    if table and _agrees(table, quantile):
        return table
    raise StudyError(
        "a scipy distribution must be one of scipy.stats' named families, frozen with its "
        "parameters, such as scipy.stats.norm(2, 0.4); an rv_histogram; an rv_discrete of listed "
        "values; or one like scipy.stats.Normal that is at most moved, stretched or truncated. "
        f"This is {shown(given)}"
    )


def _agrees(table: _Table, quantile: Callable[[Floats], Any]) -> bool:
    try:
        parameters = {key: value for key, value in table.items() if key != "dist"}
        ours = marginal_of(RandomInput(table["dist"], parameters)).quantile(_LEVELS)
        return bool(np.allclose(ours, quantile(_LEVELS), rtol=1e-7, atol=1e-7 * np.ptp(ours)))
    except (TypeError, ValueError):
        return False


def _from_frozen(frozen: Any) -> _Table | None:
    family = getattr(frozen, "dist", frozen)
    if not hasattr(family, "shapes"):
        return None
    positional = dict(zip(parameter_names(family), getattr(frozen, "args", ()), strict=False))
    given = positional | getattr(frozen, "kwds", {})
    if hasattr(family, "xk"):
        return {"dist": "choice", "values": family.xk + given.get("loc", 0), "weights": family.pk}
    if hasattr(family, "_hbins"):
        edges = family._hbins * given.get("scale", 1) + given.get("loc", 0)
        weights = np.diff(family.cdf(family._hbins))
        return {
            "dist": "histogram",
            "edges": tuple(edges.tolist()),
            "weights": tuple(weights.tolist()),
        }
    named = family is not frozen and type(families().get(family.name)) is type(family)
    return {"dist": f"scipy.{family.name}", **given} if named else None


def _from_variable(variable: Any) -> _Table | None:
    """One of the newer kind, such as `scipy.stats.Normal`, perhaps moved, scaled or truncated."""
    # By class, since scipy's wrappers answer for each other's attributes.
    kind, given = type(variable).__name__, getattr(variable, "_original_parameters", {})
    if (inner := vars(variable).get("_dist")) is not None:
        if not (table := _from_variable(inner)):
            return None
        if kind == "TruncatedDistribution" or "min" in table or "max" in table:
            ends = zip(("min", "max"), map(float, variable.support()), strict=True)
            table = {key: each for key, each in table.items() if key not in ("min", "max")}
            table |= {key: end for key, end in ends if math.isfinite(end)}
        if kind != "ShiftedScaledDistribution":
            return table
        shift, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
        place, width = table.get("loc", 0), table.get("scale", 1)
        place += width * (scale < 0 and table["dist"] == "scipy.uniform")
        stretched = {"scale": abs(scale) * width} if scale != 1 else {}
        return table | {"loc": shift + scale * place} | stretched
    if any(np.ndim(value) for value in given.values()):
        return None
    if kind in ("Normal", "StandardNormal"):
        return {"dist": "scipy.norm", "loc": float(variable.mu), "scale": float(variable.sigma)}
    if kind == "Uniform":
        return {
            "dist": "scipy.uniform",
            "loc": float(variable.a),
            "scale": float(variable.b - variable.a),
        }
    # `make_distribution` keeps the family's name, but for its case and underscores.
    word = re.sub(r"\W.*", "", repr(variable)).casefold()
    names = sorted(families(), key=lambda name: -difflib.SequenceMatcher(None, word, name).ratio())
    shapes = {k: float(x) for k, x in given.items()}
    alike = (name for name in names if {*shape_names(families()[name])} == {*shapes})
    tables = ({"dist": f"scipy.{name}", **shapes} for name in alike)
    return next((table for table in tables if _agrees(table, variable.icdf)), None)


def with_joint_normals(
    inputs: Mapping[Any, Any], correlation: Any
) -> tuple[dict[str, object], Any]:
    """Each `multivariate_normal`, under a tuple of names, as normal inputs and their pairs."""
    if hasattr(correlation, "shape") or isinstance(correlation, list):
        correlation = {"matrix": correlation}
    found, pairs = dict[str, object](), list[tuple[str, str, float]]()
    for key, value in inputs.items():
        if not (hasattr(value, "cov") and hasattr(value, "rvs")):
            names, own = [key], [value]
        else:
            names = list(key) if isinstance(key, tuple) else re.split(r"[\s,]+", key.strip())
            if type(value).__name__ != "multivariate_normal_frozen" or len(names) != len(
                value.mean
            ):
                raise StudyError(
                    f"inputs.{key}: give a multivariate normal under a name for each of its "
                    'dimensions, as in ("x", "y")'
                )
            stds = np.sqrt(np.diag(value.cov))
            own = [
                {"dist": "normal", "mean": m, "std": s}
                for m, s in zip(value.mean, stds, strict=True)
            ]
            for i, j in np.argwhere(np.triu(value.cov, 1)):
                pairs.append(
                    (names[i], names[j], np.clip(value.cov[i, j] / stds[i] / stds[j], -1, 1))
                )
        for name, each in zip(names, own, strict=True):
            if name in found:
                raise StudyError(f"inputs.{name}: it is given twice")
            found[name] = each
    if pairs and (correlation or {}).get("kind", "pearson") != "pearson":
        raise StudyError('correlation.kind: a multivariate normal\'s correlations are "pearson"')
    if pairs:
        correlation = {
            **(correlation or {}),
            "pairs": [*pairs, *(correlation or {}).get("pairs", ())],
        }
    return found, correlation
