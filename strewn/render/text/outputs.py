"""One case's figures."""

from collections.abc import Mapping

from strewn.render.flight.text import footprint_passages
from strewn.render.passages import (
    MOST_ROWS,
    Grid,
    Passage,
    chance_text,
    exactly,
    failure_text,
    figure,
    shortened,
    some_of,
)
from strewn.results.case_summary import CaseSummary, OutputSummary
from strewn.tasks.errors import listed
from strewn.tasks.estimators.curves import CurveEstimator, Envelope
from strewn.tasks.estimators.gradients import Derivatives
from strewn.tasks.estimators.indices import NOT_ASKED
from strewn.tasks.estimators.joint_yield import YieldEstimator
from strewn.tasks.estimators.probability import Reliability
from strewn.tasks.estimators.variables import Limit

Outputs = Mapping[str, OutputSummary]
_MOST_INDICES = 8
_CLEAR = 3  # standard errors; a table of many figures would pass noise at 2


def event_text(output: OutputSummary) -> str:
    limit = output.reliability.limit if output.reliability else Limit(None, None)
    low = "" if limit.min is None else f"{exactly(limit.min)} ≤ "
    return low + output.variable.name + ("" if limit.max is None else f" ≤ {exactly(limit.max)}")


def _limit_text(output: OutputSummary, chance: Reliability) -> str:
    line = f"P({event_text(output)}) = {chance_text(chance, with_failed=True)}"
    if output.count:
        line = line.replace("counting failed runs", "counting runs without it")
    if output.shape and output.shape.distribution:
        line += f", if it is {output.shape.distribution}"
    line += failure_text(chance)
    if target := chance.limit.reliability:
        line += f"\n  target {100 * target:.12g}%"
        if chance.interval:
            ends = [*chance.interval, *(chance.with_failed or ())]
            missed = "MISSED" if max(ends) < target else "too close to tell"
            line += f": {'met' if min(ends) >= target else missed}"
    return line


def answer_passages(case: CaseSummary) -> list[Passage]:
    """The footprint and the probabilities, which are what the study asked for."""
    if case.note:
        return [f"There are no statistics: {case.note}.", *footprint_passages(case)]
    limits = [
        _limit_text(each, each.reliability) for each in case.outputs.values() if each.reliability
    ]
    return [*footprint_passages(case), *yield_lines(case), *shortened(limits, "limits")]


def yield_lines(case: CaseSummary) -> list[str]:
    if not (found := case.found(YieldEstimator)) or found.chance.value is None:
        return []
    chance = chance_text(found.chance, with_failed=True)
    return [f"Yield, P(all limits hold) = {chance}{failure_text(found.chance)}"]


def curves_of(case: CaseSummary) -> Mapping[str, Envelope]:
    return found.by_curve if (found := case.found(CurveEstimator)) else {}


def curve_passages(case: CaseSummary) -> list[Passage]:
    if not curves_of(case):
        return []
    rows = [["curve", "unit", "along", "points", "lowest mean", "highest mean", "largest std"]]
    for name, each in curves_of(case).items():
        means, stds = ([x for x in part if x is not None] for part in (each.mean, each.std))
        along = f"{each.axis}, {figure(each.at[0])} to {figure(each.at[-1])} {each.axis_unit or ''}"
        figures = min(means, default=None), max(means, default=None), max(stds, default=None)
        rows.append(
            [name, each.unit or "-", along.strip(), f"{len(each.at):,}", *map(figure, figures)]
        )
    return [Grid(rows, 3)]


def statistics_passages(outputs: Outputs) -> list[Passage]:
    if not outputs:
        return []
    moments = [["output", "mean", "std error", "std", "skewness", "kurtosis", "unit", "runs"]]
    levels = next(iter(outputs.values())).quantiles.by_level
    ranges = [["output", "min", *(f"{100 * level:.10g}%" for level in levels), "max"]]
    for name, output in outputs.items():
        mean, spread = output.mean, output.dispersion
        centre = figure(mean.value, 6, spread.std), figure(mean.standard_error, 2)
        shape = (
            "-" if x is None else f"{round(x, 3) + 0.0:.3f}"
            for x in (spread.skewness, spread.kurtosis)
        )
        more = output.variable.unit or "-", f"{output.count.runs:,}" if output.count else "-"
        moments.append([name, *centre, figure(spread.std), *shape, *more])
        values = [spread.min, *output.quantiles.by_level.values(), spread.max]
        ranges.append([name, *(figure(value, 5, spread.std) for value in values)])
    by_level = Grid(ranges if len(levels) <= 7 else list(map(list, zip(*ranges, strict=True))))
    return [Grid(moments), *([by_level] if len(by_level.rows[0]) > 1 else [])]


