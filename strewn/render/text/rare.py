"""A rare event's probability, and where it comes from."""

from strewn.render.passages import Grid, Passage, as_text, figure, one_in, some_of
from strewn.render.text.summary import failed_text, failure_passages, store_line
from strewn.results.rare import FailureRegion, RareCase, RareResult
from strewn.tasks.runs.failures import Given

_MOST_REGIONS = 5
_MOST_INPUTS = 8
_MOST_CASES = 20
_METHODS = {
    "auto": "exploration and importance sampling",
    "importance": "importance sampling about FORM's points",
    "subset": "subset simulation",
    "form": "FORM and SORM",
}
_STAGES = {
    "subset": "in subset simulation",
    "search": "in a wide search",
    "form": "to find likeliest points",
    "sorm": "for curvatures",
    "adapt": "to shape the density",
    "sample": "in the final sample",
    "repeat": "repeated",
}


def rare_line(result: RareResult) -> str:
    failed = failed_text(result.failed)
    return f"By {_METHODS[result.method]}: {result.model_runs:,} runs, seed {result.seed}, {failed}"


def _interval(case: RareCase) -> str:
    return " to ".join(f"{end:.3g}" for end in case.interval or ()) or "-"


def _answer(event: str, case: RareCase) -> str:
    if case.probability is None:
        return f"P({event}) is NOT KNOWN"
    if not case.probability and case.interval:
        return f"P({event}): no failure found; under {case.interval[1]:.2g} with 97.5% confidence"
    lines = [f"P({event}) = {one_in(case.probability)}"]
    if case.interval:
        lines[0] += f", 95% interval {_interval(case)}"
    if case.probability_with_failed:
        lines.append(f"counting failed runs as events: {case.probability_with_failed[1]:.3g}")
    if case.form_probability is not None:
        lines.append(f"{case.form_probability:.3g} by FORM alone; neither has an error bar")
    lines += [f"reliability index {case.reliability_index:.3g}"] if case.reliability_index else []
    return "\n  ".join(lines)


def _value(given: Given) -> str:
    return str(given) if isinstance(given, str | bool) else figure(given, 5)


def _region(number: int, region: FailureRegion) -> Grid:
    names = sorted(region.importance, key=lambda name: -region.importance[name])[:_MOST_INPUTS]
    names = [name for name in names if region.importance[name] >= 0.001] or names
    rows = [[k, _value(region.inputs[k]), f"{region.importance[k]:.1%}"] for k in names]
    caption = f"Region {number}, {region.share:.1%} of the probability: {region.limit}"
    caption += f", {region.distance:.3g}σ out"
    where = "most likely point" if region.settled else "likeliest point seen"
    return Grid([["input", where, "importance"], *rows], caption=caption)


def rare_passages(result: RareResult, case: RareCase | None = None) -> list[Passage]:
    """With this case in detail, or else the worst."""
    shown, passages = case or result.worst, list[Passage]()
    if len(result.cases) > 1:
        ranked = sorted(
            result.cases, key=lambda each: (each.probability is not None, -(each.probability or 0))
        )
        rows = [
            [
                each.name,
                figure(each.probability, 3),
                _interval(each),
                figure(each.reliability_index, 3),
            ]
            for each in result.cases
            if each in ranked[:_MOST_CASES]
        ]
        caption = some_of(len(rows), len(ranked), "cases, the likeliest")
        passages.append(Grid([["case", "probability", "95% interval", "index"], *rows], 1, caption))
    name = f"Case {shown.name}: " * (len(result.cases) > 1)
    regions = shown.design_points[:_MOST_REGIONS]
    passages += [name + _answer(result.event, shown), *map(_region, range(1, 9), regions)]
    if rest := shown.design_points[_MOST_REGIONS:]:
        share = sum(each.share for each in rest)
        passages.append(f"{len(rest)} more points stand for the other {share:.0%} (see --json).")
    passages += failure_passages(
        result.failures, lambda run: f"in case {result.cases[run.case].name}" if name else ""
    )
    stages = ", ".join(f"{runs:,} {_STAGES[stage]}" for stage, runs in shown.stages.items())
    return [*passages, f"Runs: {stages}"]


def rare_text(result: RareResult, store: str) -> str:
    *passages, runs = rare_passages(result)
    where = f"{runs}\n" + store_line(store, f"{result.computed_runs:,} runs computed")
    return as_text([f"{result.title}\n{rare_line(result)}".lstrip(), *passages, where])
