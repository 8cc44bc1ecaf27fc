"""Carries out each case's search, with the runs of all of them in the same batches."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from strewn.methods.rare.event import Event
from strewn.methods.rare.space import search_space
from strewn.results.failures import reasons
from strewn.results.rare import KIND, RESULT, FailureRegion, RareCase, RareResult
from strewn.results.summary import case_warnings
from strewn.storage.inner import save_note
from strewn.study.doubts import study_warnings
from strewn.study.schema import RareTable
from strewn.study.study import Study
from strewn.sweeps.points import Points, at_points
from strewn.sweeps.rare_request import announce
from strewn.sweeps.runner import Runner
from strewn.tasks.arrays import Floats
from strewn.tasks.estimators.base import known
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.rare.trials import Ask, Budget, Search, Trials, in_step
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import VOID, Tally

if TYPE_CHECKING:
    from strewn.tasks.rare.finding import Finding, Region

log = logging.getLogger(__name__)

_MOST_VALUES = 1 << 24  # of the scores that the cases in step may hold
_LARGEST = 1e300


def _search(method: str, trials: Trials, budget: Budget) -> Search[Finding]:
    """They load on use, since they bring scipy, which a plain sweep need not wait for."""
    from strewn.tasks.rare.by_form import by_form
    from strewn.tasks.rare.by_importance import by_importance
    from strewn.tasks.rare.by_subsets import by_subsets

    if method in ("auto", "importance"):
        return by_importance(trials, budget, subsets=method == "auto")
    return (by_form if method == "form" else by_subsets)(trials, budget)


class Rare:
    name: ClassVar[str] = KIND

    def run(self, study: Study, runner: Runner) -> RareResult:
        search, journal = Searching(study, runner), runner.journal
        effort = announce(journal)
        runner.expect_points(search.table.max_runs * len(study.sampler.cases))
        result = search.result(effort)
        kept = {"explored": search.explored, "batches": search.batches}
        save_note(journal.location, RESULT, result.to_dict() | kept)
        for warning in result.warnings:
            log.warning("%s", warning)
        return result


class Searching:
    """The study may be another than the runner's, as long as its model is the same."""

    def __init__(self, study: Study, runner: Runner) -> None:
        self.study, self.runner, self.event = study, runner, Event.of(study)
        self.table = study.tables.rare or RareTable()
        self.joints = [
            search_space(study.sampler, case) for case in range(len(study.sampler.cases))
        ]
        self.tally, self.computed, self.explored = Tally(), 0, True
        self.batches: list[tuple[str, str, int]] = []  # each one's name, stage and case
        self.slopes: list[float] = []  # by case: of the margin at its likeliest point, or 0

    def result(self, effort: int) -> RareResult:
        tables, dimension = self.study.tables, len(self.study.sampler.random_names)
        budget = Budget(self.table.max_runs, effort, self.table.relative_error)
        at_once, cases = max(_MOST_VALUES // (budget.most * (dimension + 8)), 1), list[RareCase]()
        for start in range(0, len(self.joints), at_once):
            numbers = range(len(self.joints))[start : start + at_once]
            trials = [Trials(dimension, tables.design.seed, case) for case in numbers]
            search = in_step([_search(self.table.method, each, budget) for each in trials])
            cases += map(self._case, trials, self._carried_out(search))
        warnings = case_warnings([(case.name, case.warnings) for case in cases])
        return RareResult(
            *(tables.title, self.table.method, tables.design.seed, str(self.event), self.computed),
            failures=tuple(reasons(self.tally)),
            warnings=(*warnings, *sorted(self.tally.notes), *self._remarks()),
            cases=tuple(cases),
        )

    def _carried_out(self, search: Search[list[Finding]]) -> list[Finding]:
        try:
            asks = next(search)
            while True:
                asks = search.send(self._margins(asks))
        except StopIteration as stop:
            return list(stop.value)

    def _points(self, scores: Floats, case: int) -> Points:
        with np.errstate(over="ignore"):
            return Points(
                np.clip(self.joints[case].from_normal(scores.T), -_LARGEST, _LARGEST), case
            )

    def _margins(self, asks: Sequence[Ask]) -> list[Floats]:
        points = [self._points(ask.scores, ask.case) for ask in asks]
        found = self.runner.evaluate_each(self.study, points)
        for ask, each in zip(asks, found, strict=True):
            # For an area, a run that never lands has not failed.
            failures = (f for f in each.tally.failures if f.status != VOID or not self.table.area)
            moved = tuple(replace(f, position=f.position._replace(case=ask.case)) for f in failures)
            void = np.count_nonzero(each.status == VOID) if self.table.area else 0
            own = replace(each.tally, failed=each.tally.failed - int(void), failures=moved)
            self.tally, self.computed = self.tally.merge(own), self.computed + each.computed
            self.batches.append((each.batch, ask.stage, ask.case))
        return [self.event.margins(each.outputs, each.status) for each in found]

    def _remarks(self) -> list[str]:
        said, table = study_warnings(self.study.tables), self.study.tables.correlation
        gaussians = (each.gaussian for each in self.joints if each.linked)
        said += [*dict.fromkeys(x for each in gaussians for x in each.impossible + each.limited)][
            :10
        ]
        if table and table.pairs and table.method not in (None, "copula"):
            said.append(
                f'The inputs are tied by a Gaussian copula here, and not by "{table.method}".'
            )
        return said

    def _case(self, trials: Trials, found: Finding) -> RareCase:
        self.explored &= found.explored
        self.slopes.append(next((each.point.slope for each in found.regions), 0.0))
        value, doubts = found.probability, found.doubts
        if trials.failed:
            doubts += (_of_failed_runs(trials, found),)
        return RareCase(
            self.study.sampler.cases[trials.case].name,
            value,
            found.interval,
            None if found.relative_error is None else known(found.relative_error),
            -NormalDist().inv_cdf(value) if value and value < 1 else None,
            found.with_failed,
            found.first_order,
            tuple(self._region(trials.case, each) for each in found.regions),
            trials.runs,
            trials.failed,
            trials.spent,
            doubts,
        )

    def _region(self, case: int, region: Region) -> FailureRegion:
        point, sampler = region.point, self.study.sampler
        there = at_points(self.study, self._points(point.on_the_limit[None], case))[0].sampler
        given = Batch.start(there, Block(range(1), range(1), range(1))).given(0)
        shares = _importance(self.joints[case], region.direction)
        return FailureRegion(
            {name: given[name] for name in sampler.stored_names},
            dict(zip(sampler.random_names, shares.tolist(), strict=True)),
            region.share,
            list(self.event.sides)[point.side],
            float(np.linalg.norm(point.on_the_limit)),
            point.settled,
        )


def _importance(joint: Joint, direction: Floats) -> Floats:
    """Der Kiureghian's γ², which for independent inputs is α², and is the same in any order."""
    slopes = direction.copy()
    if joint.linked:
        slopes[joint.linked] = np.linalg.pinv(joint.factor).T @ direction[joint.linked]
    return np.asarray(slopes**2 / (slopes @ slopes or 1))


def _of_failed_runs(trials: Trials, found: Finding) -> str:
    said = f"{trials.failed:,} of {trials.runs:,} runs failed, or lack an output that has a limit. "
    if found.with_failed:
        return said + (
            f"If such runs are events, the probability is {found.with_failed[1]:.2g}; the top of "
            "the interval allows for that."
        )
    if found.interval and found.probability:
        return said + "They lay so far out that the final sample had none."
    return said + "They may be events, which the probability does not count."
