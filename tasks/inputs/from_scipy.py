"""Any one-dimensional distribution of scipy.stats, by name and parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.marginal import Marginal

Family = Any  # one of scipy.stats' distributions, which have no annotations
_MOST_ATOMS = 5_000_000
_KNOTS = np.linspace(-6, 6, 121)  # further out, the search is lost in the rounding of the cdf


@cache
def families() -> dict[str, Family]:
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    return {name: value for name, value in vars(scipy.stats).items() if isinstance(value, kinds)}


def shape_names(family: Family) -> list[str]:
    return [name.strip() for name in family.shapes.split(",")] if family.shapes else []


def parameter_names(family: Family) -> list[str]:
    """In the order in which scipy takes them. Discrete families have no scale."""
    return shape_names(family) + (["loc"] if hasattr(family, "pmf") else ["loc", "scale"])


@lru_cache(maxsize=1 << 14)
def _mean_and_variance(name: str, shapes: tuple[tuple[str, float], ...]) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        mean, variance = families()[name].stats(moments="mv", **dict(shapes))
        return float(mean), float(variance)


def _searches_for_quantiles(family: Family) -> bool:
    """Then each takes scipy milliseconds."""
    import scipy.stats

    generic = type(family)._ppf is scipy.stats.rv_continuous._ppf
    return generic or family.name in ("ksone", "kstwo")


@lru_cache(maxsize=256)
def _interpolated(marginal: "ScipyMarginal") -> Callable[[Floats], Floats]:
    """The value by its normal score. On the scale of asinh, a heavy tail is as smooth as any."""
    from scipy.interpolate import CubicSpline

    values = marginal.from_normal(_KNOTS)
    middle, width = values[len(values) // 2], np.ptp(values[np.abs(_KNOTS) < 1])
    spline = CubicSpline(_KNOTS, np.arcsinh((values - middle) / width))
    return lambda scores: np.clip(middle + width * np.sinh(spline(scores)), values[0], values[-1])


@dataclass(frozen=True)
class ScipyMarginal(Marginal):
    name: str
    parameters: tuple[tuple[str, float], ...]
    exact_grid: bool = False  # as in design version 1, however long it takes

    @classmethod
    def checked(cls, name: str, parameters: dict[str, float]) -> "ScipyMarginal":
        known = families()
        if name not in known:
            raise StudyError(f'scipy.stats has no distribution "{name}"{suggestion(name, known)}')
        allowed = parameter_names(known[name])
        for key in parameters:
            if key not in allowed:
                raise StudyError(f'unknown key "{key}" for scipy.{name}{suggestion(key, allowed)}')
        for key in shape_names(known[name]):
            if key not in parameters:
                raise StudyError(f'scipy.{name} needs "{key}"')
        distribution = cls(name, tuple(sorted(parameters.items())))
        try:
            valid = not np.isnan(distribution.support()).any()
        except (TypeError, ValueError, IndexError):
            valid = False
        if not valid:
            raise StudyError(f"{distribution} is not valid; see scipy.stats.{name} for the ranges")
        return distribution

    def __str__(self) -> str:
        listed = ", ".join(f"{key} = {value:g}" for key, value in self.parameters)
        return f"scipy.{self.name}({listed})"

    @property
    def family(self) -> Family:
        return families()[self.name]

    def call(self, method: str, *arguments: Any) -> Any:
        """Not through a frozen distribution, which takes a millisecond to make for each case."""
        return getattr(self.family, method)(*arguments, **dict(self.parameters))

    @property
    def discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    @property
    def has_variance(self) -> bool:
        return math.isfinite(self.centred().mean_and_std()[1])

    def quantile(self, probability: Floats) -> Floats:
        return self._inverse("ppf", probability)

    def upper_quantile(self, probability: Floats) -> Floats:
        return self._inverse("isf", probability)

    def _inverse(self, method: str, probability: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self.call(method, probability), dtype=np.float64)
        if not (finite := np.isfinite(values)).all():
            raise StudyError(f"{self} has no finite quantile at {probability[~finite][0]:.17g}")
        return values

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        own = self.call("pmf", values) / 2 if self.discrete else 0.0
        return self.call("cdf", values) - own, self.call("sf", values) + own

    def atoms(self) -> tuple[Floats, Floats]:
        tail = np.array([1e-15])
        low, high = self.quantile(tail)[0], self.upper_quantile(tail)[0]
        if high - low > _MOST_ATOMS:
            raise StudyError(f"{self} has over {_MOST_ATOMS:,} likely values, too many to sum")
        values = np.arange(low, high + 1)
        masses = self.call("pmf", values)
        return values, masses / masses.sum()

    def nearest_atoms(self, values: Floats) -> Floats:
        start = dict(self.parameters).get("loc", 0.0)
        return np.asarray(np.rint(values - start) + start + 0.0)

    def on_grid(self, scores: Floats) -> Floats:
        if self.discrete or self.exact_grid or not _searches_for_quantiles(self.family):
            return self.from_normal(scores)
        return _interpolated(self)(np.clip(scores, -_KNOTS[-1], _KNOTS[-1]))

    def centred(self) -> "ScipyMarginal":
        shapes = tuple(pair for pair in self.parameters if pair[0] not in ("loc", "scale"))
        return replace(self, parameters=shapes)

    def mean_and_std(self) -> tuple[float, float]:
        # Moved and scaled as scipy does it, so that one slow integral serves every case.
        mean, variance = _mean_and_variance(self.name, self.centred().parameters)
        loc, scale = (dict(self.parameters).get(*pair) for pair in (("loc", 0.0), ("scale", 1.0)))
        return mean * scale + loc, math.sqrt(
            variance * scale * scale
        ) if variance >= 0 else math.nan

    def support(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            low, high = self.call("support")
        return float(low), float(high)

    def nominal(self) -> float:
        return self.median() if self.discrete else super().nominal()
