"""Moments of some columns, however they were found, with their derivatives by the inputs' means."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.pearson import Pearson

MOMENT_NAMES = ("mean", "std", "skewness", "kurtosis")


@dataclass(frozen=True)
class Estimate:
    moments: Floats  # (4, column), in the order of MOMENT_NAMES; NaN where the method has none
    covariance: Floats | None = None
    slopes: Floats | None = None  # (4, input, column)
    shares: Floats | None = None  # of the variance, (input, column)
    linear: Floats | None = None  # the share that a plane through the points explains, by column

    def distribution(self, column: int) -> Pearson:
        """Normal, where there are only two moments."""
        moments = self.moments[:, column]
        return Pearson(*moments[: 2 if np.isnan(moments[3]) else 4].tolist())


def standardised(mean: Floats, central: Floats, scale: Floats) -> Floats:
    """The four moments, from central ones of orders 2 to 4 in units of `scale`."""
    second, third, fourth = central
    with np.errstate(all="ignore"):
        return np.array([mean, np.sqrt(second) * scale, third / second**1.5, fourth / second**2])


def standardised_slopes(central: Floats, fixed: Floats, scale: Floats) -> Floats:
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


def gradient(function: Callable[[Pearson], float], at: Pearson) -> Floats:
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
