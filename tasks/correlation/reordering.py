"""Correlation by reordering alone, so that each input keeps its values.

A replicate has to be seen whole for this. Cases share the order that was found for the first.
"""

import copy
from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.correlation.anneal import anneal
from strewn.tasks.correlation.by_factor import iman_conover, ranked, standardised, updated
from strewn.tasks.correlation.exhaustive import check_size, exhaustive
from strewn.tasks.correlation.matrices import lower_factor, spectral_factor
from strewn.tasks.correlation.nataf import gaussian_for
from strewn.tasks.correlation.target import MAX_CORRELATED, Target
from strewn.tasks.designs.base import Design, Sources
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.distributions.closed_form import Normal
from strewn.tasks.errors import StudyError
from strewn.tasks.randomness.counter import Purpose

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
    def __init__(self, cube: Cube, target: Target, method: str) -> None:
        super().__init__(cube.settings)
        sources = cube.settings.cases[0]
        if len(sources) > MAX_CORRELATED or cube.runs * len(sources) > MAX_VALUES:
            raise StudyError(
                f'correlation.method: "{method}" holds a replicate in memory, and takes at most '
                f'{MAX_CORRELATED} inputs and {MAX_VALUES:,} runs × inputs; use "copula"'
            )
        if method == "exhaustive":
            check_size(cube.runs, len(sources))
        self.cube, self.target, self.method, self.sources = cube, target, method, sources
        self.runs, self.details = cube.runs, cube.details
        gaussian = gaussian_for(target, sources)
        self.factor = (spectral_factor if method == "spectral" else lower_factor)(gaussian.matrix)
        self.direct_factor = lower_factor(gaussian.possible)
        self.seconds_per_run = 0.2 / cube.runs if method in ("anneal", "exhaustive") else 1e-5
        once = method in ("iman-conover", "spectral")
        self.remarks = cube.remarks + gaussian.impossible + (gaussian.limited if once else [])
        caveats = []
        if type(cube) is not LatinHypercube and not cube.independent:
            caveats.append(_UNBALANCED)
        linked = (case[i] for case in cube.settings.cases for i in target.linked)
        if not all(isinstance(source, Normal) for source in linked):
            caveats.append(_ROUGH_TAILS if once else _OTHER_TAILS)
        self.caveat = " ".join(caveats) or None
        self._known: dict[int, Floats] = {}

    def knowing(self, points: dict[int, Floats]) -> "Reordering":
        """A copy that need not work out these replicates again."""
        other = copy.copy(self)
        other._known = points
        return other

    def draw(self, cases: Sequence[Sources], replicates: range, runs: range) -> list[Floats]:
        units = np.stack([self.points(i)[:, runs.start : runs.stop] for i in replicates], axis=1)
        return [self.cube.column(cases, i, unit) for i, unit in enumerate(units)]

    def points(self, replicate: int) -> Floats:
        """A whole replicate in the unit cube, shaped (input, run)."""
        if (points := self._known.get(replicate)) is None:
            one, columns = range(replicate, replicate + 1), range(len(self.sources))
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
            [self.cube.values(*pair) for pair in zip(self.sources, ordered, strict=True)]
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


def mid_ranks(values: Floats) -> Floats:
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[group])
