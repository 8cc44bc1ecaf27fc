"""The correlation that a sweep's inputs really have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from strewn.tasks.arrays import Floats, Json
from strewn.tasks.designs.base import Design
from strewn.tasks.estimators.base import (
    Analysis,
    CaseRuns,
    Estimator,
    PartialStatistics,
    Statistic,
    known,
)
from strewn.tasks.inputs.correlation import mid_ranks
from strewn.tasks.inputs.gauss_rule import shape_of
from strewn.tasks.inputs.marginal import Marginal, Marginals
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import Gather, MomentsProbe, Plan, Probe, Sum
from strewn.tasks.statistics.sample import Column, Sample

_MOST_GATHERED = 1 << 21
_BINS = 4096
_NOTABLE_MISS = 0.02


@dataclass(frozen=True)
class CorrelatedPair:
    inputs: tuple[str, str]
    requested: float
    achieved: float | None


@dataclass(frozen=True)
class AchievedCorrelation(Statistic):
    kind: str  # pearson or spearman
    method: str | None
    max_error: float | None  # over the pairs
    pairs: tuple[CorrelatedPair, ...]
    note: str | None  # what the method gives up
    case: str  # in which it was measured

    def to_dict(self) -> Json:
        """Nothing for a case: the summary gives only the worst one's."""
        return {}


class CorrelationEstimator(Estimator[AchievedCorrelation | None]):
    def __init__(self, analysis: Analysis) -> None:
        """Cases share their points, so of those with inputs of one shape the fullest will do."""
        super().__init__(analysis)
        design, fullest = analysis.sampler.design, dict[Marginals, tuple[int, int]]()
        for i, case in enumerate(analysis.sampler.cases if design.settings.correlation else ()):
            shapes = tuple(shape_of(case.marginals[k]) for k in design.linked)
            standing = analysis.partials.get(i, PartialStatistics()).succeeded, -i
            fullest[shapes] = max(fullest.get(shapes, standing), standing)
        self.cases = {-i: analysis.sampler.cases[-i].name for _, i in fullest.values()}

    def finish(self, case: CaseRuns) -> AchievedCorrelation | Plan[AchievedCorrelation] | None:
        columns, count = self._columns(case), case.partial.succeeded
        if case.number not in self.cases or count < 2 or len(columns) < 2:
            return self.blank(case)
        return self._measured(case, columns)

    def blank(self, case: CaseRuns) -> AchievedCorrelation | None:
        if case.number not in self.cases or (case.design.weighted and not case.design.linked):
            return None
        columns, placed = self._columns(case), case.design.placed_correlation(case.marginals)
        unknown = np.full((len(columns), len(columns)), np.nan)
        return self._compared(case, unknown if placed is None else placed[np.ix_(columns, columns)])

    @staticmethod
    def _columns(case: CaseRuns) -> Sequence[int]:
        """A design that is made whole also sets the pairs that should have none."""
        return range(len(case.marginals)) if case.design.made_whole else case.design.linked

    def _measured(self, case: CaseRuns, columns: Sequence[int]) -> Plan[AchievedCorrelation]:
        target = case.design.settings.correlation
        assert target
        inputs = {target.names[i]: case.marginals[i] for i in columns}
        return self._compared(
            case, (yield from _achieved(inputs, target.kind, case.partial.succeeded))
        )

    def _compared(self, case: CaseRuns, found: Floats) -> AchievedCorrelation:
        design, target = case.design, case.design.settings.correlation
        assert target
        pairs = tuple(
            CorrelatedPair(
                (target.names[i], target.names[j]),
                target.matrix.item(i, j),
                known(found.item(a, b)),
            )
            for (a, i), (b, j) in combinations(enumerate(self._columns(case)), 2)
        )
        errors = (
            abs(each.achieved - each.requested) for each in pairs if each.achieved is not None
        )
        error, name = max(errors, default=None), self.cases[case.number]
        return AchievedCorrelation(
            target.kind, design.correlation_method, error, pairs, design.caveat, name
        )


def worst_correlation(
    design: Design, measured: Sequence[AchievedCorrelation]
) -> AchievedCorrelation | None:
    """That of the case which is furthest from the target, with a doubt if others meet it."""
    if not (errors := [each.max_error or 0.0 for each in measured]):
        return None
    worst = measured[errors.index(max(errors))]
    doubt = (
        f"In case {worst.case} the correlation misses its target by {max(errors):.2g}. Reordering "
        'finds one order, for the first case; method = "copula" meets each case\'s target.'
    )
    missed = design.made_whole and max(errors) > max(_NOTABLE_MISS, 2 * min(errors))
    return replace(worst, doubts=(doubt,)) if missed else worst


@dataclass(frozen=True)
class _Binned(Probe):
    """Counts the values in each bin or, given each bin's rank, takes the moments of those."""

    edges: Mapping[str, Floats]
    ranks: Floats | None = None

    @property
    def needs(self) -> set[str]:
        return set(self.edges)

    def measure(self, sample: Sample) -> Sum | Moments:
        bins = [np.searchsorted(edges, sample.arrays[name]) for name, edges in self.edges.items()]
        if self.ranks is None:
            return Sum(np.array([np.bincount(row, minlength=_BINS) for row in bins]))
        return Moments.of([ranks[row] for ranks, row in zip(self.ranks, bins, strict=True)])


def _achieved(inputs: Mapping[str, Marginal], kind: str, count: int) -> Plan[Floats]:
    """Exact, except that the ranks of a very large sweep are taken in bins, to about 1e-6."""
    columns = tuple(map(Column, inputs))
    moments: Moments
    if kind == "pearson":
        moments = yield MomentsProbe(columns)
    elif count * len(inputs) <= _MOST_GATHERED:
        moments = Moments.of([mid_ranks(row) for row in (yield Gather(columns)).rows])
    else:
        levels = np.arange(1, _BINS) / _BINS
        edges = {name: marginal.quantile(levels) for name, marginal in inputs.items()}
        counts = (yield _Binned(edges)).total
        moments = yield _Binned(edges, np.cumsum(counts, axis=1) - counts / 2)
    return moments.correlation
