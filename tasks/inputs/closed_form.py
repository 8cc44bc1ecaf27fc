"""The distributions that Strewn computes itself, without importing scipy.stats."""

import math
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.inputs.inverse_normal import inverse_normal
from strewn.tasks.inputs.marginal import Marginal


def _normal_tails(scores: Floats) -> tuple[Floats, Floats]:
    from scipy.special import ndtr

    return ndtr(scores), ndtr(-scores)


@dataclass(frozen=True)
class Normal(Marginal):
    mean: float
    std: float

    def quantile(self, probability: Floats) -> Floats:
        return inverse_normal(probability, self.mean, self.std)

    def upper_quantile(self, probability: Floats) -> Floats:
        return self.from_normal(-inverse_normal(probability))

    def from_normal(self, score: Floats) -> Floats:
        return self.mean + self.std * score

    def to_normal(self, values: Floats) -> Floats:
        return (values - self.mean) / (self.std or math.inf)

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        return _normal_tails(self.to_normal(values))

    def mean_and_std(self) -> tuple[float, float]:
        return self.mean, self.std

    def support(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.std else (self.mean, self.mean)


@dataclass(frozen=True)
class Lognormal(Marginal):
    log_mean: float
    log_std: float

    @classmethod
    def from_moments(cls, mean: float, std: float) -> "Lognormal":
        """From the mean and standard deviation of the variable itself."""
        log_variance = math.log1p((std / mean) ** 2)
        return cls(math.log(mean) - log_variance / 2, math.sqrt(log_variance))

    def quantile(self, probability: Floats) -> Floats:
        return self.from_normal(inverse_normal(probability))

    def upper_quantile(self, probability: Floats) -> Floats:
        return self.from_normal(-inverse_normal(probability))

    def from_normal(self, score: Floats) -> Floats:
        return np.exp(self.log_mean + self.log_std * score)

    def to_normal(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return Normal(self.log_mean, self.log_std).to_normal(np.log(np.maximum(values, 0)))

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        return _normal_tails(self.to_normal(values))

    def centred(self) -> "Lognormal":
        return Lognormal(0, self.log_std)

    def mean_and_std(self) -> tuple[float, float]:
        mean = math.exp(self.log_mean + self.log_std**2 / 2)
        return mean, mean * math.sqrt(math.expm1(self.log_std**2))

    def support(self) -> tuple[float, float]:
        return (0.0, math.inf) if self.log_std else (self.median(), self.median())


@dataclass(frozen=True)
class Uniform(Marginal):
    low: float
    high: float

    def quantile(self, probability: Floats) -> Floats:
        return np.minimum(self.low + (self.high - self.low) * probability, self.high)

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        inside, width = np.clip(values, self.low, self.high), self.high - self.low
        return (inside - self.low) / width, (self.high - inside) / width

    def centred(self) -> "Uniform":
        return Uniform(-1, 1)

    def mean_and_std(self) -> tuple[float, float]:
        return self.low / 2 + self.high / 2, (self.high - self.low) / math.sqrt(12)

    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Triangular(Marginal):
    low: float
    mode: float
    high: float

    @property
    def _below_mode(self) -> float:
        return (self.mode - self.low) / (self.high - self.low)

    def quantile(self, probability: Floats) -> Floats:
        width, split = self.high - self.low, self._below_mode
        rising = self.low + width * np.sqrt(probability * split)
        falling = self.high - width * np.sqrt((1 - probability) * (1 - split))
        return np.where(probability < split, rising, falling)

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        (left, right), split = Uniform(self.low, self.high).tails(values), self._below_mode
        rising = (left < split) | (split == 1)
        outer = np.where(rising, left**2 / (split or 1), right**2 / (1 - split or 1))
        return np.where(rising, outer, 1 - outer), np.where(rising, 1 - outer, outer)

    def centred(self) -> "Triangular":
        return Triangular(0, round(self._below_mode, 12), 1)

    def mean_and_std(self) -> tuple[float, float]:
        width, split = self.high - self.low, self._below_mode
        return self.low + width * (1 + split) / 3, width * math.sqrt((1 - split + split**2) / 18)

    def support(self) -> tuple[float, float]:
        return self.low, self.high
