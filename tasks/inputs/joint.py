"""A case's joint distribution: its marginals, tied by a Gaussian copula (Nataf 1962)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.correlation import Correlation, lower_factor, mixed
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.inputs.nataf import Gaussian, gaussian_for


def without_variance(target: Correlation, marginals: Marginals) -> list[str]:
    """The inputs that are given a Pearson correlation, and cannot have one."""
    linked = target.linked if target.kind == "pearson" else ()
    return [target.names[i] for i in linked if not marginals[i].has_variance]


@dataclass(frozen=True)
class Joint:
    """Values and scores are shaped (input, point). Scores are independent and standard normal."""

    marginals: Marginals
    correlation: Correlation | None = None

    @property
    def linked(self) -> list[int]:
        return self.correlation.linked if self.correlation else []

    @cached_property
    def gaussian(self) -> Gaussian:
        assert self.correlation
        if names := without_variance(self.correlation, self.marginals):
            raise StudyError(
                f"correlation: {names[0]} has no finite variance, and so no Pearson correlation; "
                'use kind = "spearman"'
            )
        return gaussian_for(self.correlation, self.marginals)

    @cached_property
    def factor(self) -> Floats:
        """Lower triangular. It takes the linked inputs' scores to correlated ones."""
        return lower_factor(self.gaussian.matrix[np.ix_(self.linked, self.linked)])

    def from_normal(self, scores: Floats) -> Floats:
        scores = np.array(scores, np.float64)
        if self.linked:
            scores[self.linked] = mixed(self.factor, scores[self.linked])
        pairs = zip(self.marginals, scores, strict=True)
        return np.reshape([marginal.from_normal(row) for marginal, row in pairs], scores.shape)

    def to_normal(self, values: Floats) -> Floats:
        """A discrete value goes to the middle of its step, and one out of range to ±infinity."""
        pairs = zip(self.marginals, values, strict=True)
        scores = np.reshape([marginal.to_normal(row) for marginal, row in pairs], np.shape(values))
        if self.linked:  # the factor has no inverse where a correlation is ±1
            scores[self.linked] = np.linalg.pinv(self.factor) @ scores[self.linked]
        return scores
