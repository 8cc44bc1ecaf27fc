"""Reorderings that copy the ranks of a linearly mixed sample.

Arrays are shaped (input, run). `ranks[t, i]` says which of input t's sorted values run i gets.
"""

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.inputs.correlation import lower_factor, mixed
from strewn.tasks.inputs.inverse_normal import inverse_normal

_MOST_UPDATES = 30
_PATIENCE = 3


def ranked(rows: Floats) -> Ints:
    order, ranks = np.argsort(rows, axis=1, kind="stable"), np.empty(rows.shape, np.int64)
    np.put_along_axis(ranks, order, np.arange(rows.shape[1]), axis=1)
    return ranks


def standardised(rows: Floats) -> Floats:
    """With zero sum and unit length, so that the product of two rows is their correlation."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred[np.ptp(rows, axis=1) == 0] = 0
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(centred / np.maximum(np.sqrt((centred**2).sum(axis=1, keepdims=True)), 1))


def correlation_of(rows: Floats) -> Floats:
    return np.asarray(np.einsum("in,jn->ij", rows, rows))


def _imposed(rows: Floats, factor: Floats) -> Floats:
    """Take the rows' own correlation out, and put the factor's in."""
    # The ridge keeps this finite with fewer runs than inputs.
    own = lower_factor(correlation_of(rows) + 1e-6 * np.eye(len(rows)))
    white = np.empty_like(rows)
    for i in range(len(rows)):
        white[i] = (rows[i] - mixed(own[i : i + 1, :i], white[:i])[0]) / own[i, i]
    return mixed(factor, white)


def iman_conover(ranks: Ints, factor: Floats) -> Ints:
    """Iman and Conover (1982), on normal scores. `factor` times its transpose is their target."""
    runs = ranks.shape[1]
    scores = inverse_normal(np.arange(1, runs + 1) / (runs + 1))
    return ranked(_imposed(standardised(scores[None])[0][ranks], factor))


def updated(values: Floats, ranks: Ints, factor: Floats, wanted: Floats, weights: Floats) -> Ints:
    """Florian's iteration (1992): repeat the step on the values themselves, and keep the best."""
    best, least, misses = ranks, np.inf, 0
    for _ in range(_MOST_UPDATES):
        rows = np.take_along_axis(values, ranks, axis=1)
        errors = np.triu(correlation_of(rows) - wanted, 1)
        if (error := (weights * errors**2).sum()) < least:
            best, least, misses = ranks, error, 0
        elif (misses := misses + 1) == _PATIENCE:
            break
        # Rows with ties keep their present order among equals.
        ranks = ranked(_imposed(rows + 1e-12 * ranks / len(ranks[0]), factor))
    return best
