"""Designs of a few chosen points with weights, in place of a sample.

Points are chosen for independent, standardised coordinates, and then taken to the inputs.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.correlation.copula import check_variances
from strewn.tasks.correlation.matrices import lower_factor, mixed
from strewn.tasks.correlation.nataf import gaussian_for, pearson_for
from strewn.tasks.designs.base import Design, Settings, Sources
from strewn.tasks.designs.cube import joined
from strewn.tasks.distributions.base import Distribution
from strewn.tasks.distributions.closed_form import Normal
from strewn.tasks.distributions.gauss_rule import check_moment, has_few_values
from strewn.tasks.errors import StudyError


class Weighted(Design):
    name: ClassVar[str]
    moments: ClassVar[int]  # how many moments of an output it can give: 2 or 4

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if self.moments not in (2, 4):
            raise TypeError(f"{type(self).__name__}.moments must be 2 or 4, not {self.moments}")
        if not settings.names:
            raise StudyError(f'design.method: "{self.name}" needs at least one random input')
        self.linked = settings.target.linked if settings.target else []
        self._factors: dict[Sources, Floats] = {}
        for sources in settings.cases:
            for name, source in zip(settings.names, sources, strict=True):
                check_moment(name, source, self.moments, self.name)
            self._prepare_correlation(sources)
        if self.linked:
            self.correlation_method = "covariance" if self.moments == 2 else "copula"
            self.caveat = "The achieved values are those that the points are placed for."
        self._check_discrete_inputs()

    def keeps_to_atoms(self, column: int) -> bool:
        """Whether this input, if it is discrete, gets only values that it can take."""
        return False

    def _check_discrete_inputs(self) -> None:
        between = []
        for i, name in enumerate(self.settings.names):
            sources = {case[i] for case in self.settings.cases if case[i].discrete}
            if not sources or self.keeps_to_atoms(i):
                continue
            # A model takes an input with few values as a switch, and 0.3 of a switch is nothing.
            if self.settings.record.version > 1 and any(map(has_few_values, sources)):
                how = "correlated, " * (i in self.linked)
                other = "" if how else '"factorial" or '
                raise StudyError(
                    f'inputs.{name}: it is {how}discrete with few values, and "{self.name}" would '
                    f"run the model between them; use {other}a sampling design"
                )
            between.append(name)
        if between:
            self.remarks.append(
                f"The points fall between the whole values of {', '.join(between)}, so the results "
                "hold only for a model that is smooth there."
            )

    def _prepare_correlation(self, sources: Sources) -> None:
        """Two moments need only the covariance. Four need the joint shape, so take the copula."""
        if (target := self.settings.target) is None or not self.linked:
            return
        check_variances(target, sources)
        gaussian = gaussian_for(target, sources)
        matrix = pearson_for(gaussian, target, sources) if self.moments == 2 else gaussian.matrix
        self._factors[tuple(sources)] = lower_factor(matrix[np.ix_(self.linked, self.linked)])
        found = gaussian.impossible + (gaussian.limited if self.moments == 4 else [])
        self.remarks += [text for text in found if text not in self.remarks][
            : 10 - len(self.remarks)
        ]

    @abstractmethod
    def coordinates(self, shapes: Sources, runs: range) -> Floats:
        """Shaped (input, run), for independent coordinates with these distributions' shapes."""

    @abstractmethod
    def weights(self, shapes: Sources, runs: range) -> Floats:
        """The weighted sum of an output is its mean."""

    def shapes(self, sources: Sources) -> list[Distribution]:
        return [Normal(0, 1) if i in self.linked else each for i, each in enumerate(sources)]

    def factor(self, sources: Sources) -> Floats:
        """Takes the independent coordinates to correlated ones."""
        factor = np.eye(len(sources))
        if self.linked:
            factor[np.ix_(self.linked, self.linked)] = self._factors[tuple(sources)]
        return factor

    def inputs_at(self, sources: Sources, coordinates: Floats) -> list[Floats]:
        if self.linked:
            coordinates = mixed(self.factor(sources), coordinates)
        columns = []
        for i, (source, row) in enumerate(zip(sources, coordinates, strict=True)):
            mean, std = source.mean_and_std()
            through_copula = self.moments == 4 and i in self.linked
            columns.append(source.from_normal(row) if through_copula else mean + std * row)
        return columns

    def draw(self, cases: Sequence[Sources], replicates: range, runs: range) -> list[Floats]:
        parts = [self.inputs_at(each, self.coordinates(self.shapes(each), runs)) for each in cases]
        return [joined(column) for column in zip(*parts, strict=True)]

    def draw_weights(self, cases: Sequence[Sources], runs: range) -> Floats:
        return joined([self.weights(self.shapes(sources), runs) for sources in cases])

    def room(self, coordinates: Floats) -> dict[str, float]:
        """For each input that the points take beyond its range, the scale that would fit."""
        shares: dict[str, float] = {}
        for sources in self.settings.cases:
            values = self.inputs_at(sources, coordinates)
            for name, source, row in zip(self.settings.names, sources, values, strict=True):
                mean = source.mean_and_std()[0]
                for end, reach in zip(source.support(), (row.min(), row.max()), strict=True):
                    if abs(reach - mean) > abs(end - mean):
                        shares[name] = min(shares.get(name, 1), (end - mean) / (reach - mean))
        return shares

    def warn_beyond_range(self, coordinates: Floats) -> None:
        if names := self.room(coordinates):
            self.remarks.append(f"Some points lie outside the range of {', '.join(names)}.")
