"""The function approximation moment method (Huh and Kwak 2011): a quadratic through few runs.

The paper does not give its points. These are the middle nodes of the inputs' three-point Gauss
rules, the outer nodes along each axis, and the upper corner of each pair of axes.
"""

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.weighted import Scaled, Weighted
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.gauss_rule import gauss_rule, moment_slopes, standard_moments
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.statistics.estimate import Estimate, four_moments, standardised_gradients
from strewn.tasks.statistics.quadratic import cumulants_from, form_cumulants

MAX_INPUTS = 100


def _nodes(shapes: Marginals) -> Floats:
    """The low, middle and high node of each input."""
    nodes = np.array([gauss_rule(shape, 3).nodes for shape in shapes])
    # An input with two values has two nodes, so take a third between them.
    two = nodes[:, 1] == nodes[:, 2]
    nodes[two, 1] = (nodes[two, 0] + nodes[two, 2]) / 2
    return nodes.T


class Famm(Weighted):
    name = "famm"
    moments = 4

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.inputs = len(settings.names)
        if self.inputs > MAX_INPUTS:
            raise StudyError(f'design.method: "famm" takes at most {MAX_INPUTS} random inputs')
        self.runs = (self.inputs + 1) * (self.inputs + 2) // 2

    def coordinates(self, shapes: Marginals, runs: range) -> Floats:
        (low, middle, high), axis = _nodes(shapes), np.arange(self.inputs)
        points = np.repeat(middle[:, None], self.runs, axis=1)
        points[axis, 1 + axis], points[axis, 1 + self.inputs + axis] = low, high
        corners = np.arange(1 + 2 * self.inputs, self.runs)
        for side in np.triu_indices(self.inputs, 1):
            points[side, corners] = high[side]
        return points[:, runs.start : runs.stop]

    def weights(self, shapes: Marginals, runs: range) -> Floats:
        (low, middle, high), (first, second) = _nodes(shapes), np.triu_indices(self.inputs, 1)
        # The mean of each Lagrange polynomial, and of each product of two linear ones.
        lows = (1 + middle * high) / ((low - middle) * (low - high))
        highs = (1 + middle * low) / ((high - middle) * (high - low))
        slopes = middle / (middle - high)
        corners = slopes[first] * slopes[second]
        highs -= slopes * (slopes.sum() - slopes)
        others = np.concatenate([lows, highs, corners])
        return np.append(1 - others.sum(), others)[runs.start : runs.stop]

    def fit(self, shapes: Marginals, values: Floats) -> Floats:
        """For each row, the symmetric A with y − y₀ = vᵀAv, where v = (1, coordinates)."""
        (low, middle, high), (first, second) = _nodes(shapes), np.triu_indices(self.inputs, 1)
        down, up, axis = low - middle, high - middle, np.arange(1, self.inputs + 1)
        _, lows, highs, corners = np.split(
            values - values[:, :1], [1, 1 + self.inputs, 1 + 2 * self.inputs], axis=1
        )
        form = np.zeros((len(values), self.inputs + 1, self.inputs + 1))
        # First about the middle nodes, by divided differences.
        form[:, axis, axis] = curvature = (highs / up - lows / down) / (up - down)
        form[:, 0, axis] = form[:, axis, 0] = (highs / up - curvature * up) / 2
        twist = (corners - highs[:, first] - highs[:, second]) / (2 * up[first] * up[second])
        form[:, first + 1, second + 1] = form[:, second + 1, first + 1] = twist
        shift = np.eye(self.inputs + 1)
        shift[1:, 0] = -middle
        return np.asarray(shift.T @ form @ shift)

    def estimate_from(self, marginals: Marginals, runs: Scaled) -> Estimate:
        """The exact moments of the fitted quadratic."""
        shapes, scale = self.shapes(marginals), runs.scale
        forms = self.fit(shapes, runs.values)
        moments = np.array([np.ones(9), *(standard_moments(shape, 8) for shape in shapes)]).T
        moving = np.array([np.zeros(9), *(moment_slopes(shape, 8) for shape in shapes)]).T
        # An imaginary step carries the derivative through the recurrence exactly.
        both = cumulants_from(moments + 1e-30j * moving)
        (k1, k2, k3, k4), (d1, d2, d3, d4) = form_cumulants(forms, both.real, both.imag * 1e30)
        k2 = np.maximum(k2, 0)
        central = np.array([k2, k3, k4 + 3 * k2**2])
        fixed = np.array([d1, d2, d3 + 3 * k2 * d1, d4 + 6 * k2 * d2 + 4 * k3 * d1])[:, 1:]
        gradients = self.by_inputs(marginals, standardised_gradients(central, fixed, scale))
        covariance = _form_covariance(forms, moments[3, 1:], moments[4, 1:])
        found = four_moments(runs.origin + k1 * scale, central, scale)
        return Estimate.of(self.runs, found, covariance, scale)._replace(gradients=gradients)


def _form_covariance(forms: Floats, third: Floats, fourth: Floats) -> Floats:
    """From the coefficients of orthonormal polynomials."""
    squares = np.diagonal(forms, axis1=1, axis2=2)[:, 1:]
    first, second = np.triu_indices(len(third), 1)
    linear = 2 * forms[:, 0, 1:] + squares * third
    curved = squares * np.sqrt(np.maximum(fourth - third**2 - 1, 0))
    coefficients = np.hstack([linear, curved, 2 * forms[:, first + 1, second + 1]])
    return np.asarray(coefficients @ coefficients.T)
