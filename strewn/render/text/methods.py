"""A comparison of designs and an optimum, for a person to read."""

from collections.abc import Iterator

from strewn.render.passages import Grid, Passage, as_text, figure, percent
from strewn.results.comparison import Compared, ComparedCase, Comparison, Effort
from strewn.results.optimum import Optimum

_NOISE = "noise"


def _runs(effort: Effort) -> str:
    repeats = f" × {effort.replicates:,}" if effort.replicates > 1 else ""
    failed = f" ({effort.failed:,} FAILED)" if effort.failed else ""
    return f"{effort.runs:,}{repeats}{failed}"


def _error(row: Compared, key: str, relative: bool = False) -> str:
    value, error = row.figures.get(key) or 0, row.error.get(key)
    if not error or (relative and value == error):
        return "-"
    text = f"{error / (value - error):+.2%}" if relative else figure(error, 2)
    return text if row.resolved[key] else _NOISE


def _output_rows(result: Comparison, case: ComparedCase) -> list[list[str]]:
    rows = [["output", "method", "runs", "mean", "error", "std", "error"]]
    rows[0] += ["probability", "error", "std error", "efficiency"]
    for name, designs in case.outputs.items():
        for i, (design, row) in enumerate(designs.items()):
            mean = [figure(row.figures["mean"], 4, row.figures["std"]), _error(row, "mean")]
            spread = [figure(row.figures["std"]), _error(row, "std", relative=True)]
            chance = [percent(row.figures.get("probability")), _error(row, "probability")]
            label = ["" if i else name, design, _runs(result.efforts[design])]
            rows.append(
                [*label, *mean, *spread, *chance, *(figure(x, 3) for x in row.scatter or ())]
            )
    return rows


def _ellipse_rows(case: ComparedCase) -> list[list[str]]:
    rows = [["ellipse by", "semi-major m", "error", "semi-minor m", "error", "azimuth"]]
    for design, row in case.ellipse.items():
        keys = "semi_major_m", "semi_minor_m"
        major, minor = ((figure(row.figures[k], 5), _error(row, k, relative=True)) for k in keys)
        rows.append([design, *major, *minor, f"{row.figures['azimuth_deg']:.2f}°"])
    return rows


def _notes(result: Comparison) -> Iterator[str]:
    if result.reference:
        yield f"Errors are differences from {result.reference}, the largest sample."
        yield f'"{_NOISE}" is a difference that its own error could explain.'
        yield from result.warnings
    if any(effort.replicates > 1 for effort in result.efforts.values()):
        yield "The standard error is that of one replicate's mean."
        yield "Efficiency is how many times more runs random sampling needs to match it."
    elif result.reference:
        yield "Give --replicates (50 or more) to measure a sample's error and efficiency."


def comparison_passages(result: Comparison) -> list[Passage]:
    case, count = result.cases[len(result.cases) // 2], len(result.cases)
    which = f"Case {case.name}, of {count:,}; --json has them all" * (count > 1)
    ellipses = [Grid(_ellipse_rows(case))] if case.ellipse else []
    return [Grid(_output_rows(result, case), 2, which), *ellipses, "\n".join(_notes(result))]


def comparison_text(result: Comparison) -> str:
    return as_text([result.title, *comparison_passages(result)])


def optimum_line(result: Optimum) -> str:
    state = "verified by sampling" if result.state == "verified" else "UNVERIFIED"
    return f"Optimum by {result.method}, {state}"


def optimum_passages(result: Optimum) -> list[Passage]:
    design = [["variable", "mean"], *([name, figure(x, 6)] for name, x in result.design.items())]
    limits = [["limit", "target", "estimated", "verified", "95% interval"]]
    for name, limit in result.limits.items():
        shares = (percent(each, 1) for each in (limit.target, limit.estimated, limit.verified))
        interval = " to ".join(percent(end, 1) for end in limit.interval or ()) or "-"
        limits.append([name, *shares, interval])
    runs = (
        f"Model runs: {result.model_runs:,} "
        f"({result.search_runs:,} in the search, {result.check_runs:,} in checks)"
    )
    found = Grid(design, caption=f"Objective {figure(result.objective, 6)}")
    return [found, *([Grid(limits)] if result.limits else []), runs]


def optimum_text(result: Optimum) -> str:
    return as_text([f"{result.title}\n{optimum_line(result)}".lstrip(), *optimum_passages(result)])
