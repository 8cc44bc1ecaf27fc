"""The full factorial moment method: the product of each input's own Gauss rule."""

import math
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.weighted import Weighted, scale_of
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.gauss_rule import Rule, atom_rule, gauss_rule, moment_slopes
from strewn.tasks.inputs.marginal import Marginal, Marginals
from strewn.tasks.statistics.estimate import Estimate, four_moments, standardised_gradients
from strewn.tasks.statistics.moments import MAX_COVARIANCE_COLUMNS, Moments
from strewn.tasks.statistics.plans import ColumnsProbe, MomentsProbe, Plan, Sum
from strewn.tasks.statistics.sample import RUN_WEIGHTS, Quantity, Sample


class Factorial(Weighted):
    """Exact for polynomials of degree 2 × levels − 1 in each input."""

    name = "factorial"
    moments = 4

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.levels = settings.option("levels", 3)
        if self.levels not in (3, 5):
            raise StudyError(f'design.levels: "factorial" takes 3 or 5, not {self.levels}')
        self.sizes = [self.levels] * len(settings.names)
        for i, name in enumerate(settings.names):
            if settings.cases[0][i].discrete and self.keeps_to_atoms(i):
                marginals = {case[i].centred() for case in settings.cases}
                self.sizes[i] = max(len(atom_rule(each, self.levels).nodes) for each in marginals)
                if any(np.count_nonzero(each.atoms()[1]) > self.sizes[i] for each in marginals):
                    self.remarks.append(
                        f"The points have only {self.sizes[i]} of the values of {name}, so the "
                        "results hold only for a model that is smooth in it."
                    )
        self.runs = math.prod(self.sizes)
        self.choices = {"levels": self.levels}
        if self.runs > 10**12:
            size = f"{self.levels}^{len(settings.names)}"
            raise StudyError(f'design.method: "factorial" would take {size} runs; use "famm"')

    def keeps_to_atoms(self, column: int) -> bool:
        return self.settings.record.version > 1 and column not in self.linked

    def rules(self, shapes: Marginals) -> list[Rule]:
        """Each input's. One with fewer values than it has in other cases gets weights of 0."""
        rules = []
        for i, (shape, size) in enumerate(zip(shapes, self.sizes, strict=True)):
            rule = atom_rule if shape.discrete and self.keeps_to_atoms(i) else gauss_rule
            nodes, weights = rule(shape, self.levels)
            if spare := size - len(nodes):
                nodes, weights = np.pad(nodes, (0, spare), mode="edge"), np.pad(weights, (0, spare))
            rules.append(Rule(nodes, weights))
        return rules

    def digits(self, runs: Ints) -> Ints:
        """Each input's level, shaped (input, run). The last input changes fastest."""
        return np.array(np.unravel_index(runs, self.sizes))

    def coordinates(self, shapes: Marginals, runs: range) -> Floats:
        digits = self.digits(np.arange(runs.start, runs.stop))
        return np.array([r.nodes[row] for r, row in zip(self.rules(shapes), digits, strict=True)])

    def weights(self, shapes: Marginals, runs: range) -> Floats:
        weights, digits = np.ones(len(runs)), self.digits(np.arange(runs.start, runs.stop))
        for rule, row in zip(self.rules(shapes), digits, strict=True):
            weights *= rule.weights[row]
        return weights

    def inputs_at(self, marginals: Marginals, coordinates: Floats) -> list[Floats]:
        columns = super().inputs_at(marginals, coordinates)
        for i, marginal in enumerate(marginals):
            if marginal.discrete and self.keeps_to_atoms(i):  # to the bit, for a test of equality
                columns[i] = marginal.nearest_atoms(columns[i])
        return columns

    def tries_every_value(self, column: int, marginal: Marginal) -> bool:
        if marginal.discrete and self.keeps_to_atoms(column):
            return bool(np.count_nonzero(marginal.atoms()[1]) <= self.sizes[column])
        return super().tries_every_value(column, marginal)

    def estimate(
        self, marginals: Marginals, columns: tuple[Quantity, ...], plain: Moments | None = None
    ) -> Plan[Estimate]:
        """Chunk by chunk, since the runs may be very many."""
        rough: Moments = plain or (yield MomentsProbe(columns))
        scale = scale_of(rough.high - rough.low)
        shapes, width = self.shapes(marginals), max(self.sizes)
        rules = zip(shapes, self.rules(shapes), strict=True)
        scores = np.array([_weight_slopes(shape, rule, width) for shape, rule in rules])
        first = yield _WeightedSums(columns, None, scores, rough.mean, scale)
        pivot = rough.mean + first["powers"].total[0, 0] * scale
        sums = yield _WeightedSums(columns, self, scores, pivot, scale)
        central, fixed = sums["powers"].total[1:, 0], sums["powers"].total[:, 1:]
        gradients = self.by_inputs(marginals, standardised_gradients(central, fixed, scale))
        found, cross = four_moments(pivot, central, scale), sums["cross"].total
        return Estimate.of(self.runs, found, cross, scale)._replace(gradients=gradients)


def _weight_slopes(shape: Marginal, rule: Rule, width: int) -> Floats:
    """The derivative of each node's log weight, with the nodes held, as the input's mean moves.

    For a normal this is the score, x. Unlike the score, it also exists where the bounds move.
    """
    used = np.flatnonzero(rule.weights)
    if len(used) < 3 or not shape.ordered:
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
        return super().needs | RUN_WEIGHTS.needs

    def measure(self, sample: Sample) -> dict[str, Sum]:
        d = (
            np.array([sample[column] for column in self.columns]) - self.pivot[:, None]
        ) / self.scale[:, None]
        term = d * sample[RUN_WEIGHTS]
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
