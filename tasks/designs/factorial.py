"""The full factorial moment method: the product of each input's own Gauss rule."""

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.designs.base import Settings, Sources
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.gauss_rule import gauss_rule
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
        self.runs = self.levels ** len(settings.names)
        self.details = {"levels": self.levels}
        if self.runs > 10**12:
            size = f"{self.levels}^{len(settings.names)}"
            raise StudyError(f'design.method: "factorial" would take {size} runs; use "famm"')

    def digits(self, runs: Ints) -> Ints:
        """Each input's level, shaped (input, run). The last input changes fastest."""
        places = self.levels ** np.arange(len(self.settings.names))[::-1, None]
        return np.asarray(runs // places % self.levels)

    def coordinates(self, shapes: Sources, runs: range) -> Floats:
        digits = self.digits(np.arange(runs.start, runs.stop))
        return np.array(
            [gauss_rule(s, self.levels).nodes[row] for s, row in zip(shapes, digits, strict=True)]
        )

    def weights(self, shapes: Sources, runs: range) -> Floats:
        weights = np.ones(len(runs))
        for shape, row in zip(shapes, self.digits(np.arange(runs.start, runs.stop)), strict=True):
            weights *= gauss_rule(shape, self.levels).weights[row]
        return weights
