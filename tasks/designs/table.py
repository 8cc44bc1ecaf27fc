"""Points that were chosen elsewhere: by a user, or by a method."""

from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginals


class GivenPoints(Design):
    """Read as a sample, with equal weights. Nothing is known of how it was drawn."""

    replicated = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.table is None:
            raise StudyError('design: method "table" needs "file", which has the points')
        self.runs, self.table = settings.table.shape[1], settings.table
        if settings.correlation:
            self.correlation_method, self.caveat = "table", "The points are used as they are."

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        return list(np.tile(self.table[:, runs.start : runs.stop], len(cases) * len(replicates)))
