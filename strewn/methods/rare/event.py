"""What a study counts as the event, and how near each run came to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from strewn.render.passages import exactly
from strewn.study.fields import located
from strewn.study.schema import Areas, LimitTable, RareTable, Tables
from strewn.study.study import Study
from strewn.study.wiring import variable_of
from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.errors import StudyError, listed, suggestion
from strewn.tasks.estimators.variables import Variable

_Margin = Callable[[Mapping[str, Floats], Codes], Floats]


def _past(
    variable: Variable,
    bound: float,
    sign: int,
    centre: float,
    outputs: Mapping[str, Floats],
    _: Codes,
) -> Floats:
    return sign * (variable.near(outputs[variable.name], centre) - bound)


def _sides(tables: Tables, name: str, limit: LimitTable) -> dict[str, _Margin]:
    variable, low, high = variable_of(tables, name), limit.min, limit.max
    ends = {"<": (low, 1), ">": (high, -1)}
    if variable.period and low is not None and high is not None and high < low:
        high = low + (high - low) % variable.period
    centre = float(np.mean([end for end in (low, high) if end is not None]))
    return {
        f"{name} {test} {exactly(stated)}": partial(_past, variable, bound, sign, centre)
        for (test, (stated, sign)), bound in zip(ends.items(), (low, high), strict=True)
        if stated is not None and bound is not None
    }


def _area(areas: Areas, name: str) -> _Margin:
    from strewn.tasks.flight.area_margin import AreaMargin

    if name not in areas:
        hint = suggestion(name, areas) if areas else "; name a file of them in analysis.areas"
        raise StudyError(f'rare.area: there is no area "{name}"{hint}')
    return AreaMargin(areas[name])


@dataclass(frozen=True)
class Event:
    sides: Mapping[str, _Margin]  # by what it means to be past each

    @classmethod
    def of(cls, study: Study) -> "Event":
        tables, table = study.tables, study.tables.rare or RareTable()
        with located(study.file):
            _check_inputs(study, table)
            if table.area is not None:
                margin = _area(cast(Areas, tables.analysis.areas or {}), table.area)
                return cls({f"impact in {table.area}": margin})
            if table.limit is not None and table.limit not in tables.limits:
                hint = suggestion(table.limit, tables.limits)
                raise StudyError(f'rare.limit: [limits] has no "{table.limit}"{hint}')
            if not tables.limits:
                raise StudyError(
                    'there is no event to look for: give [limits], or "area" in [rare]'
                )
        asked = (pair for pair in tables.limits.items() if table.limit in (None, pair[0]))
        return cls({k: each for pair in asked for k, each in _sides(tables, *pair).items()})

    def __str__(self) -> str:
        return (
            " or ".join(self.sides) if len(self.sides) < 5 else f"any of {listed([*self.sides], 4)}"
        )

    def margins(self, outputs: Mapping[str, Floats], status: Codes) -> Floats:
        """Shaped (run, side). NaN where a run failed, or lacks an optional output."""
        return np.column_stack([each(outputs, status) for each in self.sides.values()])


def _check_inputs(study: Study, table: RareTable) -> None:
    sampler = study.sampler
    if not sampler.random_names:
        raise StudyError("inputs: `strewn rare` needs a random one")
    if study.tables.design.method == "table":
        raise StudyError("design: `strewn rare` chooses its own points, and cannot use a table's")
    for case in range(len(sampler.cases)):
        joint = sampler.joint(case)
        for name, marginal in zip(sampler.random_names, joint.marginals, strict=True):
            if table.method == "form" and marginal.discrete:
                raise StudyError(
                    f'inputs.{name}: it is discrete, and "form" needs slopes; use "auto"'
                )
        if joint.linked and not case:
            joint.from_normal(
                np.zeros((len(joint.marginals), 1))
            )  # which refuses what has no copula
