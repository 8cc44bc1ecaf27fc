"""The full factorial moment method: the product of each input's own Gauss rule."""

import math

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.designs.base import Settings, Sources
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.gauss_rule import Rule, atom_rule, gauss_rule
from strewn.tasks.errors import StudyError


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
                sources = {case[i].centred() for case in settings.cases}
                self.sizes[i] = max(len(atom_rule(each, self.levels).nodes) for each in sources)
                if any(np.count_nonzero(each.atoms()[1]) > self.sizes[i] for each in sources):
                    self.remarks.append(
                        f"The points have only {self.sizes[i]} of the values of {name}, so the "
                        "results hold only for a model that is smooth in it."
                    )
        self.runs = math.prod(self.sizes)
        self.details = {"levels": self.levels}
        if self.runs > 10**12:
            size = f"{self.levels}^{len(settings.names)}"
            raise StudyError(f'design.method: "factorial" would take {size} runs; use "famm"')

    def keeps_to_atoms(self, column: int) -> bool:
        return self.settings.record.version > 1 and column not in self.linked

    def rules(self, shapes: Sources) -> list[Rule]:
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

    def coordinates(self, shapes: Sources, runs: range) -> Floats:
        digits = self.digits(np.arange(runs.start, runs.stop))
        return np.array([r.nodes[row] for r, row in zip(self.rules(shapes), digits, strict=True)])

    def weights(self, shapes: Sources, runs: range) -> Floats:
        weights, digits = np.ones(len(runs)), self.digits(np.arange(runs.start, runs.stop))
        for rule, row in zip(self.rules(shapes), digits, strict=True):
            weights *= rule.weights[row]
        return weights

    def inputs_at(self, sources: Sources, coordinates: Floats) -> list[Floats]:
        columns = super().inputs_at(sources, coordinates)
        for i, source in enumerate(sources):
            if source.discrete and self.keeps_to_atoms(i):  # to the bit, for a test of equality
                columns[i] = source.nearest_atoms(columns[i])
        return columns
