"""Moments from the runs of a weighted design. Every run must have succeeded."""

from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Sources
from strewn.tasks.designs.factorial import Factorial
from strewn.tasks.designs.famm import Famm
from strewn.tasks.designs.taguchi import Taguchi
from strewn.tasks.designs.unscented import Unscented
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.base import Distribution
from strewn.tasks.distributions.closed_form import Normal
from strewn.tasks.distributions.gauss_rule import Rule, moment_slopes, standard_moments
from strewn.tasks.errors import StudyError
from strewn.tasks.statistics.estimate import Estimate, standardised, standardised_slopes
from strewn.tasks.statistics.merging import Sum
from strewn.tasks.statistics.moments import MAX_COVARIANCE_COLUMNS, Moments
from strewn.tasks.statistics.plans import ColumnsProbe, Gather, MomentsProbe, Plan
from strewn.tasks.statistics.quadratic import cumulants_from, form_cumulants
from strewn.tasks.statistics.sample import Quantity, Sample

WEIGHT = "run_weight"


def weighted_estimate(
    design: Weighted, sources: Sources, columns: tuple[Quantity, ...]
) -> Plan[Estimate]:
    if isinstance(design, Factorial):
        return (yield from _by_quadrature(design, sources, columns))
    values: Floats = (yield Gather(columns)).rows
    # About the first run and in units of the range, so that neither size nor offset costs digits.
    origin, scale = values[:, 0], _scale(np.ptp(values, axis=1))
    values = (values - origin[:, None]) / scale[:, None]
    if isinstance(design, Famm):
        return _by_quadratic(design, sources, values, origin, scale)
    weights = design.weights(design.shapes(sources), range(design.runs)).copy()
    deviations = values - (mean := values @ weights)[:, None]
    if isinstance(design, Unscented):
        weights[0] += design.centre_extra
    covariance = (deviations * weights) @ deviations.T
    if weights.min() < 0 and np.linalg.eigvalsh(covariance)[0] < -1e-12 * np.abs(weights).sum():
        raise _negative_variance(design, columns, covariance)
    central = np.full((3, len(mean)), np.nan)
    central[0] = np.maximum(np.diag(covariance), 0)
    if design.moments == 4:
        central[1:] = deviations**3 @ weights, deviations**4 @ weights
    moments = standardised(origin + mean * scale, central, scale)
    if not isinstance(design, Taguchi):
        return Estimate(moments, _unscaled(covariance, scale))
    shares = design.shares(values), design.linear_share(values)
    return Estimate(moments, _unscaled(covariance, scale), None, *shares)


def _scale(spread: Floats) -> Floats:
    return np.where(spread > 0, spread, 1.0)


