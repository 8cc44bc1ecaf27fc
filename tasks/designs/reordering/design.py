"""Correlation by reordering alone, so that each input keeps its values.

A replicate has to be seen whole for this. Cases share the order that was found for the first.
"""

import copy
from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.designs.base import Design
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.randomness.counter import Purpose
from strewn.tasks.designs.reordering.anneal import anneal
from strewn.tasks.designs.reordering.by_factor import iman_conover, ranked, standardised, updated
from strewn.tasks.designs.reordering.exhaustive import check_size, exhaustive
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.closed_form import Normal
from strewn.tasks.inputs.correlation import (
    MAX_CORRELATED,
    Correlation,
    lower_factor,
    mid_ranks,
    spectral_factor,
)
from strewn.tasks.inputs.marginal import Marginals
from strewn.tasks.inputs.nataf import gaussian_for

REORDERINGS = ("iman-conover", "updated", "spectral", "exhaustive", "anneal")
MAX_VALUES = 20_000_000
_UNBALANCED = (
    "Reordering keeps each input's own stratification, but gives up the design's balance between "
    "inputs."
)
_ROUGH_TAILS = "Its joint tails are only roughly those of the copula, most of all with few runs."
_OTHER_TAILS = (
    "It meets the coefficients with a joint distribution of its own, which changes with the number "
    'of runs: a probability in the tails can be several times out. "copula" has one joint '
    "distribution."
)


class Reordering(Design):
    made_whole = True

    def __init__(self, cube: Cube, target: Correlation, method: str) -> None:
        super().__init__(cube.settings)
        marginals = cube.settings.cases[0]
        if len(marginals) > MAX_CORRELATED or cube.runs * len(marginals) > MAX_VALUES:
            raise StudyError(
                f'correlation.method: "{method}" holds a replicate in memory, and takes at most '
                f'{MAX_CORRELATED} inputs and {MAX_VALUES:,} runs × inputs; use "copula"'
            )
        if method == "exhaustive":
            check_size(cube.runs, len(marginals))
        self.cube, self.target, self.method, self.marginals = cube, target, method, marginals
        self.runs, self.choices, self.fixed_values = cube.runs, cube.choices, cube.fixed_values
        self.correlation_method = method
        gaussian = gaussian_for(target, marginals)
        self.factor = (spectral_factor if method == "spectral" else lower_factor)(gaussian.matrix)
        self.direct_factor = lower_factor(gaussian.possible)
        self.seconds_per_run = 0.2 / cube.runs if method in ("anneal", "exhaustive") else 1e-5
        once = method in ("iman-conover", "spectral")
        self.remarks = cube.remarks + gaussian.impossible + (gaussian.limited if once else [])
        caveats = []
        if not cube.survives_reordering and not cube.independent:
            caveats.append(_UNBALANCED)
        linked = (case[i] for case in cube.settings.cases for i in target.linked)
        if not all(isinstance(marginal, Normal) for marginal in linked):
            caveats.append(_ROUGH_TAILS if once else _OTHER_TAILS)
        self.caveat = " ".join(caveats) or None
        self._known: dict[int, Floats] = {}

    def knowing(self, points: dict[int, Floats]) -> "Reordering":
        other = copy.copy(self)
        other._known = points
        return other

    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        units = np.stack([self.points(i)[:, runs.start : runs.stop] for i in replicates], axis=1)
        return [self.cube.column(cases, i, unit) for i, unit in enumerate(units)]

    def points(self, replicate: int) -> Floats:
        if (points := self._known.get(replicate)) is None:
            one, columns = range(replicate, replicate + 1), range(len(self.marginals))
            points = np.array([self.cube.unit(i, one, range(self.runs))[0] for i in columns])
            points = points.reshape(len(columns), self.runs)
            if min(points.shape) > 1:
                ordered = np.sort(points, axis=1)
                ranks = self._reordered(self._measured(ordered), ranked(points), replicate)
                points = np.take_along_axis(ordered, ranks, axis=1)
            self._known = {replicate: points}
        return points

    def _measured(self, ordered: Floats) -> Floats:
        """What the correlation is taken of: the values, or their ranks with ties at the middle."""
        rows = np.array(
            [self.cube.values(*pair) for pair in zip(self.marginals, ordered, strict=True)]
        )
        if self.target.kind == "spearman":
            rows = np.array([mid_ranks(row) for row in rows])
        return standardised(rows)

    def _reordered(self, values: Floats, ranks: Ints, replicate: int) -> Ints:
        target = self.target
        # An input with no spread has no correlation to get right.
        varies = values.any(axis=1)
        wanted, weights = target.matrix * np.outer(varies, varies), target.weights
        if self.method == "exhaustive":
            return exhaustive(values, ranks, wanted, weights, target.norm == "max")
        ranks = iman_conover(ranks, self.factor)
        if self.method in ("updated", "anneal"):
            ranks = updated(values, ranks, self.direct_factor, wanted, weights)
        if self.method == "anneal":
            seed = np.random.SeedSequence(
                self.cube.seed, spawn_key=(Purpose.ANNEAL, replicate, 0, 0)
            )
            ranks = anneal(
                values, ranks, wanted, weights, target.norm == "max", target.tolerance, seed
            )
        return ranks