def _with_error(value: float | None, error: float | None) -> str:
    if value is None:
        return "-"
    if error is None:
        return "?"
    if not error:
        return figure(value, 2)
    shown = figure(value, 2, 10 * error) if abs(value) > _CLEAR * error else "?"
    return f"{shown} ± {figure(error, 2)}"


def _derivative_cells(by: Derivatives, has_errors: bool) -> list[str]:
    values = [by.mean, by.std, by.probability]
    if has_errors:
        return list(map(_with_error, values, [by.mean_error, by.std_error, by.probability_error]))
    if by.mean and by.std and abs(by.std / by.mean) < 1e-12:
        values[1] = 0.0  # only rounding
    return list(map(figure, values))


def gradient_passages(outputs: Outputs) -> list[Passage]:
    """Where there is a limit to design for, or so few runs that they are the point."""
    rows = []
    for name, output in outputs.items():
        if (
            (gradient := output.gradient)
            and gradient.by_input
            and (output.shape or output.reliability)
        ):
            found = ((source, by) for source, by in gradient.by_input.items() if by)
            for i, (source, by) in enumerate(found):
                rows.append(
                    ["" if i else name, source, *_derivative_cells(by, gradient.has_errors)]
                )
    shown = rows[:MOST_ROWS]
    notes = [some_of(len(shown), len(rows), "rows of derivatives")]
    if any(output.gradient and output.gradient.has_errors for output in outputs.values()):
        lost = any("?" in cell for row in shown for cell in row[2:])
        notes.append("With standard errors as for independent runs" + '; "?" is noise' * lost)
    header = ["derivative of", "by the mean of", "mean", "std", "probability"]
    return [Grid([header, *shown], 2, ". ".join(filter(None, notes)))] if rows else []


def share_passages(outputs: Outputs) -> list[Passage]:
    found = {name: output.shares for name, output in outputs.items() if output.shares}
    if not (first := next(iter(found.values()), None)):
        return []
    note: list[Passage] = [first.note] if first.note else []
    if not first.by_input:
        return note
    columns = [["share of variance", *first.by_input, "(interactions)"]]
    for name, each in found.items():
        shares = [*(each.by_input or {}).values(), each.residual]
        columns.append([name, *("-" if share is None else f"{share:.1%}" for share in shares)])
    return [Grid(list(map(list, zip(*columns, strict=True)))), *note]


def _with_reach(share: float, interval: tuple[float, float]) -> str:
    reach = max(share - interval[0], interval[1] - share)
    return f"{share:.1%}" + f" ± {100 * reach:.1f}" * (reach >= 0.0005)


def index_passages(outputs: Outputs) -> list[Passage]:
    """The inputs that matter, and why an output has none."""
    rows, notes, sources = list[list[str]](), dict[str, list[str]](), set[str | None]()
    for name, output in outputs.items():
        if (
            not (found := output.indices)
            or found == NOT_ASKED
            or output.shape
            or not output.dispersion.std
        ):
            continue
        if found.note:
            notes.setdefault(found.note, []).append(name)
        ranked = sorted((found.by_input or {}).items(), key=lambda pair: -pair[1].total)
        for i, (source, each) in enumerate(ranked[:_MOST_INDICES] if ranked[1:] else ()):
            if each.total >= 0.005 or each.total_interval[1] >= 0.05:
                alone = _with_reach(each.first, each.first_interval)
                rows.append(
                    ["" if i else name, source, alone, _with_reach(each.total, each.total_interval)]
                )
                sources.add(found.source)
    how = "by Saltelli's design" if "saltelli" in sources else "from a polynomial fit"
    caption = f"Sobol indices {how}, with 95% intervals; --json has every input"
    header = ["variance of", "from", "alone", "in all"]
    said = [f"Sobol indices of {listed(names, 5)}. {note}" for note, names in notes.items()]
    return [*([Grid([header, *rows[:MOST_ROWS]], 2, caption)] if rows else []), "\n".join(said[:5])]
