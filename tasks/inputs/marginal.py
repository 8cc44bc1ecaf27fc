"""What every input's own distribution offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from strewn.tasks.arrays import Floats, Json

Parameter = Any  # a number or, for some kinds of input, a list, a table or a file's name
_BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True)
class RandomInput:
    """As a study states it. An endless parameter is the text "inf" or "-inf"."""

    dist: str
    parameters: Mapping[str, Parameter]

    def changed(self, **parameters: Parameter) -> "RandomInput":
        return RandomInput(self.dist, {**self.parameters, **parameters})

    def to_json(self) -> Json:
        return {"dist": self.dist, **self.parameters}


class Marginal(ABC):
    ordered = True  # False where its values are only the numbers of some alternatives
    listed = False  # whether its values are a list, which is cheap to look through

    @property
    def discrete(self) -> bool:
        return False

    @property
    def has_variance(self) -> bool:
        return True

    @property
    def resolved(self) -> bool:
        """Whether its spread is more than the rounding of its values."""
        mean, std = self.mean_and_std()
        return std > max(1e-14 * abs(mean), 1e-300)

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse distribution function, for a flat array of values strictly inside (0, 1)."""

    @abstractmethod
    def mean_and_std(self) -> tuple[float, float]:
        """NaN or infinite where the distribution has none."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and greatest possible value."""

    def upper_quantile(self, probability: Floats) -> Floats:
        """The value that is exceeded with this probability."""
        return self.quantile(np.minimum(1 - probability, _BELOW_ONE))

    def from_normal(self, score: Floats) -> Floats:
        """The value at the same quantile as a standard normal score."""
        from scipy.special import ndtr

        values, upper = np.empty(len(score)), score > 0
        tail = np.maximum(ndtr(-np.abs(score)), 2e-16)
        values[upper], values[~upper] = (
            self.upper_quantile(tail[upper]),
            self.quantile(tail[~upper]),
        )
        return values

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        """The probabilities below and above each value. That of the value itself is shared."""
        raise NotImplementedError

    def to_normal(self, values: Floats) -> Floats:
        """The inverse of `from_normal`. The smaller tail has the digits."""
        from scipy.special import ndtri

        below, above = self.tails(values)
        return np.asarray(np.where(below < above, ndtri(below), -ndtri(above)))

    def centred(self) -> "Marginal":
        """The same shape, at a place and scale that leave room for its digits."""
        return self

    def atoms(self) -> tuple[Floats, Floats]:
        """A discrete distribution's values and their probabilities."""
        raise NotImplementedError

    def nearest_atoms(self, values: Floats) -> Floats:
        raise NotImplementedError

    def on_grid(self, scores: Floats) -> Floats:
        """`from_normal` at very many ascending scores, for integrals. It may be interpolated."""
        return self.from_normal(scores)

    def nominal(self) -> float:
        """A typical value that the input can really take: the mean, or else the median."""
        mean = self.mean_and_std()[0]
        return mean if np.isfinite(mean) else self.median()

    def median(self) -> float:
        return float(self.quantile(np.array([0.5]))[0])


Marginals = Sequence[Marginal]  # one case's random inputs, in order
