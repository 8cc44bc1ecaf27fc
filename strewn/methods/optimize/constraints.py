"""A reliability constraint as a distance, and what a check by sampling says of it.

A probability is flat at 0 or 1 over most of a design space, and gives an optimiser no direction.
The slack does: how far the limits could move inwards before the probability falls to its target.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from strewn.results.case_summary import OutputSummary
from strewn.results.rare import RareCase
from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.estimate import gradient_by_moments
from strewn.tasks.statistics.pearson import Pearson

_LEAST_RUNS = 1 << 18
_MOST_RUNS = 1 << 26
_MOST_RARE_RUNS = 10_000


@dataclass(frozen=True)
class Constraint:
    output: str
    low: float
    high: float
    target: float


def moments_of(output: OutputSummary) -> Floats:
    """With a normal's shape where the method gives none."""
    mean, shape = output.mean.value, output.dispersion
    rest = shape.std or 0.0, shape.skewness or 0.0, shape.kurtosis or 3.0
    return np.array([math.nan if mean is None else mean, *rest])


def fitted(moments: Floats) -> Pearson:
    """Moments of two values are nudged to ones that a Pearson distribution has."""
    mean, std, skewness, kurtosis = moments.tolist()
    return Pearson(mean, std, skewness, max(kurtosis, skewness**2 + 1.001))


def slack(shape: Pearson, constraint: Constraint, probability: float) -> float:
    from scipy.optimize import brentq

    low, high = constraint.low, constraint.high

    def each_side(tail: float) -> float:
        above = high - shape.quantile(1 - tail) if math.isfinite(high) else math.inf
        return min(above, shape.quantile(tail) - low if math.isfinite(low) else math.inf)

    most = each_side(1 - probability)
    if math.isinf(high - low) or not shape.std:
        return most
    least, margin = each_side((1 - probability) / 2), 1e-6 * shape.std

    def excess(inwards: float) -> float:
        return shape.outside(low + inwards, high - inwards) - (1 - probability)

    return float(brentq(excess, least - margin, most + margin, xtol=1e-12 * shape.std))


def slack_gradient(shape: Pearson, constraint: Constraint, probability: float) -> Floats:
    """By the four moments."""
    if not shape.std:
        nearer_high = constraint.high - shape.mean < shape.mean - constraint.low
        return np.array([-1.0 if nearer_high else 1.0, 0, 0, 0])
    return gradient_by_moments(lambda each: slack(each, constraint, probability), shape)


def rare_check_runs(constraint: Constraint, runs: int | None) -> int:
    """For a check by `rare`, or 0 where a plain sample of so many runs will do, or must."""
    if runs is None:
        return _MOST_RARE_RUNS * (1000 / (1 - constraint.target) > _MOST_RUNS)
    strict = constraint.target > 0.999 and runs >= 2000 and runs * (1 - constraint.target) < 200
    return min(runs, 10 * _MOST_RARE_RUNS) * strict


def default_check_runs(constraints: tuple[Constraint, ...]) -> int:
    """Enough for a thousand runs to break the strictest limit."""
    wanted = max((1000 / (1 - constraint.target) for constraint in constraints), default=1)
    return min(max(1 << int(wanted).bit_length(), _LEAST_RUNS), _MOST_RUNS)


@dataclass(frozen=True)
class Verdict:
    """What the sample says of one constraint. A failed run counts as breaking it."""

    constraint: Constraint
    probability: float
    low: float
    high: float
    moments: Floats
    doubts: tuple[str, ...] = ()  # of a check by `rare`, as is the next
    slope: float = 0.0  # of the margin, for each standard deviation of the inputs

    @classmethod
    def of_search(
        cls, constraint: Constraint, found: RareCase, slope: float, moments: Floats
    ) -> "Verdict":
        """A search that finds no failure bounds nothing so small, and so confirms nothing."""
        low, high = found.interval or (0.0, 1.0)
        risk = (found.probability_with_failed or [found.probability or 0.0])[-1]
        low += risk - (found.probability or 0.0)
        doubts = tuple(f"In the check of {constraint.output}: {text}" for text in found.warnings)
        return cls(constraint, 1 - risk, 1 - high, 1 - low, moments, doubts, slope or moments[1])

    @classmethod
    def of(cls, constraint: Constraint, output: OutputSummary) -> "Verdict":
        found = output.reliability
        assert found and found.value is not None and found.interval  # noqa: PT018
        probability = found.with_failed[0] if found.with_failed else found.value
        low, high = (max(end + probability - found.value, 0) for end in found.interval)
        return cls(constraint, probability, low, high, moments_of(output))

    @property
    def met(self) -> bool:
        return self.low >= self.constraint.target

    @property
    def broken(self) -> bool:
        return self.high < self.constraint.target

    @property
    def _allowed(self) -> float:
        return 1 - self.constraint.target

    @property
    def precise(self) -> bool:
        return self.high - self.low < 0.3 * max(self._allowed, 1 - self.probability)

    @property
    def aim(self) -> float:
        """Just so far above the target that the interval will clear it."""
        margin = (
            min(1.5 * (self.probability - self.low), 0.2 * self._allowed) if self.precise else 0
        )
        return self.constraint.target + max(margin, 1e-3 * self._allowed)

    @property
    def wasteful(self) -> bool:
        """Safer than asked by more than the sample's noise and a hundredth of the risk."""
        return self.low > self.aim + 0.01 * self._allowed

    def true_slack(self) -> float:
        """The sample's own moments only turn a difference of probability into a distance."""
        if self.slope and 0 < self.probability < 1:  # so far out, they tell nothing
            index = NormalDist().inv_cdf
            return self.slope * (index(self.probability) - index(self.aim))
        shape = fitted(self.moments)
        wanted = slack(shape, self.constraint, self.aim)
        if 0 < self.probability < 1:
            return wanted - slack(shape, self.constraint, self.probability)
        return max(wanted, 0.0) if self.probability else min(wanted, -shape.std)
