"""Saltelli's design for Sobol indices (2010): two points, and mixtures of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design, Settings
from strewn.tasks.designs.sobol import Sobol
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.statistics.sample import Groups

_MOST_INPUTS = 500  # each takes two of the Sobol sequence's dimensions


class Saltelli(Design):
    """A base point's runs are A, B, and then A with each input in turn taken from B."""

    extendable = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if self.linked:
            raise StudyError(
                'design: "saltelli" needs independent inputs, and these are correlated'
            )
        if not 0 < (count := len(settings.names)) <= _MOST_INPUTS:
            raise StudyError(f'design: "saltelli" takes 1 to {_MOST_INPUTS} random inputs')
        self.base = Sobol(replace(settings, correlation=None))
        self.groups, self.remarks = Groups(count + 2, 2), self.base.remarks
        self.runs = self.base.runs * self.groups.size

    def stream_of(self, run: int) -> int:
        """A model's own noise is one more input, and so changes only with B."""
        return run if run % self.groups.size == 1 else run - run % self.groups.size

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        size, count, columns = self.groups.size, len(self.settings.names), []
        bases = range(runs.start // size, -(-runs.stop // size))
        first = runs.start - bases.start * size
        for i in range(count):
            # Neighbouring dimensions are the best balanced, which lessens the indices' errors.
            a, b = (
                self.base.column(cases, i, self.base.unit(k, replicates, bases))
                for k in (2 * i + 1, 2 * i)
            )
            values = np.repeat(a[:, None], size, axis=1)
            values[:, 1] = values[:, 2 + i] = b
            columns.append(
                values.reshape(-1, len(bases) * size)[:, first : first + len(runs)].ravel()
            )
        return columns
