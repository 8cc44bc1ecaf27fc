"""Taguchi's orthogonal arrays as a dispersion design (Choi, Sim, Ko and Chung 2014)."""

import math
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.orthogonal_arrays import orthogonal_array
from strewn.tasks.designs.weighted import Scaled, Weighted
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.statistics.estimate import Anova, Estimate

_MOST_CHECKED = 40  # columns
_NEARLY_LINEAR = 0.95  # of the variance


class Taguchi(Weighted):
    """Equal weights, and levels at ±σ, or at 0 and ±√1.5 σ, which keep each input's variance."""

    name = "taguchi"
    moments = 2

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.levels = settings.option("levels", 3)
        if self.levels not in (2, 3):
            raise StudyError(f'design.levels: "taguchi" takes 2 or 3, not {self.levels}')
        self.runs = self.array.shape[1]
        exact = math.sqrt(1.5) if self.levels == 3 else 1.0
        self.reach: float = settings.option("level_sigma", exact)
        self.choices = {"levels": self.levels, "level_sigma": self.reach}
        if abs(kept := (self.reach / exact) ** 2 - 1) > 1e-3:
            self.remarks.append(
                f"Levels at ±{self.reach:g}σ have {1 + kept:.0%} of each input's variance, so "
                f"every spread is {'over' if kept > 0 else 'under'}stated."
            )
        self.warn_beyond_range(self.coordinates((), range(self.runs)))

    @property
    def array(self) -> Floats:
        return orthogonal_array(len(self.settings.names), self.levels).astype(np.float64)

    def coordinates(self, shapes: Marginals, runs: range) -> Floats:
        return self.reach * self.array[:, runs.start : runs.stop]

    def weights(self, shapes: Marginals, runs: range) -> Floats:
        return np.full(len(runs), 1 / self.runs)

    @cached_property
    def aliased(self) -> bool:
        """Whether an interaction of two inputs can pass for the effect of a third."""
        array = self.array[:_MOST_CHECKED]
        first, second = np.triu_indices(len(array), 1)
        products = array[first] * array[second]
        return any(
            np.abs(products @ effects.T).max(initial=0) > 0.5 for effects in (array, array**2)
        )

    def estimate_from(self, marginals: Marginals, runs: Scaled) -> Estimate:
        linear = self._linear_share(runs.values)
        # Two levels cannot tell a plane from a twisted surface.
        doubtful = ~np.isnan(linear) if self.levels == 2 else linear < _NEARLY_LINEAR
        anova = Anova(self._shares(runs.values), self.aliased, doubtful & self.aliased)
        return super().estimate_from(marginals, runs)._replace(anova=anova)

    def _linear_share(self, values: Floats) -> Floats:
        deviations, array = values - values.mean(axis=1, keepdims=True), self.array
        explained = ((array @ deviations.T) ** 2).sum(axis=0) / (array[0] ** 2).sum()
        with np.errstate(all="ignore"):
            return np.asarray(explained / (deviations**2).sum(axis=1))

    def _shares(self, values: Floats) -> Floats:
        """The analysis of variance: each input's share of each row's, shaped (input, row)."""
        deviations = values - values.mean(axis=1, keepdims=True)
        groups = [self.array == level for level in (-1, 0, 1) if (self.array == level).any()]
        between = sum((group @ deviations.T) ** 2 for group in groups) * self.levels / self.runs
        with np.errstate(all="ignore"):
            return np.asarray(between / (deviations**2).sum(axis=1))
