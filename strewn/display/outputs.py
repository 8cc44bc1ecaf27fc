"""One case's figures."""

from strewn.display.blocks import Block, Json, Table, exactly, figure, percent, some_of

_MOST_ROWS = 30
_CLEAR = 3  # standard errors; a table of many figures would pass noise at 2


def position(latitude: float, longitude: float, places: int = 5) -> str:
    north, east = "S" if latitude < 0 else "N", "W" if longitude < 0 else "E"
    return f"{abs(latitude):.{places}f}°{north} {abs(longitude):.{places}f}°{east}"


def length(metres: float) -> str:
    return f"{figure(metres / 1000)} km" if metres >= 1000 else f"{figure(metres)} m"


def size_label(ellipse: Json) -> str:
    contain = ellipse.get("contain")
    return f"{100 * contain:.6g}% of runs" if contain else f"{ellipse['sigma']:.3g}σ"


def ellipse_blocks(ellipses: list[Json]) -> list[Block]:
    if not ellipses:
        return []
    rows = [["ellipse", "semi-major", "semi-minor", "azimuth", "holds if normal", "holds of runs"]]
    for ellipse in ellipses:
        axes = length(ellipse["semi_major_m"]), length(ellipse["semi_minor_m"])
        shares = percent(ellipse["probability"]), percent(ellipse["contained"])
        rows.append([size_label(ellipse), *axes, f"{ellipse['azimuth_deg']:.2f}°", *shares])
    centre = position(ellipses[0]["latitude"], ellipses[0]["longitude"])
    return [Table(rows, caption=f"Centre {centre}")]


def chance_text(entry: Json) -> str:
    """Where nothing was seen, the bound is the answer."""
    if entry["probability"] is None or not entry["interval"]:
        return percent(entry["probability"])
    low, high = entry["interval"]
    if entry["probability"] == 0:
        return f"none seen, under {percent(high)} with 97.5% confidence"
    extra = next((n for n in range(10) if percent(low, n) != percent(high, n)), 0)
    share, low, high = (percent(each, extra) for each in (entry["probability"], low, high))
    return f"{share}, 95% interval {low} to {high}"


def _with_failed(entry: Json) -> str:
    bounds = entry.get("probability_with_failed")
    return (
        f"\n  counting failed runs either way: {' to '.join(map(percent, bounds))}"
        if bounds
        else ""
    )


def area_blocks(areas: Json) -> list[Block]:
    known = sorted(
        (-each["probability"], name)
        for name, each in areas.items()
        if each["probability"] is not None
    )
    lines = [
        f"P(impact in {name}) = {chance_text(areas[name])}{_with_failed(areas[name])}"
        for _, name in known
    ]
    return shortened(lines, "areas")


def shortened(lines: list[str], what: str) -> list[Block]:
    rest = [f"and {len(lines) - _MOST_ROWS:,} more {what} (see --json)"] * (len(lines) > _MOST_ROWS)
    return ["\n".join(lines[:_MOST_ROWS] + rest)] if lines else []


def event_text(name: str, limits: Json) -> str:
    event = f"{exactly(limits['min'])} ≤ {name}" if "min" in limits else name
    return event + (f" ≤ {exactly(limits['max'])}" if "max" in limits else "")


def limit_text(name: str, output: Json) -> str:
    limits = output["limits"]
    line = f"P({event_text(name, limits)}) = {chance_text(output)}{_with_failed(output)}"
    line += f", if it is {output['distribution']}" if output.get("distribution") else ""
    if target := limits.get("reliability"):
        line += f"\n  target {100 * target:.12g}%"
        if output["interval"]:
            ends = [*output["interval"], *output.get("probability_with_failed", ())]
            missed = "MISSED" if max(ends) < target else "too close to tell"
            line += f": {'met' if min(ends) >= target else missed}"
    return line


def answer_blocks(case: Json) -> list[Block]:
    """The footprint and the probabilities, which are what the study asked for."""
    if case["note"]:
        return [f"There are no statistics: {case['note']}.", *area_blocks(case["areas"])]
    limits = [
        limit_text(name, output) for name, output in case["outputs"].items() if "limits" in output
    ]
    return [
        *ellipse_blocks(case["ellipses"]),
        *area_blocks(case["areas"]),
        *shortened(limits, "limits"),
    ]


def statistics_blocks(outputs: Json) -> list[Block]:
    moments = [["output", "mean", "std error", "std", "skewness", "kurtosis"]]
    levels = list(next(iter(outputs.values()))["quantiles"])
    ranges = [["output", "min", *(f"{100 * float(level):.10g}%" for level in levels), "max"]]
    for name, output in outputs.items():
        std, shape = output["std"], (output[key] for key in ("skewness", "kurtosis"))
        spread = figure(output["mean"], 6, std), figure(output["standard_error"], 2), figure(std)
        moments.append(
            [name, *spread, *("-" if x is None else f"{round(x, 3) + 0.0:.3f}" for x in shape)]
        )
        values = [output["min"], *output["quantiles"].values(), output["max"]]
        ranges.append([name, *(figure(value, 5, std) for value in values)])
    by_level = Table(ranges if len(levels) <= 7 else list(map(list, zip(*ranges, strict=True))))
    return [Table(moments), *([by_level] if len(by_level.rows[0]) > 1 else [])]


def _sampled_slope(value: float | None, error: float | None) -> str:
    if value is None:
        return "-"
    if error is None:
        return "?"
    if not error:
        return figure(value, 2)
    shown = figure(value, 2, 10 * error) if abs(value) > _CLEAR * error else "?"
    return f"{shown} ± {figure(error, 2)}"


def _slope_cells(output: Json, source: str) -> list[str]:
    keys = ("mean", "std", "probability")
    values = [output["sensitivity"][source].get(key) for key in keys]
    if errors := output.get("sensitivity_errors"):
        return list(map(_sampled_slope, values, map(errors[source].get, keys)))
    if values[0] and values[1] and abs(values[1] / values[0]) < 1e-12:
        values[1] = 0.0  # only rounding
    return list(map(figure, values))


def derivative_blocks(outputs: Json) -> list[Block]:
    """Where there is a limit to design for, or so few runs that they are the point."""
    rows = []
    for name, output in outputs.items():
        wanted = "distribution" in output or "limits" in output
        known = [key for key, slopes in (output.get("sensitivity") or {}).items() if slopes]
        for i, source in enumerate(known if wanted else ()):
            rows.append(["" if i else name, source, *_slope_cells(output, source)])
    shown = rows[:_MOST_ROWS]
    notes = [some_of(len(shown), len(rows), "rows of derivatives")]
    if any("sensitivity_errors" in output for output in outputs.values()):
        lost = any("?" in cell for row in shown for cell in row[2:])
        notes.append("With standard errors as for independent runs" + '; "?" is noise' * lost)
    header = ["derivative of", "by the mean of", "mean", "std", "probability"]
    return [Table([header, *shown], 2, ". ".join(filter(None, notes)))] if rows else []


def share_blocks(outputs: Json) -> list[Block]:
    if "anova" not in (first := next(iter(outputs.values()))):
        return []
    note: list[Block] = [first["anova_note"]] if first.get("anova_note") else []
    if not first["anova"]:
        return note
    columns = [["share of variance", *first["anova"], "(interactions)"]]
    for name, output in outputs.items():
        shares = [*output["anova"].values(), output["anova_residual"]]
        columns.append([name, *("-" if share is None else f"{share:.1%}" for share in shares)])
    return [Table(list(map(list, zip(*columns, strict=True)))), *note]
