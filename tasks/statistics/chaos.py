"""A sparse polynomial chaos (Blatman and Sudret 2011), judged on runs that it was not chosen by.

Its terms are picked by orthogonal matching pursuit. scikit-learn has that, but importing it takes
longer than a small sweep does.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from strewn.tasks.arrays import Floats

HIGHEST_DEGREE = 14
_CANDIDATES = 500
_MOST_TERMS = 120
_EXACT = 1e-6  # of the variance: nothing is gained by going on
_PATIENCE = 10  # terms in a row that do not help

Term = tuple[tuple[int, int], ...]  # each input that it has, with its degree


@dataclass(frozen=True)
class Chaos:
    """For an output of unit variance."""

    terms: Sequence[Term]  # but for the constant
    coefficients: Floats
    covariance: Floats  # of those
    residual: float  # the variance that it leaves in new runs
    outlier: bool  # whether it misses one run by far more than all the rest together

    def variance_of(self, chosen: Sequence[bool]) -> tuple[float, float]:
        """The share of the fit's variance that these terms have, and its standard error."""
        squares, marks = self.coefficients**2, np.array(chosen, bool)
        share = float(squares[marks].sum() / squares.sum())
        slopes = 2 * self.coefficients * (marks - share) / squares.sum()
        return share, math.sqrt(max(slopes @ self.covariance @ slopes, 0))


def _within(degrees: Sequence[tuple[int, int]], cost: int) -> Iterator[Term]:
    """The hyperbolic cross: terms whose product of (1 + degree) is at most `cost`."""
    for place, (column, highest) in enumerate(degrees if cost > 1 else ()):
        for degree in range(1, min(highest, cost - 1) + 1):
            yield ((column, degree),)
            for rest in _within(degrees[place + 1 :], cost // (degree + 1)):
                yield (column, degree), *rest


@lru_cache(maxsize=64)
def _candidates(degrees: tuple[tuple[int, int], ...], most: int) -> list[Term]:
    """Every linear term, and as many more as there is room for."""
    found = list(_within(degrees, 2))
    for cost in (3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48, 60, 80, 120, 225):
        if len(more := list(islice(_within(degrees, cost), most + 1))) > most:
            break
        found = more
    return found


class Fitter:
    """For one set of runs. `polynomials` are by input, each shaped (degree, run)."""

    def __init__(self, polynomials: Mapping[int, Floats], runs: int) -> None:
        self.polynomials, self.runs = polynomials, runs
        self.held_out = runs // 5
        self._last: tuple[list[Term], Floats] = [], np.empty((0, runs))

    def _rows(self, terms: Sequence[Term]) -> Floats:
        rows = np.ones((len(terms), self.runs))
        for row, term in zip(rows, terms, strict=True):
            for column, degree in term:
                row *= self.polynomials[column][degree]
        return rows

    def _among(
        self, columns: Sequence[int], kept: Sequence[Term], values: Floats
    ) -> tuple[list[Term], float]:
        degrees = tuple((i, len(self.polynomials[i]) - 1) for i in columns)
        terms = list(dict.fromkeys([*kept, *_candidates(degrees, min(_CANDIDATES, 4 * self.runs))]))
        if terms != self._last[0]:  # outputs mostly have the same
            self._last = terms, self._rows(terms)
        end = self.runs - self.held_out
        chosen, error = _pursued(self._last[1][:, :end], values[:end])
        return [terms[i] for i in chosen], error

    def fit(self, values: Floats, columns: Sequence[int]) -> Chaos | None:
        """`values` have unit variance, and depend on these inputs at most."""
        terms, error = self._among(columns, (), values)
        for _ in range(2):  # with only the inputs that matter, there is room for higher terms
            if not terms or error < 100 * _EXACT:
                break
            rows = self._rows(terms)
            sizes = np.linalg.lstsq(rows.T, values - values.mean())[0] ** 2
            clear = sizes > 30 * error / self.runs
            fewer = sorted(
                {i for term, kept in zip(terms, clear, strict=True) if kept for i, _ in term}
            )
            if not 0 < len(fewer) < len(columns):
                break
            columns, (again, less) = fewer, self._among(fewer, terms, values)
            terms, error = (again, less) if less < error else (terms, error)
        return self._validated(terms, values, error) if terms else None

    def _validated(self, terms: Sequence[Term], values: Floats, error: float) -> Chaos:
        matrix, end = self._rows([(), *terms]).T, self.runs - self.held_out
        trained = np.linalg.lstsq(matrix[:end], values[:end])[0]
        unseen = float(np.mean((matrix[end:] @ trained - values[end:]) ** 2))
        inverse, residual = np.linalg.pinv(matrix.T @ matrix, hermitian=True), max(error, unseen)
        coefficients = inverse @ (matrix.T @ values)
        # Misfit is largest where the polynomials are, so each run's own is used (MacKinnon, White).
        pulls = matrix @ inverse
        misses = (values - matrix @ coefficients) / np.maximum(
            1 - (pulls * matrix).sum(axis=1), 1e-3
        )
        covariance = (pulls * misses[:, None]).T @ (pulls * misses[:, None]) + residual * inverse
        outlier = bool((misses**2).max() > max(0.8 * misses @ misses, 0.25))
        return Chaos(terms, coefficients[1:], covariance[1:, 1:], residual, outlier)


def _pursued(rows: Floats, values: Floats) -> tuple[list[int], float]:
    """The terms that leave the least leave-one-out error, and that error."""
    count = len(values)
    most = min(_MOST_TERMS, count // 2, len(rows))
    basis = np.empty((most + 1, count))
    basis[0], left = count**-0.5, values - values.mean()
    # Each candidate's squared length, less what the terms so far account for.
    whole = np.einsum("ij,ij->i", rows, rows)
    lengths, products = whole - (rows @ basis[0]) ** 2, rows @ left
    chosen, leverages, best, size = list[int](), np.full(count, 1 / count), math.inf, 0
    while len(chosen) < min(most, size + _PATIENCE) and best > _EXACT:
        # A term that is small at these runs would be large between and beyond them.
        gains = np.where(
            lengths > 0.05 * np.maximum(whole, count), products**2 / (lengths + 1e-9), 0
        )
        if not gains.any():
            break
        chosen.append(term := int(np.argmax(gains)))
        known = basis[: len(chosen)]
        new = rows[term] - known @ rows[term] @ known
        new = basis[len(chosen)] = new / np.linalg.norm(new)
        along, step = rows @ new, new @ left
        left, leverages = left - step * new, leverages + new**2
        lengths, products = lengths - along**2, products - step * along
        error = (
            np.mean((left / np.maximum(1 - leverages, 1e-6)) ** 2) * count / (count - len(chosen))
        )
        if error < best * (1 - 4 / count):
            best, size = float(error), len(chosen)
    return chosen[:size], best
