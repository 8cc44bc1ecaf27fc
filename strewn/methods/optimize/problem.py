"""A study's [optimize] table as an objective, variables and constraints."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from strewn.methods.optimize.constraints import Constraint
from strewn.study.fields import located
from strewn.study.inputs import mean_of, with_mean
from strewn.study.schema import Tables
from strewn.study.wiring import variable_of
from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.estimators.variables import Limit
from strewn.tasks.formula import CONSTANTS, Formula

_STATISTIC = re.compile(r"\b(mean|std)\s*\(\s*(\w+)\s*\)")


@dataclass(frozen=True)
class Problem:
    names: tuple[str, ...]  # of the design variables
    low: Floats
    high: Floats
    start: Floats
    means: dict[str, float]  # of every input
    formula: Formula
    statistics: dict[str, tuple[str, str]]  # its names for (statistic, output)
    constraints: tuple[Constraint, ...]

    @classmethod
    def of(cls, tables: Tables) -> "Problem":
        if (table := tables.optimize) is None:
            raise StudyError('there is no [optimize] table, with "minimize" and "bounds"')
        if tables.cases:
            raise StudyError("optimize: takes one case, so leave out [cases]")
        for name, bounds in table.bounds.items():
            with located(f"optimize.bounds.{name}"):
                _check_bounds(tables, name, bounds)
        statistics = {f"_{k}_{name}": (k, name) for k, name in _STATISTIC.findall(table.minimize)}
        means = {name: mean_of(entry) for name, entry in tables.inputs.items()}
        with located("optimize.minimize"):
            formula = Formula(_STATISTIC.sub(r"_\1_\2", table.minimize))
            for name in set(formula.names) - {*means, *statistics, *CONSTANTS}:
                hint = f"; for an output write mean({name}) or std({name})"
                raise StudyError(f'"{name}" is not an input{hint}')
            if not statistics and not set(formula.names) & set(table.bounds):
                raise StudyError("it depends on nothing that the bounds let change")
        constraints = tuple(
            Constraint(name, *Limit(limit.min, limit.max).ends, limit.reliability)
            for name, limit in tables.limits.items()
            if limit.reliability
        )
        if not constraints and not statistics:
            raise StudyError(
                'optimize: the model plays no part; give a limit a "reliability", or use '
                "mean() or std() of an output"
            )
        for name in (
            each.output for each in constraints if variable_of(tables, each.output).period
        ):
            raise StudyError(f"limits.{name}: an angle cannot be a constraint; use a formula")
        low, high = np.array(list(table.bounds.values()), np.float64).T
        start = np.clip([means[name] for name in table.bounds], low, high)
        return cls(tuple(table.bounds), low, high, start, means, formula, statistics, constraints)

    def check_outputs(self, outputs: Sequence[str]) -> None:
        for _, name in self.statistics.values():
            if name not in outputs:
                hint = suggestion(name, outputs)
                raise StudyError(f'optimize.minimize: "{name}" is not an output{hint}')

    def design(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def objective(self, point: Floats, moments: Mapping[str, Floats]) -> float:
        values = self.means | self.design(point)
        for key, (statistic, output) in self.statistics.items():
            values[key] = moments[output][int(statistic == "std")]
        return float(self.formula.evaluate(values, 1)[0])


def _check_bounds(tables: Tables, name: str, bounds: Sequence[float]) -> None:
    if name not in tables.inputs:
        raise StudyError(f"there is no such input{suggestion(name, tables.inputs)}")
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise StudyError("must be [low, high], with low below high")
    for bound in bounds:
        mean_of(with_mean(tables.inputs[name], bound))
