"""Latin hypercube sampling (McKay, Beckman and Conover 1979)."""

import math

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.compiled import kernel
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.randomness.counter import Purpose, fractions, stream_keys
from strewn.tasks.designs.randomness.permutation import permutations
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.interval_means import interval_means
from strewn.tasks.inputs.marginal import Marginal

PLACEMENTS = ("random", "midpoint", "mean")


@kernel
def _spread(points: Floats, cells: Ints, runs: int) -> None:
    for i in range(len(points)):
        points[i] = (points[i] + cells[i]) / runs


class LatinHypercube(Cube):
    """Each input has exactly one run in each of its N equally likely intervals.

    A keyed permutation gives a run's interval, so a chunk needs none of the others.
    """

    survives_reordering = True
    stratification = "one run in each interval"

    def __init__(self, settings: Settings) -> None:
        self.placement = settings.placement
        super().__init__(settings)
        if self.placement != "random":
            self.choices["placement"], self.fixed_values = self.placement, True
            self.remarks.append(
                f'With placement "{self.placement}" every replicate has the same values of each '
                f"input and none beyond about its 1 in {2 * self.runs:,} tails. Standard errors do "
                "not show that bias."
            )
        for marginals in settings.cases if self.placement == "mean" else ():
            for name, marginal in zip(settings.names, marginals, strict=True):
                if not math.isfinite(marginal.mean_and_std()[0]) or not marginal.ordered:
                    raise StudyError(f'design.placement: {name} has no mean; use "midpoint"')

    def cells(self, column: int, replicates: range, runs: range) -> Ints:
        """Each run's interval, from 0 to N − 1."""
        order = stream_keys(self.seed, Purpose.CELL, column, replicates)
        return permutations(order, self.runs, runs.start, len(runs))

    def unit(self, column: int, replicates: range, runs: range) -> Floats:
        if self.placement == "random":
            jitter = stream_keys(self.seed, Purpose.JITTER, column, replicates)
            # With so few bits, rounding cannot carry a point into the next interval, or to 1.
            points = fractions(jitter, runs.start, len(runs), 50 - self.runs.bit_length())
        else:
            points = np.full((len(replicates), len(runs)), 0.5)
        _spread(points.reshape(-1), self.cells(column, replicates, runs).ravel(), self.runs)
        return points

    def values(self, marginal: Marginal, unit: Floats) -> Floats:
        if self.placement != "mean":
            return marginal.quantile(unit)
        cells, where = np.unique((unit * self.runs).astype(np.int64), return_inverse=True)
        return interval_means(marginal, cells, self.runs)[where]
