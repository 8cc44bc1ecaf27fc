"""Correlation by a Gaussian copula, which works run by run and so streams at any size."""

from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.correlation.matrices import lower_factor, mixed
from strewn.tasks.correlation.nataf import gaussian_for
from strewn.tasks.correlation.target import Target
from strewn.tasks.designs.base import Design, Sources
from strewn.tasks.designs.cube import Cube, joined
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.distributions.closed_form import Normal
from strewn.tasks.distributions.gauss_rule import shape_of
from strewn.tasks.errors import StudyError


def without_variance(target: Target, sources: Sources) -> list[str]:
    """The inputs that are given a Pearson correlation, and cannot have one."""
    linked = target.linked if target.kind == "pearson" else ()
    return [target.names[i] for i in linked if not sources[i].has_variance]


def check_variances(target: Target, sources: Sources) -> None:
    if names := without_variance(target, sources):
        raise StudyError(
            f"correlation: {names[0]} has no finite variance, and so no Pearson correlation; "
            'use kind = "spearman"'
        )


class Copula(Design):
    def __init__(self, cube: Cube, target: Target) -> None:
        super().__init__(cube.settings)
        self.cube, self.runs, self.independent = cube, cube.runs, cube.independent
        self.linked, self.details = target.linked, cube.details
        self.extendable = cube.extendable
        self.factors: dict[Sources, Floats] = {}
        remarks: list[str] = []
        for sources in cube.settings.cases:
            if self._key(sources) not in self.factors:
                check_variances(target, sources)
                gaussian = gaussian_for(target, sources)
                remarks += gaussian.impossible + gaussian.limited
                factor = lower_factor(gaussian.matrix[np.ix_(self.linked, self.linked)])
                self.factors[self._key(sources)] = factor
        self.remarks = cube.remarks + list(dict.fromkeys(remarks))[:10]
        changed = [
            target.names[i]
            for i, row in zip(self.linked, factor, strict=True)
            if row[: self.linked.index(i)].any()
        ]
        if changed and not cube.independent:
            lost = (
                "one run in each interval" if isinstance(cube, LatinHypercube) else "even spacing"
            )
            self.caveat = (
                f"The copula gives up the stratification ({lost}) of {', '.join(changed)}."
            )

    def _key(self, sources: Sources) -> Sources:
        """Cases whose inputs differ only in place and scale share a factor, from version 2."""
        linked = tuple(sources[i] for i in self.linked)
        if self.settings.record.version < 2:
            return linked
        spread = (each.centred().mean_and_std()[1] for each in linked)
        return tuple(map(shape_of, linked)) if all(spread) else linked

    def draw(self, cases: Sequence[Sources], replicates: range, runs: range) -> list[Floats]:
        cube, standard = self.cube, Normal(0, 1)
        units = [cube.unit(i, replicates, runs).ravel() for i in range(len(self.settings.names))]
        scores = np.array([cube.values(standard, units[i]) for i in self.linked])
        columns: list[list[Floats]] = [[] for _ in units]
        for sources in cases:
            rows = dict(zip(self.linked, self.factors[self._key(sources)], strict=True))
            for i, source in enumerate(sources):
                if i in rows and np.any(rows[i][: self.linked.index(i)]):
                    columns[i].append(source.from_normal(mixed(rows[i][None], scores)[0]))
                else:
                    columns[i].append(cube.values(source, units[i]))
        return [joined(parts) for parts in columns]
