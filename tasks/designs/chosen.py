"""Points that a method has chosen, as a design."""

from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.inputs.marginal import Marginals


class Chosen(Design):
    def __init__(self, names: tuple[str, ...], values: Floats, seed: int) -> None:
        """`values` is shaped (input, point). The seed is for a model's own random numbers."""
        super().__init__(Settings(names, values.shape[1], seed))
        self.runs, self.values = values.shape[1], values

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        part = self.values[:, runs.start : runs.stop]
        return list(np.tile(part, len(cases) * len(replicates)))
