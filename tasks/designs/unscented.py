"""The unscented transform, plain and scaled (Julier and Uhlmann; van der Merwe 2003)."""

import math

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginals


class Unscented(Weighted):
    """The mean, and two points along each axis at ±α√(K + κ): they have the inputs' covariance.

    The defaults cannot give a negative variance. κ is never negative, and where α has to shrink to
    keep the points within an input's range, β = 2 makes up for the centre's negative weight.
    """

    name = "unscented"
    moments = 2
    if_negative = "Raise beta or kappa, or leave them at their defaults"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        inputs = len(settings.names)
        self.runs = 2 * inputs + 1
        kappa = settings.option("kappa", max(3 - inputs, 0))
        if inputs + kappa <= 0:
            raise StudyError(f"design.kappa: must be above {-inputs}, the number of inputs negated")
        self.reach = math.sqrt(inputs + kappa)
        alpha = settings.option("alpha")
        if alpha is None:
            room = self.room(self.coordinates((), range(self.runs)))
            alpha = float(f"{0.9 * min(room.values()):.2g}") if room else 1.0
        scaled = settings.alpha is not None or alpha != 1
        beta = settings.option("beta", 2.0 * scaled)
        self.reach *= alpha
        self.reach_squared = alpha**2 * (inputs + kappa)  # exactly, so that a weight of 0 is 0
        self.centre_extra = 1 - alpha**2 + beta
        self.choices = {"alpha": alpha, "beta": beta, "kappa": float(kappa)}
        self.warn_beyond_range(self.coordinates((), range(self.runs)))

    def coordinates(self, shapes: Marginals, runs: range) -> Floats:
        axes = np.eye(len(self.settings.names)) * self.reach
        return np.hstack([np.zeros((len(axes), 1)), axes, -axes])[:, runs.start : runs.stop]

    def weights(self, shapes: Marginals, runs: range) -> Floats:
        weights = np.full(self.runs, 0.5 / self.reach_squared)
        weights[0] = 1 - len(self.settings.names) / self.reach_squared
        return weights[runs.start : runs.stop]
