"""The search for the best design, and its checks by sampling."""

import logging
from collections.abc import Mapping
from typing import ClassVar

from strewn.cluster.errors import SweepError
from strewn.methods.optimize.constraints import (
    Verdict,
    default_check_runs,
    moments_of,
    rare_check_runs,
)
from strewn.methods.optimize.evaluator import Evaluator, described
from strewn.methods.optimize.problem import Problem
from strewn.methods.optimize.search import Search
from strewn.results.case_summary import OutputSummary
from strewn.results.optimum import CheckedLimit, Optimum
from strewn.results.summary import Summary
from strewn.study.fields import located
from strewn.study.study import Study
from strewn.sweeps.runner import Runner
from strewn.tasks.arrays import Floats
from strewn.tasks.estimators.base import known
from strewn.tasks.estimators.probability import BEYOND_THE_SHAPE

log = logging.getLogger(__name__)


_MOST_CHECKS = 12
_FOR_MOMENTS = 4096  # runs, where `rare` checks every limit


class Optimize:
    name: ClassVar[str] = "optimize"

    def run(self, study: Study, runner: Runner) -> Optimum:
        with located(study.file):
            problem = Problem.of(study.tables)
            if (outputs := study.experiment.model.outputs) is not None:
                problem.check_outputs([*outputs, *study.tables.outputs])
        evaluator = Evaluator(study.with_design(standard_error={}), problem, runner)
        result, latest = _checked_optimum(Search(evaluator)), evaluator.latest
        runner.record(result, last_sweep=latest.get("check", latest["search"]))
        for warning in result.warnings:
            log.warning("%s", warning)
        return result


def _checked_optimum(search: Search) -> Optimum:
    problem, evaluator = search.problem, search.evaluator
    table = evaluator.study.tables.optimize
    asked = table.check_runs if table else None
    strict = {each: runs for each in problem.constraints if (runs := rare_check_runs(each, asked))}
    plain = tuple(each for each in problem.constraints if each not in strict)
    runs = default_check_runs(plain) if asked is None else asked
    point = search.run(problem.start)
    if not runs:
        return _result(search, point, None, [])
    for check in range(1, _MOST_CHECKS + 1):
        sampled = evaluator.sampled(point, runs if plain or not strict else min(runs, _FOR_MOMENTS))
        verdicts = [
            Verdict.of_search(
                each,
                *evaluator.searched(point, each.output, strict[each]),
                moments_of(sampled[each.output]),
            )
            if each in strict
            else Verdict.of(each, sampled[each.output])
            for each in problem.constraints
        ]
        chances = {verdict.constraint.output: verdict.probability for verdict in verdicts}
        search.note_check(chances)
        log.info("check %d: %s", check, described(chances) or "done")
        if not search.correct(point, verdicts):
            break
        if check == _MOST_CHECKS:
            search.converged = False
            break
        point = search.run(point)
    for verdict in (verdict for verdict in verdicts if verdict.broken):
        raise SweepError(
            f"no design was found that meets {verdict.constraint.output}: after {check} checks, "
            f"sampling gives {verdict.probability:.6g} at {described(problem.design(point))}, and "
            f'it needs {verdict.constraint.target:g}. Try method = "factorial" with levels = 5'
        )
    return _result(search, point, sampled, verdicts)


def _result(
    search: Search,
    point: Floats,
    sampled: Mapping[str, OutputSummary] | None,
    verdicts: list[Verdict],
) -> Optimum:
    problem, evaluator = search.problem, search.evaluator
    chances, found = search.chances(point), {each.constraint.output: each for each in verdicts}
    limits = {}
    for constraint in problem.constraints:
        each = found.get(name := constraint.output)
        checked = (each.probability, (each.low, each.high)) if each else (None, None)
        limits[name] = CheckedLimit(constraint.target, chances[name], *checked)
    warnings = [text for summary in evaluator.summaries.values() for text in _lasting(summary)]
    warnings += (text for verdict in verdicts for text in verdict.doubts)
    doubtful = [name for name, verdict in found.items() if verdict.doubts or not verdict.met]
    if sampled is None:
        warnings.append("The result is unverified: a moment method's probability can be far out.")
    elif doubtful:
        names = ", ".join(doubtful)
        warnings.append(
            f"The result is unverified: the check cannot confirm {names}; raise check_runs."
        )
    if not search.converged:
        warnings.append("The search stopped before it settled, so a better design may exist.")
    moments = {k: moments_of(each) for k, each in (sampled or evaluator.outputs(point)).items()}
    return Optimum(
        title=evaluator.study.tables.title,
        state="unverified" if sampled is None or doubtful else "verified",
        method=evaluator.study.tables.design.method,
        design=problem.design(point),
        objective=known(problem.objective(point, moments)),
        limits=limits,
        model_runs=evaluator.runs(""),
        search_runs=evaluator.runs("search"),
        check_runs=evaluator.runs("check"),
        computed_chunks=sum(summary.chunks.computed for summary in evaluator.summaries.values()),
        path=tuple(search.path),
        warnings=tuple(dict.fromkeys(warnings))[-10:],
    )


def _lasting(summary: Summary) -> list[str]:
    """A search passes through designs far from every limit, and the check judges its shapes."""
    (case,) = summary.cases
    passing = BEYOND_THE_SHAPE in case.doubts and case.sentence(BEYOND_THE_SHAPE)
    return [text for text in summary.warnings if text != passing]
