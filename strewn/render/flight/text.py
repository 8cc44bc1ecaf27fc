"""Footprints and areas in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from strewn.render.passages import Grid, Passage, chance_text, figure, percent, shortened
from strewn.results.case_summary import CaseSummary
from strewn.tasks.estimators.probability import Probability
from strewn.tasks.flight.areas import AreaEstimator
from strewn.tasks.flight.ellipses import Ellipse, EllipseEstimator, Footprint, PlaneEllipse
from strewn.tasks.flight.sigma_ellipse import Interval

TABLE_HEADER = ("mean impact", "semi-major", "semi-minor", "azimuth", "holds")


def ellipses_of(case: CaseSummary) -> tuple[Ellipse, ...]:
    return case.found(EllipseEstimator).ellipses


def areas_of(case: CaseSummary) -> Mapping[str, Probability]:
    return case.found(AreaEstimator).by_area


def position(latitude: float, longitude: float, places: int = 5) -> str:
    north, east = "S" if latitude < 0 else "N", "W" if longitude < 0 else "E"
    return f"{abs(latitude):.{places}f}°{north} {abs(longitude):.{places}f}°{east}"


def length(metres: float) -> str:
    return f"{figure(metres / 1000)} km" if metres >= 1000 else f"{figure(metres)} m"


def size_label(ellipse: Ellipse | PlaneEllipse) -> str:
    return f"{100 * ellipse.contain:.6g}% of runs" if ellipse.contain else f"{ellipse.sigma:.3g}σ"


def _reach(value: float, interval: Interval | None) -> str:
    return (
        f"±{max(value - interval[0], interval[1] - value) / value:.1%}"
        if interval and value
        else "-"
    )


def _ellipse_grids(footprint: Footprint) -> list[Grid]:
    header = ["ellipse", "semi-major", "semi-minor", "azimuth", "holds if normal", "holds of runs"]
    tables: dict[str, list[list[str]]] = {}
    for mapped, planar in footprint.each:
        if mapped:
            each, sizes = (
                cast(Ellipse | PlaneEllipse, mapped),
                (mapped.semi_major_m, mapped.semi_minor_m),
            )
            axes, caption = map(length, sizes), f"Centre {position(*mapped.centre)}"
        elif planar:
            each, sizes = planar, (planar.semi_major, planar.semi_minor)
            axes, caption = map(figure, sizes), "Centre"
        if planar:
            centre = zip(planar.of, planar.centre, strict=True)
            caption += " at " + ", ".join(
                f"{name} = {figure(x, 4, planar.semi_minor)}" for name, x in centre
            )
        shares = percent(each.probability), percent(each.contained)
        reach = " ".join(map(_reach, sizes, (each.semi_major_interval, each.semi_minor_interval)))
        row = [
            size_label(each),
            *axes,
            f"{each.azimuth_deg:.2f}°",
            *shares,
            reach.replace("- -", "-"),
        ]
        tables.setdefault(caption, [[*header, "axes, at 95%"]]).append(row)
    return [Grid(rows, caption=caption) for caption, rows in tables.items()]


def footprint_passages(case: CaseSummary) -> list[Passage]:
    grids = _ellipse_grids(case.found(EllipseEstimator))
    areas = areas_of(case)
    likeliest = sorted(
        (-each.value, name) for name, each in areas.items() if each.value is not None
    )
    lines = [f"P(impact in {name}) = {chance_text(areas[name], True)}" for _, name in likeliest]
    return [*grids, *shortened(lines, "areas")]


def worst_footprint_lines(cases: Sequence[CaseSummary]) -> Iterator[str]:
    """The largest footprint, and the likeliest impact in each area."""
    if landed := [(found[0], case.name) for case in cases if (found := ellipses_of(case))]:
        ellipse, case = max(landed, key=lambda pair: pair[0].semi_major_m)
        axes = f"{length(ellipse.semi_major_m)} by {length(ellipse.semi_minor_m)}"
        yield f"Longest ellipse ({size_label(ellipse)}): semi-axes {axes}, in case {case}"
    for area in areas_of(cases[0]):
        chances = [(areas_of(each)[area], each.name) for each in cases]
        if chances := [pair for pair in chances if pair[0].value is not None]:
            chance, case = max(chances, key=lambda pair: (pair[0].value, pair[0].interval))
            where = f"in case {case}" if chance.value else "in any case"
            yield f"Highest P(impact in {area}), {where}: {chance_text(chance)}"


def table_cells(case: CaseSummary) -> list[str]:
    for each in ellipses_of(case):
        axes = length(each.semi_major_m), length(each.semi_minor_m)
        return [
            position(*each.centre, 3),
            *axes,
            f"{each.azimuth_deg:.1f}°",
            percent(each.contained),
        ]
    return ["-"] * len(TABLE_HEADER)
