"""The mean of a distribution within each of N equally likely intervals.

Huntington and Lyrintzis (1998). The values keep the distribution's mean exactly, and more of its
variance than midpoints do. Each is N times an integral of the quantile function.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.inputs.marginal import Marginal

Quantile = Callable[[Floats], Floats]

# The three-point Gauss rule on (0, 1).
_NODES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_TOLERANCE = 1e-13
_DEEPEST = 14


def interval_means(marginal: Marginal, cells: Ints, count: int) -> Floats:
    if count == 1:
        return np.full(len(cells), marginal.mean_and_std()[0])
    if marginal.discrete:
        return count * (
            _discrete_integral(marginal, cells + 1, count)
            - _discrete_integral(marginal, cells, count)
        )
    low, high = marginal.quantile(np.array([0.25, 0.75]))
    means = np.empty(len(cells))
    # The upper half is counted from the top, where 1 − p would lose digits.
    for upper in (False, True):
        rows = np.flatnonzero((2 * cells >= count) == upper)
        inward = count - 1 - cells[rows] if upper else cells[rows]
        function = marginal.upper_quantile if upper else marginal.quantile
        start, width = inward[inward > 0] / count, 1 / count
        rough = _gauss(function, start, width)
        means[rows[inward > 0]] = _refined(function, start, width, rough, high - low, _DEEPEST)
        if not inward.all():
            means[rows[inward == 0]] = _tail_mean(marginal, count, upper)
    return means


def _gauss(function: Quantile, start: Floats, width: float) -> Floats:
    total = np.zeros(len(start))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        total += weight * function(start + node * width)
    return total


def _refined(
    function: Quantile, start: Floats, width: float, rough: Floats, scale: float, depth: int
) -> Floats:
    """Halves each interval until its mean settles, as one with a kink in it needs."""
    width /= 2
    left, right = _gauss(function, start, width), _gauss(function, start + width, width)
    means = (left + right) / 2
    rows = np.abs(means - rough) > _TOLERANCE * (scale + np.abs(means))
    if depth and rows.any():
        starts = np.concatenate([start[rows], start[rows] + width])
        halves = np.concatenate([left[rows], right[rows]])
        finer = _refined(function, starts, width, halves, 2 * scale, depth - 1).reshape(2, -1)
        means[rows] = (finer[0] + finer[1]) / 2
    return means


@lru_cache(maxsize=4096)
def _tail_mean(marginal: Marginal, count: int, upper: bool) -> float:
    from scipy.integrate import quad

    function = marginal.upper_quantile if upper else marginal.quantile
    edge = float(function(np.array([1 / count]))[0])

    def excess(share: float) -> float:
        return float(function(np.array([share / count]))[0]) - edge

    # With full output it does not warn, and filtering warnings is not safe among threads.
    return edge + float(quad(excess, 0, 1, epsabs=0, epsrel=1e-12, limit=200, full_output=1)[0])


def _discrete_integral(marginal: Marginal, edges: Ints, count: int) -> Floats:
    """Of the quantile function, from 0 to each edge / count. It is linear between the atoms."""
    values, masses = marginal.atoms()
    through, sums = np.cumsum([0, *masses]), np.cumsum([0, *(values * masses)])
    return np.asarray(np.interp(edges / count, through, sums))
