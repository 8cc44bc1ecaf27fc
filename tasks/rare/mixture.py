"""Densities to draw an importance sample from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtr, gammaincinv, ndtr

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.trials import Stream, rounded


def log_standard(scores: Floats) -> Floats:
    """Every density here leaves out the same constant, (2π)^(−d/2)."""
    return np.asarray(-np.einsum("ij,ij->i", scores, scores) / 2)


@dataclass(frozen=True)
class Bell:
    """The normal `mean + stds * z`, where z is standard but for its `stretches` along `axes`."""

    mean: Floats
    stds: Floats
    axes: Floats = field(default_factory=lambda: np.empty((0, 0)))  # orthonormal rows
    stretches: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def round(cls, mean: Floats, std: float = 1.0) -> "Bell":
        return cls(mean, np.full(len(mean), std))

    def log_density(self, scores: Floats) -> Floats:
        offsets = scores - self.mean
        offsets /= self.stds
        found = log_standard(offsets) - self._log_volume
        if len(self.stretches):
            found += (1 - self.stretches**-2) / 2 @ (self.axes @ offsets.T) ** 2
        return np.asarray(found)

    @cached_property
    def _log_volume(self) -> float:
        return float(np.log(self.stds).sum() + np.log(self.stretches).sum())

    def moved(self, standard: Floats) -> Floats:
        if len(self.stretches):
            standard = standard + (standard @ self.axes.T * (self.stretches - 1)) @ self.axes
        return self.mean + self.stds * standard

    def widened(self) -> "Bell":
        """A narrow fit's tails are too light: what lies beyond it would get huge weights."""
        stds, stretches = (_wider(each) for each in (self.stds, self.stretches))
        return replace(self, stds=stds, stretches=stretches)


def _wider(stds: Floats) -> Floats:
    narrow = stds < 0.6
    return np.asarray(
        np.where(narrow, np.minimum(2.5 * stds, 1), stds * 1.4 ** (len(stds) or 1) ** -0.5)
    )


@dataclass(frozen=True)
class Shell:
    """Any direction alike, with a squared radius that is gamma distributed."""

    shape: float
    scale: float

    def log_density(self, scores: Floats) -> Floats:
        squares, half = -2 * log_standard(scores) + 1e-300, scores.shape[1] / 2
        constant = math.lgamma(half) + half * math.log(2) - math.lgamma(self.shape)
        logs = (self.shape - half) * np.log(squares) - self.shape * math.log(self.scale)
        return np.asarray(logs - squares / self.scale + constant)

    def moved(self, standard: Floats) -> Floats:
        squares = -2 * log_standard(standard)
        share = np.clip(chdtr(standard.shape[1], squares), ndtr(-8), ndtr(8))
        return np.asarray(
            standard * np.sqrt(self.scale * gammaincinv(self.shape, share) / squares)[:, None]
        )

    def widened(self) -> "Shell":
        return Shell(self.shape / 6, self.scale * 6)


@dataclass(frozen=True)
class Mixture:
    parts: tuple[Bell | Shell, ...]
    shares: Floats

    @classmethod
    def of(cls, *parts: Bell | Shell) -> "Mixture":
        return cls(parts, np.full(len(parts), 1 / len(parts)))

    @classmethod
    def blend(cls, mixtures: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        shares = np.concatenate([share * each.shares for share, each in mixtures])
        parts = [part for _, each in mixtures for part in each.parts]
        kept = np.flatnonzero(shares > 1e-4 * shares.sum())
        return cls(tuple(parts[i] for i in kept), shares[kept] / shares[kept].sum())

    def widened(self) -> "Mixture":
        return Mixture(tuple(part.widened() for part in self.parts), self.shares)

    def log_density(self, scores: Floats) -> Floats:
        scores = np.asfortranarray(scores)  # numpy is slow along rows of a few inputs
        logs = np.array([part.log_density(scores) for part in self.parts])
        top = logs.max(axis=0)
        return np.asarray(top + np.log(self.shares @ np.exp(logs - top)))

    def draw(self, stream: Stream, count: int, dimension: int) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], stream.uniform(count))
        scores = stream.normal(count, dimension)
        for i in np.unique(chosen):
            scores[chosen == i] = self.parts[i].moved(scores[chosen == i])
        return rounded(scores)
