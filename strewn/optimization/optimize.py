"""The public `optimize`."""

import logging
import os
from typing import Any

from strewn.analysis.summary import strict
from strewn.analysis.weighted_case import BEYOND_THE_SHAPE
from strewn.cluster.errors import SweepError
from strewn.clusters import ClientOrAddress, ClusterFile, choose_backend
from strewn.optimization.checking import Finding, correct, default_check_runs
from strewn.optimization.evaluator import Evaluator, described, moments_of
from strewn.optimization.problem import Problem
from strewn.optimization.search import Search
from strewn.runner import Runner, checked_options
from strewn.storage.creation import holds_store
from strewn.storage.files import locate
from strewn.storage.inner import save_note
from strewn.study.fields import located
from strewn.study.study import Study
from strewn.tasks.arrays import Floats

log = logging.getLogger(__name__)

Json = dict[str, Any]

_MOST_CHECKS = 12


def optimize(
    study: Study,
    store: str | os.PathLike[str],
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Json:
    """Find the inputs' means that minimise the study's objective while its limits hold.

    The search uses the study's design method, and sampling then checks and corrects it. Every
    sweep is kept inside `store`, so calling this again resumes. An infeasible problem raises
    `SweepError`.
    """
    location = locate(store)
    with Runner(study, choose_backend(client, workers, cluster), progress) as runner:
        with located(study._file):
            problem = Problem.of(study._tables)
            if (outputs := study._experiment.model.outputs) is not None:
                problem.check_outputs([*outputs, *study._tables.outputs])
        holds_store(location)
        search = Search(
            Evaluator(
                study.with_design(standard_error={}),
                problem,
                runner,
                location,
                checked_options(chunk_size, overwrite),
            )
        )
        result = _checked_optimum(search)
    latest = search.evaluator.latest
    note = {"study": study._tables.to_json(), "last_sweep": latest.get("check", latest["search"])}
    save_note(location, "optimize", note | result)
    for warning in result["warnings"]:
        log.warning("%s", warning)
    return result


def _checked_optimum(search: Search) -> Json:
    problem, evaluator = search.problem, search.evaluator
    table = evaluator.study._tables.optimize
    runs = table.check_runs if table else None
    runs = default_check_runs(problem.constraints) if runs is None else runs
    point = search.run(problem.start)
    if not runs:
        return _result(search, point, None, [])
    for check in range(1, _MOST_CHECKS + 1):
        sampled = evaluator.sampled(point, runs)
        findings = [Finding.of(each, sampled[each.output]) for each in problem.constraints]
        chances = {finding.constraint.output: finding.probability for finding in findings}
        search.path[-1]["verified"] = chances
        log.info("check %d: %s", check, described(chances) or "done")
        if check == _MOST_CHECKS or not correct(search, point, findings):
            break
        point = search.run(point)
    for finding in (finding for finding in findings if finding.broken):
        raise SweepError(
            f"no design was found that meets {finding.constraint.output}: after {check} checks, "
            f"sampling gives {finding.probability:.6g} at {described(problem.design(point))}, and "
            f'it needs {finding.constraint.target:g}. Try method = "factorial" with levels = 5'
        )
    return _result(search, point, sampled, findings)


def _result(search: Search, point: Floats, sampled: Json | None, findings: list[Finding]) -> Json:
    problem, evaluator = search.problem, search.evaluator
    estimated, found = evaluator.outputs(point), {each.constraint.output: each for each in findings}
    limits = {}
    for constraint in problem.constraints:
        finding = found.get(constraint.output)
        limits[constraint.output] = {
            "target": constraint.target,
            "estimated": estimated[constraint.output]["probability"],
            "verified": finding.probability if finding else None,
            "interval": [finding.low, finding.high] if finding else None,
        }
    # A search passes through designs far from every limit, and the check judges its fitted shapes.
    said = (text for summary in evaluator.summaries.values() for text in summary["warnings"])
    warnings = [text for text in said if not text.endswith(BEYOND_THE_SHAPE.format(""))]
    doubtful = [name for name, finding in found.items() if not finding.met]
    if sampled is None:
        warnings.append("The result is unverified: a moment method's probability can be far out.")
    elif doubtful:
        names = ", ".join(doubtful)
        warnings.append(
            f"The result is unverified: the check cannot confirm {names}; raise check_runs."
        )
    if not search.converged:
        warnings.append("The search stopped before it settled, so a better design may exist.")
    moments = {name: moments_of(entry) for name, entry in (sampled or estimated).items()}
    result = {
        "title": evaluator.study._tables.title,
        "state": "unverified" if sampled is None or doubtful else "verified",
        "method": evaluator.study._tables.design.method,
        "design": problem.design(point),
        "objective": problem.objective(point, moments),
        "limits": limits,
        "model_runs": evaluator.runs(""),
        "search_runs": evaluator.runs("search"),
        "check_runs": evaluator.runs("check"),
        "computed_chunks": sum(s["chunks"]["computed"] for s in evaluator.summaries.values()),
        "path": search.path,
        "warnings": list(dict.fromkeys(warnings))[-10:],
    }
    return dict(strict(result))
