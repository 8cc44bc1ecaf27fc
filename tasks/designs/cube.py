"""Sampling designs: points in the unit cube, taken through each input's quantile function."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings, Sources
from strewn.tasks.distributions.base import Distribution
from strewn.tasks.errors import StudyError


class Cube(Design):
    placement = "random"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.runs is None:
            raise StudyError("design.runs: is required; say how many runs to make")
        self.runs, self.seed = settings.runs, settings.seed
        if settings.placement != self.placement:
            self.remarks.append("design.placement applies to Latin hypercubes, and was ignored.")

    @abstractmethod
    def unit(self, column: int, replicates: range, runs: range) -> Floats:
        """One input's coordinates, strictly inside (0, 1), shaped (replicate, run)."""

    def values(self, source: Distribution, unit: Floats) -> Floats:
        return source.quantile(unit)

    def column(self, cases: Sequence[Sources], column: int, unit: Floats) -> Floats:
        """One input's values in every case. Cases share the coordinates."""
        flat, first = unit.ravel(), cases[0][column]
        shared = self.values(first, flat)
        return joined(
            [shared if (each := s[column]) is first else self.values(each, flat) for s in cases]
        )

    def draw(self, cases: Sequence[Sources], replicates: range, runs: range) -> list[Floats]:
        columns = range(len(self.settings.names))
        return [self.column(cases, i, self.unit(i, replicates, runs)) for i in columns]


def joined(parts: Sequence[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
