"""The Pearson system: the one distribution of its family that has four given moments.

For the standardised variable, f′/f = −(c₁ + d x) / (c₀ + c₁x + c₂x²). The roots of the divisor
decide the type. Each type's formula is written so that it keeps its digits as it nears another.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from strewn.tasks.errors import StudyError

Tails = Callable[[float], tuple[float, float]]  # the probabilities below and above x

_NEAR_NORMAL = 1e-5  # within this, one Edgeworth term is exact to 1e-10
_BORDER = 1e-10
TWO_VALUED = "its four moments are those of just two values"


class NoDistributionError(StudyError):
    pass


def _near_normal(skew: float, excess: float) -> Tails:
    def tails(x: float) -> tuple[float, float]:
        x = min(max(x, -40), 40)
        x -= skew * (x * x - 1) / 6 + excess * (x**3 - 3 * x) / 24
        return math.erfc(-x / math.sqrt(2)) / 2, math.erfc(x / math.sqrt(2)) / 2

    return tails


def _beta(a: float, b: float, share: float, rest: float) -> tuple[float, float]:
    """`rest` is 1 − share, worked out apart: the smaller of them has the digits."""
    from scipy.special import betainc, betaincc

    if min(share, rest) <= 0:
        return (0.0, 1.0) if share <= 0 else (1.0, 0.0)
    if share < rest:
        return float(betainc(a, b, share)), float(betaincc(a, b, share))
    return float(betaincc(b, a, rest)), float(betainc(b, a, rest))


def _gamma(shape: float, x: float) -> tuple[float, float]:
    from scipy.special import gammainc, gammaincc

    return float(gammainc(shape, max(x, 0))), float(gammaincc(shape, max(x, 0)))


def _no_real_roots(c0: float, c1: float, c2: float, d: float) -> Tails:
    """Types IV and VII, by integrating the density."""
    from scipy.integrate import quad

    root, mode = math.sqrt(4 * c0 * c2 - c1 * c1), -c1 / d
    # About the mode the divisor is b₀ + b₁t + c₂t², and the dividend d t.
    b0, b1 = c0 + mode * (c1 + mode * c2), c1 + 2 * c2 * mode
    width = math.sqrt(b0 / d)

    def density(t: float) -> float:
        turn = 2 * b1 / root * math.atan2(root * t, 2 * b0 + b1 * t)
        growth = math.log1p(max(t * (b1 + c2 * t) / b0, -1 + 1e-16))
        return math.exp(min(d / (2 * c2) * (turn - growth), 0))

    def beyond(start: float, side: float) -> float:
        step = side * (width + abs(start) * min(c2, 1) / d)
        area = quad(
            lambda s: density(start + step * s), 0, math.inf, epsabs=0, epsrel=1e-11, full_output=1
        )[0]
        return float(area * abs(step))

    whole = beyond(0, -1) + beyond(0, 1)

    def tails(x: float) -> tuple[float, float]:
        small = beyond(x - mode, math.copysign(1, x - mode)) / whole
        return (small, 1 - small) if math.copysign(1, x - mode) < 0 else (1 - small, small)

    return tails


def _standard(skew: float, kurtosis: float) -> tuple[str, Tails]:
    """For a skewness that is not negative."""
    if max(skew, abs(kurtosis - 3)) < _NEAR_NORMAL:
        return "normal", _near_normal(skew, kurtosis - 3)
    square = skew * skew
    c0, c1, c2 = 4 * kurtosis - 3 * square, skew * (kurtosis + 3), 2 * kurtosis - 3 * square - 6
    d, discriminant = 10 * kurtosis - 12 * square - 18, c1 * c1 - 4 * c0 * c2
    if abs(c2) < _BORDER * min(c1 * c1 + 1e-3, 1):
        return "Pearson III", lambda x: _gamma(4 / square, (x + 2 / skew) * 2 / skew)
    if c2 > 0 and abs(discriminant) < _BORDER * c1 * c1:
        shape, start = d / c2 - 1, -c1 / (2 * c2)
        return (
            "Pearson V",
            lambda x: (
                _gamma(shape, (1 - shape) * start / (x - start))[::-1] if x > start else (0.0, 1.0)
            ),
        )
    if discriminant < 0:
        return "Pearson IV" if skew > _BORDER else "Pearson VII", _no_real_roots(c0, c1, c2, d)
    root = math.sqrt(discriminant)
    near, far = -2 * c0 / (c1 + root), -(c1 + root) / (2 * c2)
    a = 1 - (c1 + d * near) / root
    if c2 > 0:
        return (
            "Pearson VI",
            lambda x: (
                _beta(a, d / c2 - 1, (x - near) / (x - far), (near - far) / (x - far))
                if x > near
                else (0.0, 1.0)
            ),
        )
    b = 1 + (c1 + d * far) / root
    name = "Pearson I" if skew > _BORDER else "Pearson II"
    return name, lambda x: _beta(a, b, (x - near) / (far - near), (far - x) / (far - near))


@dataclass(frozen=True)
class Pearson:
    """
    >>> round(Pearson(0, 1, 0, 3).within(-1, 1), 4)
    0.6827
    """

    mean: float
    std: float
    skewness: float = 0.0
    kurtosis: float = 3.0

    def __post_init__(self) -> None:
        if self.std and not self.kurtosis > (self.skewness**2 + 1) * (1 + 1e-9):
            raise NoDistributionError(TWO_VALUED)

    @cached_property
    def _shape(self) -> tuple[str, Tails]:
        return _standard(abs(self.skewness), self.kurtosis)

    @property
    def name(self) -> str:
        return self._shape[0] if self.std else "constant"

    def _tails(self, score: float) -> tuple[float, float]:
        if math.isinf(score):
            return (1.0, 0.0) if score > 0 else (0.0, 1.0)
        tails = self._shape[1]
        return tails(-score)[::-1] if self.skewness < 0 else tails(score)

    def outside(self, low: float, high: float) -> float:
        """Summed from the tails, so a tiny one keeps its digits. Above 1 if the limits cross."""
        if not self.std:
            return float(not low <= self.mean <= high)
        scores = ((end - self.mean) / self.std for end in (low, high))
        return self._tails(next(scores))[0] + self._tails(next(scores))[1]

    def within(self, low: float, high: float) -> float:
        outside = self.outside(low, high)
        if outside < 0.5 or not self.std:
            return 1 - outside
        (below, not_below), (not_above, above) = (
            self._tails((x - self.mean) / self.std) for x in (low, high)
        )
        return max(not_above - below if below < above else not_below - above, 0.0)

    def quantile(self, level: float) -> float:
        """NaN at 0 and 1: four moments do not tell where the ends are."""
        from scipy.optimize import brentq

        if not self.std or level in (0, 1):
            return math.nan if self.std else self.mean
        side, tail = (0, level) if level < 0.5 else (1, 1 - level)
        # Cantelli's inequality brackets it.
        low, high = -math.sqrt(1 / level), math.sqrt(1 / (1 - level))
        score = brentq(lambda x: self._tails(x)[side] - tail, low, high, xtol=1e-13, maxiter=500)
        return self.mean + self.std * float(score)
