"""Footprints and areas in words."""

from collections.abc import Iterator, Mapping, Sequence

from strewn.render.passages import Grid, Passage, chance_text, figure, percent, shortened
from strewn.results.case_summary import CaseSummary
from strewn.tasks.estimators.probability import Probability
from strewn.tasks.flight.areas import AreaEstimator
from strewn.tasks.flight.ellipses import Ellipse, EllipseEstimator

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


def size_label(ellipse: Ellipse) -> str:
    return f"{100 * ellipse.contain:.6g}% of runs" if ellipse.contain else f"{ellipse.sigma:.3g}σ"


def footprint_passages(case: CaseSummary) -> list[Passage]:
    rows = [["ellipse", "semi-major", "semi-minor", "azimuth", "holds if normal", "holds of runs"]]
    for each in (ellipses := ellipses_of(case)):
        axes = length(each.semi_major_m), length(each.semi_minor_m)
        shares = percent(each.probability), percent(each.contained)
        rows.append([size_label(each), *axes, f"{each.azimuth_deg:.2f}°", *shares])
    grids = [Grid(rows, caption=f"Centre {position(*each.centre)}") for each in ellipses[:1]]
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
