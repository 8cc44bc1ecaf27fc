"""Distributions that are given as tables: listed values, and histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.inputs.marginal import Marginal


@dataclass(frozen=True)
class Alternatives(Marginal):
    values: tuple[float, ...]  # rising, unless only `quantile` is to be used
    weights: tuple[float, ...]  # positive
    ordered: bool = True
    listed = True

    @classmethod
    def of(
        cls, values: Sequence[float], weights: Sequence[float] | None = None, ordered: bool = True
    ) -> "Alternatives":
        distinct, where = np.unique(np.array(values, np.float64), return_inverse=True)
        totals = np.bincount(where, weights)
        return cls(
            tuple(distinct[totals > 0].tolist()), tuple(totals[totals > 0].tolist()), ordered
        )

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The values, their probabilities, and the probability below each and below none."""
        through = np.cumsum([0, *self.weights], dtype=np.float64)
        return np.array(self.values), np.array(self.weights) / through[-1], through / through[-1]

    @property
    def discrete(self) -> bool:
        return True

    def quantile(self, probability: Floats) -> Floats:
        values, _, below = self._table
        return values[np.searchsorted(below[1:-1], probability)]

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        own, _, below = self._table
        share = (
            below[np.searchsorted(own, values)] + below[np.searchsorted(own, values, "right")]
        ) / 2
        return share, 1 - share

    def atoms(self) -> tuple[Floats, Floats]:
        return self._table[:2]

    def nearest_atoms(self, values: Floats) -> Floats:
        own = self._table[0]
        return own[np.searchsorted(own[:-1] / 2 + own[1:] / 2, values)]

    def mean_and_std(self) -> tuple[float, float]:
        values, masses = self.atoms()
        offset = float(((values - values[0]) * masses).sum())
        return values.item(0) + offset, math.sqrt(
            ((values - values[0] - offset) ** 2 * masses).sum()
        )

    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def nominal(self) -> float:
        return self.median() if self.ordered else self.values[int(np.argmax(self.weights))]


@dataclass(frozen=True)
class Histogram(Marginal):
    """Uniform within each bin. A weight is its bin's share of the probability, not a density."""

    edges: tuple[float, ...]
    weights: tuple[float, ...]

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        through = np.cumsum([0, *self.weights], dtype=np.float64)
        return np.array(self.edges, np.float64), through / through[-1]

    def quantile(self, probability: Floats) -> Floats:
        edges, below = self._table
        at = np.searchsorted(below[1:-1], probability)  # never an empty bin
        share = (probability - below[at]) / (below[at + 1] - below[at])
        return np.asarray(np.minimum(edges[at] + share * np.diff(edges)[at], edges[at + 1]))

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        share = np.interp(values, *self._table)
        return share, 1 - share

    def mean_and_std(self) -> tuple[float, float]:
        edges, masses = self._table[0], np.diff(self._table[1])
        widths = np.diff(edges)
        mean = float(((middles := edges[:-1] + widths / 2) * masses).sum())
        return mean, math.sqrt((((middles - mean) ** 2 + widths**2 / 12) * masses).sum())

    def support(self) -> tuple[float, float]:
        used = np.flatnonzero(self.weights)
        return self.edges[used[0]], self.edges[used[-1] + 1]
