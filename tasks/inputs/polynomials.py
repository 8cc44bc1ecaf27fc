"""Polynomials of an input that are orthonormal under its distribution."""

import math

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.inputs.closed_form import Uniform
from strewn.tasks.inputs.gauss_rule import recurrence, shape_of
from strewn.tasks.inputs.marginal import Marginal


def orthonormal(marginal: Marginal, values: Floats, degree: int) -> Floats:
    """Shaped (degree, value), from degree 0. An input with few values has fewer.

    An unbounded input's are Hermite's in its normal score, since its own may not exist.
    """
    mean, std = marginal.mean_and_std()
    orders = np.arange(1, degree + 1)
    if not marginal.discrete and math.isinf(np.ptp(marginal.support())):
        x, centres = np.clip(marginal.to_normal(values), -9, 9), [0.0] * degree
        links = [0.0, *np.sqrt(orders)]
    elif isinstance(marginal, Uniform):  # Legendre's
        x, centres = (values - mean) / std, [0.0] * degree
        links = [0.0, *(orders * np.sqrt(3 / (4 * orders**2 - 1)))]
    else:
        x, (centres, links) = (values - mean) / std, recurrence(shape_of(marginal), degree + 1)
        centres = centres[:-1]
    rows = [np.zeros(len(x)), np.ones(len(x))]
    for k, centre in enumerate(centres):
        rows.append(((x - centre) * rows[-1] - links[k] * rows[-2]) / links[k + 1])
    return np.array(rows[1:])
