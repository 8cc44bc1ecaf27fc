"""Correlation by a Gaussian copula, which works run by run and so streams at any size."""

from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design
from strewn.tasks.designs.cube import Cube, joined
from strewn.tasks.inputs.closed_form import Normal
from strewn.tasks.inputs.correlation import Correlation, mixed
from strewn.tasks.inputs.gauss_rule import shape_of
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.inputs.marginal import Marginals


class Copula(Design):
    correlation_method = "copula"

    def __init__(self, cube: Cube, target: Correlation) -> None:
        super().__init__(cube.settings)
        self.cube, self.runs, self.independent = cube, cube.runs, cube.independent
        self.choices, self.extendable = cube.choices, cube.extendable
        self.fixed_values = cube.fixed_values
        self.factors: dict[Marginals, Floats] = {}
        remarks: list[str] = []
        for marginals in cube.settings.cases:
            if self._key(marginals) not in self.factors:
                joint = Joint(marginals, target)
                remarks += joint.gaussian.impossible + joint.gaussian.limited
                factor = self.factors[self._key(marginals)] = joint.factor
        self.remarks = cube.remarks + list(dict.fromkeys(remarks))[:10]
        changed = [
            target.names[i]
            for i, row in zip(self.linked, factor, strict=True)
            if row[: self.linked.index(i)].any()
        ]
        if changed and not cube.independent:
            self.caveat = (
                f"The copula gives up the stratification ({cube.stratification}) of "
                f"{', '.join(changed)}."
            )

    def _key(self, marginals: Marginals) -> Marginals:
        """Cases whose inputs differ only in place and scale share a factor, from version 2."""
        linked = tuple(marginals[i] for i in self.linked)
        if self.settings.record.version < 2:
            return linked
        spread = (each.centred().mean_and_std()[1] for each in linked)
        return tuple(map(shape_of, linked)) if all(spread) else linked

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        cube, standard = self.cube, Normal(0, 1)
        units = [cube.unit(i, replicates, runs).ravel() for i in range(len(self.settings.names))]
        scores = np.array([cube.values(standard, units[i]) for i in self.linked])
        columns: list[list[Floats]] = [[] for _ in units]
        for marginals in cases:
            rows = dict(zip(self.linked, self.factors[self._key(marginals)], strict=True))
            for i, marginal in enumerate(marginals):
                if i in rows and np.any(rows[i][: self.linked.index(i)]):
                    columns[i].append(marginal.from_normal(mixed(rows[i][None], scores)[0]))
                else:
                    columns[i].append(cube.values(marginal, units[i]))
        return [joined(parts) for parts in columns]
