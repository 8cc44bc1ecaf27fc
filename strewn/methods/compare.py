"""One study under several designs, each judged against the largest sample."""

import logging
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from strewn.results.case_summary import CaseSummary, OutputSummary
from strewn.results.comparison import Compared, ComparedCase, Comparison, Effort, Figures
from strewn.results.summary import Summary
from strewn.study.fields import choice, located
from strewn.study.study import Study
from strewn.sweeps.runner import Runner
from strewn.tasks.errors import StudyError
from strewn.tasks.estimators.mean import Mean
from strewn.tasks.flight.ellipses import EllipseEstimator
from strewn.tasks.registry import DESIGNS

log = logging.getLogger(__name__)

_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Compare:
    name: ClassVar[str] = "compare"
    designs: Sequence[str] | str

    def run(self, study: Study, runner: Runner) -> Comparison:
        variants = {}
        for design in design_names(self.designs):
            with located(design):
                variants[design] = study.with_design(method=design, standard_error={})
        sweeps = {design: runner.open(variant, design) for design, variant in variants.items()}
        summaries = {design: runner.complete(sweep) for design, sweep in sweeps.items()}
        runner.record(result := _comparison(summaries))
        said = [f"{k}: {text}" for k, summary in summaries.items() for text in summary.warnings]
        for warning in (*said, *result.warnings):
            log.warning("%s", warning)
        return result


def design_names(given: Sequence[str] | str) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given
    with located("methods"):
        if not (names := [choice(word, DESIGNS, "method") for word in words if word != ""]):
            raise StudyError("name at least one")
    return list(dict.fromkeys(names))


def _comparison(summaries: Mapping[str, Summary]) -> Comparison:
    efforts = {k: Effort(each.runs, each.replicates, each.failed) for k, each in summaries.items()}
    # Of samples of one size, the registry lists the more even ones later.
    sampled = [
        name for name in reversed(DESIGNS) if name in summaries and not summaries[name].weighted
    ]
    sizes = {name: sum(case.sampled for case in summaries[name].cases) for name in sampled}
    reference = max(sampled, key=sizes.__getitem__, default=None)
    first, cases, blind = next(iter(summaries.values())), [], {}
    for i, case in enumerate(first.cases):
        by_design = {design: summary.cases[i] for design, summary in summaries.items()}
        theirs = by_design[reference] if reference else None
        outputs = {name: _output(name, by_design, theirs, efforts) for name in case.outputs}
        cases.append(ComparedCase(case.name, outputs, _ellipses(by_design, theirs)))
        for name, rows in outputs.items() if reference else ():
            row = rows[reference or ""]
            if row.figures.get("probability") is not None and row.error["probability"] is None:
                blind[name] = (
                    f"The reference, {reference}, has fewer than {_FEWEST_EVENTS} runs on one side "
                    f"of the limits of {name}, so it cannot judge the other methods' "
                    "probabilities. Give it more runs."
                )
    return Comparison(first.title, efforts, summaries, reference, cases, (*blind.values(),)[:10])


def _compared(
    mine: Figures, theirs: Figures, noise: Figures, **differences: Callable[[float, float], float]
) -> Compared:
    """`noise` is how far the reference's own figures may be out, where it can tell."""
    errors, resolved = dict[str, float | None].fromkeys(mine), dict.fromkeys(mine, False)
    for key, value in mine.items():
        if value is not None and (other := theirs.get(key)) is not None:
            error, allowed = differences.get(key, operator.sub)(value, other), noise.get(key)
            errors[key] = None if key == "probability" and allowed is None else error
            resolved[key] = allowed is not None and abs(error) > allowed
    return Compared(mine, errors, resolved)


def _figures(output: OutputSummary) -> Figures:
    chance = {"probability": output.reliability.value} if output.reliability else {}
    return {"mean": output.mean.value, "std": output.dispersion.std, **chance}


def _noise(output: OutputSummary, runs: int) -> Figures:
    noise, mean, chance = {}, output.mean, output.reliability
    if mean.interval and mean.value is not None:
        noise["mean"] = max(abs(end - mean.value) for end in mean.interval)
        excess = max((output.dispersion.kurtosis or 1) - 1, 0)
        noise["std"] = (output.dispersion.std or 0) * math.sqrt(excess / runs)
    share = chance.value or 0 if chance else 0
    if chance and chance.interval and min(share, 1 - share) * runs > _FEWEST_EVENTS - 0.5:
        noise["probability"] = max(abs(end - share) for end in chance.interval)
    return noise


def _output(
    name: str,
    cases: Mapping[str, CaseSummary],
    reference: CaseSummary | None,
    efforts: Mapping[str, Effort],
) -> dict[str, Compared]:
    theirs = _figures(reference.outputs[name]) if reference else {}
    noise = _noise(reference.outputs[name], reference.succeeded) if reference else {}
    outputs, rows = {design: case.outputs[name] for design, case in cases.items()}, {}
    errors = {k: _replicate_error(each.mean, efforts[k].replicates) for k, each in outputs.items()}
    for design, output in outputs.items():
        # Where random sampling was not run, its error follows from the output's spread.
        plain = errors.get("random") or (output.dispersion.std or 0) / efforts[design].runs ** 0.5
        row = _compared(_figures(output), theirs, noise, mean=output.variable.difference)
        error = errors[design]
        rows[design] = replace(row, scatter=(error, (plain / error) ** 2 if error else None))
    return rows


def _replicate_error(mean: Mean, replicates: int) -> float | None:
    """The standard error of one replicate's mean, where it is really known."""
    if mean.source != "replicates":
        return mean.standard_error if mean.source == "independent" else None
    # They differ where replicates agree by chance.
    return max(mean.replicate_std or 0.0, (mean.standard_error or 0) * math.sqrt(replicates))


def _ellipses(
    cases: Mapping[str, CaseSummary], reference: CaseSummary | None
) -> dict[str, Compared]:
    theirs, noise = dict[str, float](), dict[str, float]()
    if reference and (found := reference.found(EllipseEstimator).ellipses):
        theirs, noise = found[0].axes, found[0].noise(reference.succeeded)
    return {
        design: _compared(
            found[0].axes, theirs, noise, azimuth_deg=lambda a, b: (a - b + 90) % 180 - 90
        )
        for design, case in cases.items()
        if (found := case.found(EllipseEstimator).ellipses)
    }
