"""Sampling designs: points in the unit cube, taken through each input's quantile function."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginal, Marginals


class Cube(Design):
    placement = "random"
    survives_reordering = False  # whether all its merit lies in each input's own values
    stratification = "even spacing"  # which a copula gives up

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.runs is None:
            raise StudyError(
                "design.runs: is required; say how many runs to make, or give [limits] for "
                "`strewn rare`"
            )
        self.runs, self.seed = settings.runs, settings.seed
        if settings.placement != self.placement:
            self.remarks.append("design.placement applies to Latin hypercubes, and was ignored.")

    @abstractmethod
    def unit(self, column: int, replicates: range, runs: range) -> Floats:
        """One input's coordinates, strictly inside (0, 1), shaped (replicate, run)."""

    def values(self, marginal: Marginal, unit: Floats) -> Floats:
        return marginal.quantile(unit)

    def column(self, cases: Sequence[Marginals], column: int, unit: Floats) -> Floats:
        """One input's values in every case. Cases share the coordinates."""
        flat, first = unit.ravel(), cases[0][column]
        shared = self.values(first, flat)
        return joined(
            [shared if (each := s[column]) is first else self.values(each, flat) for s in cases]
        )

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        columns = range(len(self.settings.names))
        return [self.column(cases, i, self.unit(i, replicates, runs)) for i in columns]


def joined(parts: Sequence[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
