"""The correlation that a study asks for, and which correlation matrices are possible."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats

KINDS = ("pearson", "spearman")
NORMS = ("squares", "max")
MAX_CORRELATED = 100
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class Correlation:
    """Over all the random inputs. A pair that the study does not name is 0, with weight 1."""

    names: tuple[str, ...]
    matrix: Floats
    weights: Floats  # of the squared errors
    kind: str = "pearson"
    method: str | None = None
    norm: str = "squares"
    tolerance: float = 0.0
    asks_reordering: bool = False  # the study sets a key that only reordering has

    @cached_property
    def linked(self) -> list[int]:
        """The inputs that are correlated with any other."""
        return np.flatnonzero(np.count_nonzero(self.matrix, axis=0) > 1).tolist()

    def pair(self, i: int, j: int) -> str:
        return f"({self.names[i]}, {self.names[j]})"


def is_possible(matrix: Floats) -> bool:
    return not len(matrix) or bool(np.linalg.eigvalsh(matrix)[0] > -_SINGULAR)


def lower_factor(matrix: Floats) -> Floats:
    """Cholesky's L, for singular matrices too: a dependent column is left zero."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - (lower[j:, :j] * lower[j, :j]).sum(axis=1)
        if column[0] > _SINGULAR:
            lower[j:, j] = column / np.sqrt(column[0])
    return lower


def spectral_factor(matrix: Floats) -> Floats:
    """Φ √Λ Φᵀ. Unlike Φ √Λ, it does not depend on which eigenvectors the solver picks."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def mixed(factor: Floats, rows: Floats) -> Floats:
    """factor @ rows, summed in a fixed order so that no value depends on the array's length."""
    result = np.zeros((len(factor), rows.shape[1]))
    for i, j in zip(*np.nonzero(factor), strict=True):
        result[i] += factor[i, j] * rows[j]
    return result


def nearest_possible(matrix: Floats, weights: Floats) -> Floats:
    """The correlation matrix with the least weighted squared error, by ADMM (Boyd et al. 2011)."""
    if is_possible(matrix):
        return matrix
    weights = weights / np.exp(np.log(weights).mean())
    fitted, drift = matrix, np.zeros_like(matrix)
    for _ in range(min(20_000, 3_000_000 // len(matrix) ** 2 + 1000)):
        values, vectors = np.linalg.eigh(fitted + drift)
        possible = (vectors * np.maximum(values, 0)) @ vectors.T
        before, fitted = fitted, (weights * matrix + possible - drift) / (weights + 1)
        np.fill_diagonal(fitted, 1)
        drift += fitted - possible
        if max(np.abs(fitted - possible).max(), np.abs(fitted - before).max()) < 1e-12:
            break
    scale = np.sqrt(np.diag(possible))
    return np.asarray(possible / np.outer(scale, scale))


def conflicting(matrix: Floats) -> list[int]:
    """A set of inputs whose entries are impossible together, and none of which can be spared."""
    kept = list(range(len(matrix)))
    for spare in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0])):
        rest = [i for i in kept if i != spare]
        if not is_possible(matrix[np.ix_(rest, rest)]):
            kept = rest
    return kept


def mid_ranks(values: Floats) -> Floats:
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[group])
