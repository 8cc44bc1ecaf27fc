"""Moments of some columns, however they were found, with their derivatives by the inputs' means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats, Mask
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.pearson import Pearson

MOMENT_NAMES = ("mean", "std", "skewness", "kurtosis")


class Anova(NamedTuple):
    shares: Floats  # of the variance, (input, column)
    aliased: bool  # whether an interaction of two inputs can pass for a third
    doubtful: Mask  # by column: whether that may have happened


class Estimate(NamedTuple):
    """What a design makes of some columns. A figure that it cannot give is NaN."""

    spreads: list[Spread]
    covariance: list[list[float]]  # empty for too many columns
    gradients: Floats | None = None  # of the four moments by the inputs' means, (4, input, column)
    anova: Anova | None = None

    @classmethod
    def of(cls, runs: int, moments: Floats, covariance: Floats, scale: Floats) -> "Estimate":
        """From four moments shaped (4, column), and a covariance in units of `scale`."""
        spreads = [Spread(runs, math.nan, math.nan, *each) for each in moments.T.tolist()]
        with np.errstate(over="ignore"):
            paired = scale[: len(covariance)]
            return cls(spreads, (covariance * paired * paired[:, None]).tolist())


def four_moments(mean: Floats, central: Floats, scale: Floats) -> Floats:
    """The four moments, from central ones of orders 2 to 4 in units of `scale`."""
    second, third, fourth = central
    with np.errstate(all="ignore"):
        return np.array([mean, np.sqrt(second) * scale, third / second**1.5, fourth / second**2])


def standardised_gradients(central: Floats, fixed: Floats, scale: Floats) -> Floats:
    """Derivatives of the four moments, from those of E[(y − m)ᵏ], k = 1 to 4, with m held fixed."""
    second, third, fourth = central
    mean, variance = fixed[0], fixed[1]
    # The central moments also feel the mean move.
    by_third, by_fourth = fixed[2] - 3 * second * mean, fixed[3] - 4 * third * mean
    with np.errstate(all="ignore"):
        std = np.where(second > 0, variance / (2 * np.sqrt(second)), 0.0)
        skewness = (by_third - 1.5 * third * variance / second) / second**1.5
        kurtosis = (by_fourth - 2 * fourth * variance / second) / second**2
    return np.array([mean * scale, std * scale, skewness, kurtosis])


def gradient_by_moments(function: Callable[[Pearson], float], at: Pearson) -> Floats:
    """By the four moments. Steps shrink where the kurtosis is near its least possible value."""
    if not at.std:
        return np.full(4, np.nan)
    room = min((at.kurtosis - at.skewness**2 - 1) / (1 + abs(at.skewness)), 1)
    steps = 1e-4 * np.array([at.std, at.std, room, room])
    centre = np.array([at.mean, at.std, at.skewness, at.kurtosis])
    slopes = []
    for i, change in enumerate(np.diag(steps)):
        up, down = centre + change, centre - change
        rise = function(Pearson(*up.tolist())) - function(Pearson(*down.tolist()))
        slopes.append(rise / (up[i] - down[i]) if up[i] > down[i] else np.nan)
    return np.array(slopes)
