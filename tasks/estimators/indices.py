"""Sobol indices: each input's share of an output's variance, alone and with its interactions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats, Json
from strewn.tasks.estimators.base import Analysis, CaseRuns, Estimator, OutputRuns, Statistic
from strewn.tasks.inputs.polynomials import orthonormal
from strewn.tasks.statistics.chaos import HIGHEST_DEGREE, Chaos, Fitter
from strewn.tasks.statistics.plans import ColumnProbe, Plan, Sum
from strewn.tasks.statistics.replicates import students_reach
from strewn.tasks.statistics.sample import Sample

MOST_FITTED_RUNS = 2048
_MOST_FITS = 48  # in a summary, unless the study asks for all
_MOST_FITTED_INPUTS = 100
_LEAST_RUNS = 40
_LEAST_GROUPS = 16
_MOST_RESIDUAL = 0.05
_MOST_FAILED = 0.01
_USE_SALTELLI = '; method = "saltelli" needs no fit'


@dataclass(frozen=True)
class Index:
    first: float  # alone
    total: float
    first_interval: tuple[float, float]  # at 95%
    total_interval: tuple[float, float]


@dataclass(frozen=True)
class Indices(Statistic):
    by_input: Mapping[str, Index] | None
    source: str | None = None  # "saltelli" or "fit"
    note: str | None = None  # why there are none, or what qualifies them

    def to_dict(self) -> Json:
        table = {k: vars(each) for k, each in self.by_input.items()} if self.by_input else None
        return {"indices": table, "indices_from": self.source, "indices_note": self.note}


def _withheld(why: str) -> Indices:
    return Indices(None, note=f"None: {why}.")


NOT_ASKED = _withheld("the study turns them off")
TOO_MANY = _withheld(
    f"only {_MOST_FITS} cases × outputs are fitted, and the report's case; `indices = true` in "
    "[analysis] fits all"
)
_CONSTANT = _withheld("the output has not varied")
_OPTIONAL = _withheld("they need the output from every run")
_WEIGHTED = _withheld("they need a sampling design")


def obstacle(analysis: Analysis) -> Indices | None:
    """To every output's."""
    design, asked = analysis.sampler.design, analysis.asked
    if design.groups.size > 1:
        return None
    if asked.indices is False or (asked.indices is None and not asked.sensitivity):
        return NOT_ASKED
    if design.weighted:
        return _WEIGHTED
    if design.linked or not design.replicated:
        whose = "these are correlated" if design.linked else "a table's may not be"
        return _withheld(f"they need independent inputs, and {whose}")
    if not 0 < len(design.settings.names) <= _MOST_FITTED_INPUTS:
        return _withheld(f"a fit takes 1 to {_MOST_FITTED_INPUTS} random inputs{_USE_SALTELLI}")
    cases = len(analysis.sampler.cases)
    many = cases > 1 and cases * len(analysis.outputs) > _MOST_FITS
    return TOO_MANY if many and not asked.indices else None


class IndicesEstimator(Estimator[dict[str, Indices]]):
    by_output = True

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.obstacle, self.names = obstacle(analysis), analysis.sampler.random_names
        self.fits = not self.obstacle and analysis.sampler.design.groups.size == 1
        limited_first = sorted(self.outputs, key=lambda name: not self.outputs[name].limit)
        self.fitted = {*limited_first[: None if analysis.asked.indices else _MOST_FITS]}

    def blank(self, case: CaseRuns) -> dict[str, Indices]:
        return dict.fromkeys(self.outputs, _withheld("there are no statistics"))

    def finish_weighted(self, case: CaseRuns) -> dict[str, Indices]:
        return dict.fromkeys(case.outputs, self.obstacle or _WEIGHTED)

    def finish(self, case: CaseRuns) -> dict[str, Indices] | Plan[dict[str, Indices]]:
        if self.obstacle:
            return dict.fromkeys(case.outputs, self.obstacle)
        fitter = _fitter(case) if self.fits and not _unfit(case) else None

        def one(name: str, runs: OutputRuns) -> Indices | Plan[Indices]:
            if runs.output.optional or not runs.spread.std > 0:
                return _OPTIONAL if runs.output.optional else _CONSTANT
            if not self.fits:
                return _by_saltelli(case, runs)
            if not fitter or name not in self.fitted:
                return _unfit(case) or TOO_MANY
            return _by_fit(case, runs, fitter)

        return case.join({name: one(name, runs) for name, runs in case.outputs.items()})


def _ends(low: float, high: float) -> tuple[float, float]:
    """A fit's last digits depend on the machine's linear algebra, and are rounded away."""
    return round(min(max(low, 0.0), 1.0), 6), round(min(max(high, 0.0), 1.0), 6)


@dataclass(frozen=True)
class _Contrasts(ColumnProbe):
    """Saltelli's estimator of first-order indices (2010) and Jansen's of totals (1999), centred."""

    mean: float
    std: float

    def measure(self, sample: Sample) -> Sum:
        values = Sample(sample.groups, sample.replicates, sample.counts)[self.column]
        a, b, *mixed = (values.T - self.mean) / self.std
        variance, changes = (a**2 + b**2) / 2, np.array(mixed) - a
        terms = np.vstack([b * changes, changes**2 / 2, variance, np.ones(len(a))])
        return Sum(
            np.array([terms.sum(axis=1), (terms**2).sum(axis=1), (terms * variance).sum(axis=1)])
        )


