"""The normal correlation that gives two inputs a wanted one (Nataf 1962).

If inputs are f(Z₁) and g(Z₂), with Hermite coefficients aₖ and bₖ, and the normals have correlation
r, then the inputs have Σ aₖ bₖ rᵏ (Mehler's formula).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.closed_form import Normal
from strewn.tasks.inputs.correlation import Correlation, conflicting, is_possible, nearest_possible
from strewn.tasks.inputs.marginal import Marginal, Marginals

_TERMS = 150
_GRID = np.linspace(-8, 8, 32_001)
_MASS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()


@lru_cache(maxsize=256)
def _expansion(marginal: Marginal, kind: str) -> tuple[Floats, Floats]:
    """The standardised input on the grid, and its coefficients from the first power on."""
    values = marginal.on_grid(_GRID)
    if kind == "spearman":  # ranks, with ties at their middle
        _, atom = np.unique(values, return_inverse=True)
        mass = np.bincount(atom, _MASS)
        values = (np.cumsum(mass) - mass / 2)[atom]
    values = values - (values * _MASS).sum()
    std = math.sqrt((values**2 * _MASS).sum())
    if kind == "pearson" and not marginal.discrete and math.isfinite(marginal.mean_and_std()[1]):
        std = marginal.mean_and_std()[1]  # the grid misses some of a heavy tail
    values /= std
    before, polynomial, coefficients = np.ones_like(_GRID), _GRID, np.empty(_TERMS)
    for k in range(1, _TERMS + 1):
        coefficients[k - 1] = (values * polynomial * _MASS).sum()
        following = (_GRID * polynomial - math.sqrt(k) * before) / math.sqrt(k + 1)
        before, polynomial = polynomial, following
    return values, coefficients


@lru_cache(maxsize=1 << 14)
def _solve(first: Marginal, second: Marginal, kind: str, wanted: float) -> tuple[float, float]:
    """The normal correlation, and the nearest correlation to `wanted` that the pair can have."""
    if kind == "pearson" and isinstance(first, Normal) and isinstance(second, Normal):
        return wanted, wanted
    if kind == "spearman" and not (first.discrete or second.discrete):
        return 2 * math.sin(math.pi * wanted / 6), wanted
    (f, a), (g, b), sign = (
        _expansion(first, kind),
        _expansion(second, kind),
        math.copysign(1, wanted),
    )
    extreme = float((f * g[:: int(sign)] * _MASS).sum())
    if abs(wanted) >= abs(extreme):
        return sign, extreme
    # As a function of |r|, with one last term for those left out, so that it is exact at 1.
    terms = a * b * sign ** np.arange(1, _TERMS + 1)
    terms, powers = np.append(terms, extreme - terms.sum()), np.arange(1, _TERMS + 2)
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        short = abs((terms * middle**powers).sum()) < abs(wanted)
        low, high = (middle, high) if short else (low, middle)
    return sign * low, wanted


@dataclass(frozen=True)
class Gaussian:
    """The normal correlation matrix that comes nearest to a target, and what stood in the way."""

    matrix: Floats
    possible: Floats  # the nearest target that any distribution could have
    impossible: list[str]
    limited: list[str]  # what a Gaussian copula cannot reach, though reordering might


def gaussian_for(target: Correlation, marginals: Marginals) -> Gaussian:
    wanted, impossible = target.matrix.copy(), []
    for i, j in _pairs(wanted):
        for k in (i, j):
            if marginals[k].mean_and_std()[1] == 0:
                raise StudyError(f"correlation: {target.names[k]} has no spread to correlate")
        reachable = _solve(marginals[i], marginals[j], target.kind, wanted[i, j])[1]
        if abs(reachable - wanted[i, j]) > 1e-6:
            impossible.append(
                f"Their distributions limit the correlation of {target.pair(i, j)} to "
                f"{reachable:.4g}, so {wanted[i, j]:g} is impossible."
            )
            wanted[i, j] = wanted[j, i] = reachable
    if not is_possible(wanted):
        entries = _entries(target, wanted)
        impossible.append(f"The correlations {entries} are impossible together.")
    possible = _nearest(wanted, target)
    normal = np.eye(len(wanted))
    for i, j in _pairs(possible):
        varying = marginals[i].mean_and_std()[1] != 0 and marginals[j].mean_and_std()[1] != 0
        found = _solve(marginals[i], marginals[j], target.kind, possible[i, j])[0] if varying else 0
        normal[i, j] = normal[j, i] = found
    limited = []
    if not impossible and not is_possible(normal):
        limited.append(
            f"A Gaussian copula cannot give these distributions {_entries(target, normal)} "
            "together, so the nearest it can give is used."
        )
    impossible += ["The nearest possible correlation is used."] if impossible else []
    return Gaussian(_nearest(normal, target), possible, impossible, limited)


def _pairs(matrix: Floats) -> list[tuple[int, int]]:
    return [(int(i), int(j)) for i, j in np.argwhere(np.abs(np.triu(matrix, 1)) > 1e-9)]


def _nearest(matrix: Floats, target: Correlation) -> Floats:
    linked, result = np.ix_(target.linked, target.linked), matrix.copy()
    result[linked] = nearest_possible(matrix[linked], target.weights[linked])
    return result


def _entries(target: Correlation, matrix: Floats) -> str:
    linked = target.linked
    members = [linked[i] for i in conflicting(matrix[np.ix_(linked, linked)])]
    pairs = [(i, j) for i in members for j in members if i < j]
    listed = [f"{target.pair(i, j)} = {target.matrix[i, j]:g}" for i, j in pairs[:10]]
    return ", ".join(listed) + (f" and {len(pairs) - 10} more" if len(pairs) > 10 else "")


def pearson_for(gaussian: Gaussian, target: Correlation, marginals: Marginals) -> Floats:
    """The Pearson correlation: the target's own, or that of the copula which has its ranks'."""
    if target.kind == "pearson":
        return gaussian.possible
    matrix = np.eye(len(marginals))
    for i, j in _pairs(gaussian.matrix):
        a, b = (_expansion(marginals[k], "pearson")[1] for k in (i, j))
        matrix[i, j] = matrix[j, i] = (
            a * b * gaussian.matrix[i, j] ** np.arange(1, _TERMS + 1)
        ).sum()
    return matrix
