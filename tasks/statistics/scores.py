"""The sums over a sample that give its gradients, with no further runs.

d T / dμ = E[h s], where h is the statistic's influence function and the score s is the derivative
of the log density. That needs a density that fades smoothly at its ends, and so says nothing of,
say, a uniform input. Scores here are in units of each input's own spread, whatever its size.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from strewn.tasks.arrays import Floats, Mask
from strewn.tasks.compiled import kernel
from strewn.tasks.inputs.closed_form import Lognormal, Normal
from strewn.tasks.inputs.from_scipy import ScipyMarginal
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.statistics.foresight import Foreseen, PowerProducts
from strewn.tasks.statistics.plans import ColumnsProbe, Probe, Sum
from strewn.tasks.statistics.sample import Sample

_LANES = 64
_STRIP = 32_768  # keeps the scores in cache
Standardising = tuple[float, float, float, float]  # mean, std over n, skewness and kurtosis


def has_score(marginal: Marginal) -> bool:
    if isinstance(marginal, ScipyMarginal):
        # vonmises claims the whole line, but stops short at ±π.
        whole_line = marginal.support() == (-math.inf, math.inf) and marginal.name != "vonmises"
        return whole_line and not marginal.discrete
    return isinstance(marginal, Normal | Lognormal) and marginal.resolved


def score_unit(marginal: Marginal) -> float:
    return (
        _middle_half(marginal)
        if isinstance(marginal, ScipyMarginal)
        else marginal.mean_and_std()[1]
    )


@lru_cache(maxsize=1024)
def _middle_half(marginal: Marginal) -> float:
    return float(np.ptp(marginal.quantile(np.array([0.25, 0.75]))))


@kernel
def _standardise(values: Floats, mean: float, scale: float, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = (values[i] - mean) * scale


def _score(marginal: Marginal, values: Floats, out: Floats) -> None:
    """With the standard deviation held."""
    if isinstance(marginal, Normal):  # the commonest, so in one pass
        _standardise(values, marginal.mean, 1 / marginal.std, out)
    elif isinstance(marginal, Lognormal):
        spread, cv = marginal.log_std, math.sqrt(math.expm1(marginal.log_std**2))
        z, share = (np.log(values) - marginal.log_mean) / spread, cv**2 / (1 + cv**2)
        out[:] = (z * (1 + share) - (z * z - 1) * share / spread) * cv / spread
    else:
        assert isinstance(marginal, ScipyMarginal)
        steps = 1e-4 * score_unit(marginal) * np.array([[-1], [1]])
        below, above = marginal.call("logpdf", values + steps)
        out[:] = (below - above) / 2e-4


@kernel
def _add_products(
    scores: Floats, values: Floats, by: Standardising, h: Floats, lanes: Floats
) -> None:
    """Adds h s to lanes[input] for the influence h of each moment, then (h s)² for the first two.

    Each lane has its own sums, so the loops are vectorised and yet add in a fixed order.
    """
    mean, scale, skewness, kurtosis = by[0], 1 / by[1], by[2], by[3]
    # h is one array at fixed offsets: the compiler gives up on several that might overlap.
    for start in range(0, len(values), _LANES):
        strip = values[start : start + _LANES]
        for i in range(min(len(strip), _LANES)):
            h[i] = d = (strip[i] - mean) * scale
            excess = d * d - 1
            h[i + _LANES] = excess / 2
            h[i + 2 * _LANES] = d * (excess - 2) - skewness * (1 + 1.5 * excess)
            h[i + 3 * _LANES] = d * (d * d * d - 4 * skewness) - kurtosis * (1 + 2 * excess)
        for row in range(len(scores)):
            score, sums = scores[row, start : start + _LANES], lanes[row]
            for i in range(min(len(strip), _LANES)):
                by_mean, by_std = score[i] * h[i], score[i] * h[i + _LANES]
                sums[i] += by_mean
                sums[i + _LANES] += by_std
                sums[i + 2 * _LANES] += score[i] * h[i + 2 * _LANES]
                sums[i + 3 * _LANES] += score[i] * h[i + 3 * _LANES]
                sums[i + 4 * _LANES] += by_mean * by_mean
                sums[i + 5 * _LANES] += by_std * by_std


@dataclass(frozen=True)
class ScoreSums(ColumnsProbe):
    inputs: Mapping[str, Marginal]
    mixing: Floats | None
    standardising: Sequence[Standardising]
    events: Sequence[Callable[[Sample], Mask]]

    @property
    def needs(self) -> set[str]:
        return super().needs | set(self.inputs)

    def scores(self, sample: Sample, strip: slice, out: Floats) -> Floats:
        for row, (name, marginal) in enumerate(self.inputs.items()):
            _score(marginal, sample.arrays[name][strip], out[row])
        if self.mixing is not None:
            out[:] = np.einsum("ij,jn->in", self.mixing, out)
        return out

    def measure(self, sample: Sample) -> dict[str, Sum]:
        series = [sample[column] for column in self.columns]
        inside = [event(sample) for event in self.events]
        series += [each.astype(np.float64) for each in inside]
        standardising = [*self.standardising, *[(0.0, 1.0, 0.0, 0.0)] * len(inside)]
        lanes, size = np.zeros((len(series), len(self.inputs), 6 * _LANES)), len(series[0])
        h = np.empty(4 * _LANES)
        for start in range(0, size, _STRIP):
            strip = slice(start, start + _STRIP)
            scores = self.scores(
                sample, strip, np.empty((len(self.inputs), min(_STRIP, size - start)))
            )
            for i, values in enumerate(series):
                _add_products(scores, values[strip], standardising[i], h, lanes[i])
        hits = np.array([np.count_nonzero(each) for each in inside])
        products = np.add.reduce(lanes.reshape(*lanes.shape[:2], 6, _LANES), axis=3)
        return {"products": Sum(products), "hits": Sum(hits)}


@dataclass(frozen=True)
class ScorePowers(Foreseen):
    """Sums of s dᵏ and s² dᵏ, where d is standardised as the early runs suggest.

    Each influence is a polynomial in d, so these give `ScoreSums` for whatever the moments come to.
    """

    early: ScoreSums

    @property
    def needs(self) -> set[str]:
        return self.early.needs

    def measure(self, sample: Sample) -> Sum:
        early, inputs = self.early, len(self.early.inputs)
        series = range(inputs, inputs + len(early.columns))
        terms = [(i, s, 0, 0) for i in range(inputs) for s in (1, 2)]
        terms += [
            (i, s, j, k) for j in series for k in range(1, 5) for i in range(inputs) for s in (1, 2)
        ]
        products = PowerProducts(series.stop, terms)
        for start in range(0, sample.size, _STRIP):
            strip = slice(start, start + _STRIP)
            values = np.empty((series.stop, min(_STRIP, sample.size - start)))
            early.scores(sample, strip, values[:inputs])
            for row, column, by in zip(series, early.columns, early.standardising, strict=True):
                _standardise(sample[column][strip], by[0], 1 / by[1], values[row])
            products.add(values)
        return Sum(products.sums.reshape(-1, inputs, 2))

    def recall(self, probe: Probe, gathered: Sum) -> dict[str, Sum] | None:
        early = self.early
        if not isinstance(probe, ScoreSums) or probe.events or probe.columns != early.columns:
            return None
        found = []
        for i, (then, now) in enumerate(zip(early.standardising, probe.standardising, strict=True)):
            mean, std, skewness, kurtosis = now
            if not (abs(then[0] - mean) < std and 0.1 < then[1] / std < 10):  # digits would be lost
                return None
            # By power, input, and the power of the score
            sums = np.concatenate([gathered.total[:1], gathered.total[1 + 4 * i : 5 + 4 * i]])
            d = np.polynomial.Polynomial([(then[0] - mean) / std, then[1] / std])
            excess = d * d - 1
            third = d * (excess - 2) - skewness * (1 + 1.5 * excess)
            fourth = d * (d**3 - 4 * skewness) - kurtosis * (1 + 2 * excess)
            each = enumerate([d, excess / 2, third, fourth, d * d, excess**2 / 4])
            found.append(
                [(h.coef[:, None] * sums[: len(h), :, k // 4]).sum(axis=0) for k, h in each]
            )
        products = np.array(found).transpose(0, 2, 1)
        products[..., 4:] = np.maximum(products[..., 4:], 0)
        return {"products": Sum(products), "hits": Sum(np.empty(0))}