def _by_saltelli(case: CaseRuns, runs: OutputRuns) -> Plan[Indices]:
    sums, squares, products = (
        yield _Contrasts(runs.column, runs.spread.mean, runs.spread.std)
    ).total
    count, variance, names = round(sums[-1]), sums[-2], case.design.settings.names
    if count < _LEAST_GROUPS or not variance:
        return _withheld(f"they take {_LEAST_GROUPS} base points whose runs all succeeded")
    if runs.output.tested and (
        idle := [names[i] for i in runs.output.inputs if not sums[len(names) + i]]
    ):
        return _withheld(
            f"{min(idle)} has had no effect, but may have in a test that no run has met"
        )
    # A ratio's error, by the delta method. `carried` is how many base points the variance rests on.
    shares, carried = sums[:-2] / variance, variance**2 / squares[-2]
    scatter = squares[:-2] - 2 * shares * products[:-2] + shares**2 * squares[-2]
    reach = students_reach(max(round(carried), 2)) * (1 + 3 / math.sqrt(carried))
    reaches = (reach * np.sqrt(np.maximum(scatter, 0)) / variance).reshape(2, -1).T.tolist()
    found = {}
    for i, (first, total) in enumerate(shares.reshape(2, -1).T.tolist()):
        # An input may still have an effect that few base points, or none, have met.
        one, other = (each + (i in runs.output.inputs) * 2 / carried for each in reaches[i])
        found[names[i]] = Index(
            *_ends(first, total),
            _ends(first - one, first + one),
            _ends(total - other, total + other),
        )
    failed = case.partial.done - case.partial.succeeded + case.partial.others[1]
    dropped = (
        f"They are from the {count:,} base points whose runs all succeeded, which may bias them."
    )
    return Indices(found, "saltelli", dropped if failed else None)


def _unfit(case: CaseRuns) -> Indices | None:
    partial, first = case.partial, case.first_runs
    if partial.done - partial.succeeded > _MOST_FAILED * partial.done:
        return _withheld("so many runs failed that the inputs of the rest may depend on each other")
    if not first or len(next(iter(first.values()))) < _LEAST_RUNS:
        return _withheld(f"a fit takes {_LEAST_RUNS} runs")
    return None


def _fitter(case: CaseRuns) -> Fitter:
    assert case.first_runs
    columns = [case.first_runs[name] for name in case.design.settings.names]
    varying = (
        pair for pair in enumerate(case.marginals) if pair[1].resolved or not pair[1].has_variance
    )
    polynomials = {i: orthonormal(each, columns[i], HIGHEST_DEGREE) for i, each in varying}
    return Fitter(polynomials, len(columns[0]))


def _by_fit(case: CaseRuns, runs: OutputRuns, fitter: Fitter) -> Indices:
    if runs.output.tested:
        return _withheld(f"a polynomial cannot follow a formula's test{_USE_SALTELLI}")
    assert case.first_runs
    first = Sample(case.first_runs, np.zeros(1, np.int64), np.array([fitter.runs]))
    values = (first[runs.column] - runs.spread.mean) / runs.spread.std
    chaos = fitter.fit(values, sorted(runs.output.inputs & fitter.polynomials.keys()))
    if not chaos or chaos.residual > _MOST_RESIDUAL:
        left = f"{min(chaos.residual, 1):.0%}" if chaos else "all"
        return _withheld(
            f"a polynomial fit leaves {left} of the variance unexplained{_USE_SALTELLI}"
        )
    if chaos.outlier:
        return _withheld(
            f"one run lies far off the polynomial fit, as on a rare branch{_USE_SALTELLI}"
        )
    # The sweep may have met, beyond the fitted runs, a rare jump or a tail that they lack.
    gap = abs(float(chaos.coefficients @ chaos.coefficients) - 1)
    noise = 3 * math.sqrt(min(_kurtosis(values), 20) / runs.spread.count)
    if gap > min(noise + 2 * chaos.residual + 0.01, 0.6):
        return _withheld(f"a polynomial fit has another variance than the runs{_USE_SALTELLI}")
    unexplained = max(2.5 * chaos.residual, 1.5 * (gap - noise), 1e-5)
    names = case.design.settings.names
    found = {
        name: _index(chaos, i, unexplained * (i in runs.output.inputs))
        for i, name in enumerate(names)
    }
    return Indices(found, "fit")


def _kurtosis(values: Floats) -> float:
    squares = (values - values.mean()) ** 2
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 or 1))


def _index(chaos: Chaos, column: int, unexplained: float) -> Index:
    """What the fit leaves might all be this input's, or none of it."""
    among = [any(i == column for i, _ in term) for term in chaos.terms]
    alone = [has and len(term) == 1 for has, term in zip(among, chaos.terms, strict=True)]
    (first, one), (total, other) = map(chaos.variance_of, (alone, among))
    intervals = []
    for share, error in ((first, one), (total, other)):
        # Terms were chosen by these runs, and reach beyond them; `benchmarks/indices.py` set this.
        reach = 2.5 * error + 0.6 * math.sqrt(max(share * (1 - share), 0) * chaos.residual)
        low, high = share * (1 - unexplained), share + (1 - share) * unexplained
        intervals.append(_ends(low - reach, high + reach))
    return Index(*_ends(first, total), *intervals)
