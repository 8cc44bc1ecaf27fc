"""Designs of a few chosen points with weights, in place of a sample.

Points are chosen for independent, standardised coordinates, and then taken to the inputs.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.designs.cube import joined
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.closed_form import Normal
from strewn.tasks.inputs.correlation import lower_factor, mixed
from strewn.tasks.inputs.gauss_rule import check_moment, has_few_values
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.inputs.marginal import Marginal, Marginals
from strewn.tasks.inputs.nataf import pearson_for
from strewn.tasks.statistics.estimate import Estimate, four_moments
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import Gather, Plan
from strewn.tasks.statistics.sample import Quantity


class Scaled(NamedTuple):
    """Columns about their first run and in units of their range, so that no digits are lost."""

    columns: tuple[Quantity, ...]
    values: Floats  # (column, run)
    origin: Floats
    scale: Floats


def scale_of(spread: Floats) -> Floats:
    return np.where(spread > 0, spread, 1.0)


class Weighted(Design):
    weighted, replicated = True, False
    centre_extra = 0.0  # added to the first run's weight in the covariance
    if_negative = "Use another design"  # advice, should the weights give a negative variance
    name: ClassVar[str]
    moments: ClassVar[int] = 0  # each must say

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if self.moments not in (2, 4):
            raise TypeError(f"{type(self).__name__}.moments must be 2 or 4, not {self.moments}")
        if not settings.names:
            raise StudyError(f'design.method: "{self.name}" needs at least one random input')
        self._factors: dict[Marginals, Floats] = {}
        for marginals in settings.cases:
            for name, marginal in zip(settings.names, marginals, strict=True):
                check_moment(name, marginal, self.moments, self.name)
            self._prepare_correlation(marginals)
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
            marginals = {case[i] for case in self.settings.cases if case[i].discrete}
            if not marginals or self.keeps_to_atoms(i):
                continue
            few = any(has_few_values(each) or not each.ordered for each in marginals)
            # A model takes an input with few values as a switch, and 0.3 of a switch is nothing.
            if self.settings.record.version > 1 and few:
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

    def _prepare_correlation(self, marginals: Marginals) -> None:
        """Two moments need only the covariance. Four need the joint shape, so take the copula."""
        if (target := self.settings.correlation) is None or not self.linked:
            return
        gaussian = Joint(marginals, target).gaussian
        matrix = pearson_for(gaussian, target, marginals) if self.moments == 2 else gaussian.matrix
        self._factors[tuple(marginals)] = lower_factor(matrix[np.ix_(self.linked, self.linked)])
        found = gaussian.impossible + (gaussian.limited if self.moments == 4 else [])
        self.remarks += [text for text in found if text not in self.remarks][
            : 10 - len(self.remarks)
        ]

    @abstractmethod
    def coordinates(self, shapes: Marginals, runs: range) -> Floats:
        """Shaped (input, run), for independent coordinates with these distributions' shapes."""

    @abstractmethod
    def weights(self, shapes: Marginals, runs: range) -> Floats:
        """The weighted sum of an output is its mean."""

    def shapes(self, marginals: Marginals) -> list[Marginal]:
        return [Normal(0, 1) if i in self.linked else each for i, each in enumerate(marginals)]

    def factor(self, marginals: Marginals) -> Floats:
        """Takes the independent coordinates to correlated ones."""
        factor = np.eye(len(marginals))
        if self.linked:
            factor[np.ix_(self.linked, self.linked)] = self._factors[tuple(marginals)]
        return factor

    def inputs_at(self, marginals: Marginals, coordinates: Floats) -> list[Floats]:
        if self.linked:
            coordinates = mixed(self.factor(marginals), coordinates)
        columns = []
        for i, (marginal, row) in enumerate(zip(marginals, coordinates, strict=True)):
            mean, std = marginal.mean_and_std()
            through_copula = self.moments == 4 and i in self.linked
            columns.append(marginal.from_normal(row) if through_copula else mean + std * row)
        return columns

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        parts = [self.inputs_at(each, self.coordinates(self.shapes(each), runs)) for each in cases]
        return [joined(column) for column in zip(*parts, strict=True)]

    def draw_weights(self, cases: Sequence[Marginals], runs: range) -> Floats:
        return joined([self.weights(self.shapes(marginals), runs) for marginals in cases])

    def obstacle(self, done: int, succeeded: int, first_failed: int | None) -> str | None:
        """The other weights mean nothing without the missing run's."""
        if first_failed is not None:
            others = f" and {done - succeeded - 1:,} more" * (done - succeeded > 1)
            return f"run {first_failed}{others} failed, and a weighted design needs every run"
        if succeeded < self.runs:
            return "it is not finished, and a weighted design needs every run"
        return None

    def placed_correlation(self, marginals: Marginals) -> Floats:
        return Joint(marginals, self.settings.correlation).gaussian.possible

    def estimate(
        self, marginals: Marginals, columns: tuple[Quantity, ...], plain: Moments | None = None
    ) -> Plan[Estimate]:
        values: Floats = (yield Gather(columns)).rows
        origin, scale = values[:, 0], scale_of(np.ptp(values, axis=1))
        scaled = Scaled(columns, (values - origin[:, None]) / scale[:, None], origin, scale)
        return self.estimate_from(marginals, scaled)

    def estimate_from(self, marginals: Marginals, runs: Scaled) -> Estimate:
        """By weighted sums, with all the runs at hand."""
        weights = self.weights(self.shapes(marginals), range(self.runs)).copy()
        deviations = runs.values - (mean := runs.values @ weights)[:, None]
        weights[0] += self.centre_extra
        covariance = (deviations * weights) @ deviations.T
        if weights.min() < 0 and np.linalg.eigvalsh(covariance)[0] < -1e-12 * np.abs(weights).sum():
            negative = (str(runs.columns[i]) for i in np.flatnonzero(np.diag(covariance) < 0))
            cause = ", ".join(f"{key} = {value:g}" for key, value in self.choices.items())
            raise StudyError(
                f"design: {cause or 'its negative weights'} give a negative variance for "
                f"{', '.join(negative) or 'a sum of outputs'}. {self.if_negative}"
            )
        central = np.full((3, len(mean)), np.nan)
        central[0] = np.maximum(np.diag(covariance), 0)
        if self.moments == 4:
            central[1:] = deviations**3 @ weights, deviations**4 @ weights
        moments = four_moments(runs.origin + mean * runs.scale, central, runs.scale)
        return Estimate.of(self.runs, moments, covariance, runs.scale)

    def by_inputs(self, marginals: Marginals, gradients: Floats) -> Floats:
        """From gradients by the independent coordinates to gradients by the inputs' means."""
        gradients = gradients.copy()
        if linked := self.linked:
            factor = self._factors[tuple(marginals)]
            moves = np.linalg.inv(factor) if np.diag(factor).all() else factor * np.nan
            gradients[:, linked] = np.einsum("ji,kjc->kic", moves, gradients[:, linked])
            gradients[:, [i for i in linked if not isinstance(marginals[i], Normal)]] = np.nan
        stds = np.array([each.mean_and_std()[1] if each.resolved else np.nan for each in marginals])
        return np.asarray(gradients / stds[:, None])

    def room(self, coordinates: Floats) -> dict[str, float]:
        """For each input that the points take beyond its range, the scale that would fit."""
        shares: dict[str, float] = {}
        for marginals in self.settings.cases:
            values = self.inputs_at(marginals, coordinates)
            for name, marginal, row in zip(self.settings.names, marginals, values, strict=True):
                mean = marginal.mean_and_std()[0]
                for end, reach in zip(marginal.support(), (row.min(), row.max()), strict=True):
                    if abs(reach - mean) > abs(end - mean):
                        shares[name] = min(shares.get(name, 1), (end - mean) / (reach - mean))
        return shares

    def warn_beyond_range(self, coordinates: Floats) -> None:
        if names := self.room(coordinates):
            self.remarks.append(f"Some points lie outside the range of {', '.join(names)}.")