def _unscaled(covariance: Floats, scale: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(covariance * scale * scale[:, None])


def _negative_variance(
    design: Weighted, columns: tuple[Quantity, ...], covariance: Floats
) -> StudyError:
    names = [
        str(column) for column, value in zip(columns, np.diag(covariance), strict=True) if value < 0
    ]
    settings = ", ".join(f"{key} = {value:g}" for key, value in design.details.items())
    culprits = ", ".join(names) or "a sum of outputs"
    advice = "Raise beta or kappa, or leave them at their defaults"
    return StudyError(
        f"design: {settings or 'its negative weights'} give a negative variance for {culprits}. "
        + (advice if isinstance(design, Unscented) else "Use another design")
    )


def _by_input(design: Weighted, sources: Sources, slopes: Floats) -> Floats:
    """From slopes by the independent coordinates to slopes by the inputs' means."""
    linked = design.linked
    slopes = slopes.copy()
    if linked:
        factor = design.factor(sources)[np.ix_(linked, linked)]
        moves = np.linalg.inv(factor) if np.diag(factor).all() else np.full_like(factor, np.nan)
        slopes[:, linked] = np.einsum("ji,kjc->kic", moves, slopes[:, linked])
        slopes[:, [i for i in linked if not isinstance(sources[i], Normal)]] = np.nan
    stds = np.array([source.mean_and_std()[1] if source.resolved else np.nan for source in sources])
    return np.asarray(slopes / stds[:, None])


def _by_quadratic(
    design: Famm, sources: Sources, values: Floats, origin: Floats, scale: Floats
) -> Estimate:
    shapes = design.shapes(sources)
    forms = design.fit(shapes, values)
    moments = np.array([np.ones(9), *(standard_moments(shape, 8) for shape in shapes)]).T
    moving = np.array([np.zeros(9), *(moment_slopes(shape, 8) for shape in shapes)]).T
    # An imaginary step carries the derivative through the recurrence exactly.
    both = cumulants_from(moments + 1e-30j * moving)
    (k1, k2, k3, k4), (d1, d2, d3, d4) = form_cumulants(forms, both.real, both.imag * 1e30)
    k2 = np.maximum(k2, 0)
    central = np.array([k2, k3, k4 + 3 * k2**2])
    fixed = np.array([d1, d2, d3 + 3 * k2 * d1, d4 + 6 * k2 * d2 + 4 * k3 * d1])[:, 1:]
    slopes = _by_input(design, sources, standardised_slopes(central, fixed, scale))
    covariance = _unscaled(_form_covariance(forms, moments[3, 1:], moments[4, 1:]), scale)
    return Estimate(standardised(origin + k1 * scale, central, scale), covariance, slopes)


def _form_covariance(forms: Floats, third: Floats, fourth: Floats) -> Floats:
    """From the coefficients of orthonormal polynomials."""
    squares = np.diagonal(forms, axis1=1, axis2=2)[:, 1:]
    first, second = np.triu_indices(len(third), 1)
    linear = 2 * forms[:, 0, 1:] + squares * third
    curved = squares * np.sqrt(np.maximum(fourth - third**2 - 1, 0))
    coefficients = np.hstack([linear, curved, 2 * forms[:, first + 1, second + 1]])
    return np.asarray(coefficients @ coefficients.T)


def _weight_slopes(shape: Distribution, rule: Rule, width: int) -> Floats:
    """The derivative of each node's log weight, with the nodes held, as the input's mean moves.

    For a normal this is the score, x. Unlike the score, it also exists where the bounds move.
    """
    used = np.flatnonzero(rule.weights)
    if len(used) < 3:
        return np.full(width, np.nan)
    powers, slopes = np.vander(rule.nodes[used], increasing=True).T, np.zeros(width)
    slopes[used] = np.linalg.solve(powers, moment_slopes(shape, len(used) - 1)) / rule.weights[used]
    return slopes


@dataclass(frozen=True)
class _WeightedSums(ColumnsProbe):
    """Σ w dᵏ for k = 1 to 4: plain, and times each input's score. Then Σ w d dᵀ."""

    design: Factorial | None
    scores: Floats  # (input, level)
    pivot: Floats
    scale: Floats

    @property
    def needs(self) -> set[str]:
        return super().needs | {WEIGHT}

    def measure(self, sample: Sample) -> dict[str, Sum]:
        d = (
            np.array([sample[column] for column in self.columns]) - self.pivot[:, None]
        ) / self.scale[:, None]
        term = d * sample.arrays[WEIGHT]
        paired = len(d) if len(d) <= MAX_COVARIANCE_COLUMNS else 0
        cross = np.einsum("in,jn->ij", term[:paired], d[:paired])
        factors = np.ones((1, sample.size))
        if self.design:
            scores = np.take_along_axis(self.scores, self.design.digits(sample.runs), axis=1)
            factors = np.vstack([factors, scores])
        powers = []
        for _ in range(4):
            powers.append(np.einsum("fn,cn->fc", factors, term))
            term *= d
        return {"powers": Sum(np.array(powers)), "cross": Sum(cross)}


def _by_quadrature(
    design: Factorial, sources: Sources, columns: tuple[Quantity, ...]
) -> Plan[Estimate]:
    rough: Moments = yield MomentsProbe(columns)
    scale = _scale(rough.high - rough.low)
    shapes, width = design.shapes(sources), max(design.sizes)
    rules = zip(shapes, design.rules(shapes), strict=True)
    scores = np.array([_weight_slopes(shape, rule, width) for shape, rule in rules])
    first = yield _WeightedSums(columns, None, scores, rough.mean, scale)
    pivot = rough.mean + first["powers"].total[0, 0] * scale
    sums = yield _WeightedSums(columns, design, scores, pivot, scale)
    powers, cross = sums["powers"].total, sums["cross"].total
    central = powers[1:, 0]
    slopes = _by_input(design, sources, standardised_slopes(central, powers[:, 1:], scale))
    covariance = _unscaled(cross, scale) if len(cross) else None
    return Estimate(standardised(pivot, central, scale), covariance, slopes)
