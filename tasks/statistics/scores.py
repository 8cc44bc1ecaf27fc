"""Derivatives by each input's mean from a sample, with no further runs.

d T / dμ = E[h s], where h is the statistic's influence function and the score s is the derivative
of the log density. That needs a density that fades smoothly at its ends, and so says nothing of,
say, a uniform input. Scores here are in units of each input's own spread, whatever its size.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.compiled import kernel
from strewn.tasks.distributions.base import Distribution
from strewn.tasks.distributions.closed_form import Lognormal, Normal
from strewn.tasks.distributions.from_scipy import ScipyDistribution
from strewn.tasks.statistics.merging import Sum
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import ColumnsProbe, Plan
from strewn.tasks.statistics.probability import Within
from strewn.tasks.statistics.sample import Quantity, Sample

_LANES = 64
_STRIP = 32_768  # keeps the scores in cache
_FEWEST_EVENTS = 10
# A small sample misses the tails that make most of an error. It is doubled at so many runs, for the
# mean and for the std; `benchmarks/coverage.py derivatives` measures the result.
_DOUBLED_AT = (8, 64)
Standardising = tuple[float, float, float, float]  # mean, std over n, skewness and kurtosis


def has_score(source: Distribution) -> bool:
    if isinstance(source, ScipyDistribution):
        # vonmises claims the whole line, but stops short at ±π.
        whole_line = source.support() == (-math.inf, math.inf) and source.name != "vonmises"
        return whole_line and not source.discrete
    return isinstance(source, Normal | Lognormal) and source.resolved


def _unit(source: Distribution) -> float:
    return (
        _middle_half(source) if isinstance(source, ScipyDistribution) else source.mean_and_std()[1]
    )


@lru_cache(maxsize=1024)
def _middle_half(source: Distribution) -> float:
    return float(np.ptp(source.quantile(np.array([0.25, 0.75]))))


def _score(source: Distribution, values: Floats, out: Floats) -> None:
    """With the standard deviation held."""
    if isinstance(source, Normal):  # the commonest, so without temporary arrays
        np.subtract(values, source.mean, out=out)
        out *= 1 / source.std
    elif isinstance(source, Lognormal):
        spread, cv = source.log_std, math.sqrt(math.expm1(source.log_std**2))
        z, share = (np.log(values) - source.log_mean) / spread, cv**2 / (1 + cv**2)
        out[:] = (z * (1 + share) - (z * z - 1) * share / spread) * cv / spread
    else:
        assert isinstance(source, ScipyDistribution)
        steps = 1e-4 * _unit(source) * np.array([[-1], [1]])
        below, above = source.call("logpdf", values + steps)
        out[:] = (below - above) / 2e-4


@kernel
def _add_products(scores: Floats, values: Floats, by: Standardising, lanes: Floats) -> None:
    """Adds h s to lanes[input] for the influence h of each moment, then (h s)² for the first two.

    Each lane has its own sums, so the loops are vectorised and yet add in a fixed order.
    """
    mean, scale, skewness, kurtosis = by[0], 1 / by[1], by[2], by[3]
    # One array at fixed offsets: the compiler gives up on several that might overlap.
    h = np.empty(4 * _LANES)
    for start in range(0, len(values), _LANES):
        strip = values[start : start + _LANES]
        for i in range(min(len(strip), _LANES)):
            h[i] = d = (strip[i] - mean) * scale
            excess = d * d - 1
            h[i + _LANES] = excess / 2
            h[i + 2 * _LANES] = d * (excess - 2) - skewness * (1 + 1.5 * excess)
            h[i + 3 * _LANES] = d * (d * d * d - 4 * skewness) - kurtosis * (1 + 2 * excess)
        for row in range(len(scores)):
            score, sums = scores[row, start : start + _LANES], lanes[row].reshape(-1)
            for i in range(min(len(strip), _LANES)):
                by_mean, by_std = score[i] * h[i], score[i] * h[i + _LANES]
                sums[i] += by_mean
                sums[i + _LANES] += by_std
                sums[i + 2 * _LANES] += score[i] * h[i + 2 * _LANES]
                sums[i + 3 * _LANES] += score[i] * h[i + 3 * _LANES]
                sums[i + 4 * _LANES] += by_mean * by_mean
                sums[i + 5 * _LANES] += by_std * by_std


@dataclass(frozen=True)
class _ScoreSums(ColumnsProbe):
    inputs: Mapping[str, Distribution]
    mixing: Floats | None
    standardising: Sequence[Standardising]
    events: tuple[Within, ...]

    @property
    def needs(self) -> set[str]:
        return super().needs | set(self.inputs)

    def measure(self, sample: Sample) -> dict[Any, Sum]:
        series = [sample[column] for column in self.columns]
        inside = [event.inside(sample) for event in self.events]
        series += [each.astype(np.float64) for each in inside]
        standardising = [*self.standardising, *[(0.0, 1.0, 0.0, 0.0)] * len(inside)]
        lanes, size = np.zeros((len(series), len(self.inputs), 6, _LANES)), len(series[0])
        for start in range(0, size, _STRIP):
            strip = slice(start, start + _STRIP)
            scores = np.empty((len(self.inputs), min(_STRIP, size - start)))
            for row, (name, source) in enumerate(self.inputs.items()):
                _score(source, sample.arrays[name][strip], scores[row])
            if self.mixing is not None:
                scores = np.einsum("ij,jn->in", self.mixing, scores)
            for i, values in enumerate(series):
                _add_products(scores, values[strip], standardising[i], lanes[i])
        hits: dict[Any, Sum] = {
            i: Sum(int(np.count_nonzero(each))) for i, each in enumerate(inside)
        }
        return {"products": Sum(np.add.reduce(lanes, axis=3))} | hits


class Slopes(NamedTuple):
    """Of one column, each by input and then by figure."""

    values: dict[str, dict[str, float]]
    errors: dict[str, dict[str, float]]


def score_slopes(
    inputs: Mapping[str, Distribution],
    mixing: Floats | None,
    spreads: Mapping[Quantity, Spread],
    events: Mapping[Quantity, Within],
) -> Plan[list[Slopes]]:
    """`mixing` takes the scores of independent inputs to those of correlated ones."""
    standardising = [
        (s.mean, s.std * math.sqrt(1 - 1 / s.count) or 1.0, s.skewness, s.kurtosis)
        for s in spreads.values()
    ]
    found = yield _ScoreSums(tuple(spreads), inputs, mixing, standardising, tuple(events.values()))
    products, count = found["products"].total.tolist(), next(iter(spreads.values())).count
    units = [(name, 1 / _unit(source) / count) for name, source in inputs.items()]
    wide_mean, wide_std = 1 + _DOUBLED_AT[0] / count, 1 + _DOUBLED_AT[1] / count
    slopes = {}
    for i, (column, spread) in enumerate(spreads.items()):
        values, errors = slopes[column] = Slopes({}, {})
        size = standardising[i][1] if spread.std else 0.0
        for (name, unit), sums in zip(units, products[i], strict=True):
            scale = size * unit
            values[name] = {
                "mean": scale * sums[0] + 0.0,
                "std": scale * sums[1] + 0.0,
                "skewness": unit * sums[2],
                "kurtosis": unit * sums[3],
            }
            errors[name] = {
                "mean": scale * math.sqrt(sums[4]) * wide_mean,
                "std": scale * math.sqrt(sums[5]) * wide_std,
            }
    for i, column in enumerate(events):
        hits, (values, errors) = found[i].total, slopes[column]
        known = min(hits, count - hits) >= _FEWEST_EVENTS
        for (name, unit), sums in zip(units, products[len(spreads) + i], strict=True):
            slope, error = _event_slope(sums, hits / count)
            values[name]["probability"] = slope * unit
            errors[name]["probability"] = error * unit if known else math.nan
    return list(slopes.values())


def _event_slope(sums: list[float], share: float) -> tuple[float, float]:
    """For an indicator, the first h is 1 inside the event, and the second is −½ outside it."""
    inside, outside = (1 - share), 2 * share
    slope = inside * sums[0] + outside * sums[1]
    return slope, math.sqrt(inside**2 * sums[4] + outside**2 * sums[5])
