"""A launch's risk in words."""

import math
from collections.abc import Iterator

from strewn.render.flight.text import position
from strewn.render.passages import Grid, Passage, figure, percent, some_of
from strewn.results.flight.risk import Highest, Risk

_AREAS = {
    "angled": "Casualty areas allow for the angle of impact and a slide.",
    "nasa": "Casualty areas are NASA-STD-8719.14's, which has no angle of impact and no slide.",
    "given": "Casualty areas are the study's own.",
}


def _small(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}" if value else "0"


def _beside(limit: float | None, low: float, high: float) -> str:
    if limit is None:
        return ""
    side = "ABOVE" if low > limit else "below" if high < limit else "its interval SPANS"
    return f"\n  {side} the study's limit of {_small(limit)}"


def _at(highest: Highest) -> str:
    return f"{_small(highest.max)} at {position(highest.latitude, highest.longitude, 3)}"


def risk_lead(risk: Risk) -> list[Passage]:
    lines = ["Expected casualties: not known; see the warnings"] * bool(
        risk.doubts and not risk.cases
    )
    if (total := risk.expected_casualties) is not None:
        low, high = risk.interval or (0, math.inf)
        interval = f", 95% interval {_small(low)} to {_small(high)}" * bool(risk.interval)
        limit = risk.limits.get("expected_casualties")
        lines.append(f"Expected casualties: {_small(total)}{interval}{_beside(limit, low, high)}")
    elif risk.cases:
        lines.append("Expected casualties: not known, for want of a population")
    if peak := risk.individual:
        limit, populated = risk.limits.get("individual"), peak.populated
        shown: list[tuple[str, Highest]] = [("Highest individual risk", peak)]
        if populated and populated.max < peak.max:
            shown = [
                ("Highest individual risk where people live", populated),
                ("Highest anywhere", peak),
            ]
        lines += (f"{k}: {_at(x)}{_beside(limit, x.max, x.max)}" for k, x in shown)
    if risk.ship:
        lines.append(f"Highest chance that a ship is hit: {_at(risk.ship)}")
    return ["\n".join(lines)]


def risk_caveat(risk: Risk) -> str:
    return (
        f"This is the risk from falling debris alone. It leaves out {risk.left_out},\n"
        "and so does not show that a launch meets any rule."
    )


def contour_table(risk: Risk) -> list[Passage]:
    rows = [
        [each.name, figure(each.area_m2 / 1e6), "yes" if each.supported else "NO"]
        for each in risk.contours
    ]
    return [Grid([["contour", "km² inside", "supported by the runs"], *rows])] * bool(rows)


def risk_breakdown(risk: Risk, most_cases: int) -> Iterator[Passage]:
    def part(casualties: float | None) -> list[str]:
        total = risk.expected_casualties
        return [
            _small(casualties),
            percent(min(casualties / total, 1)) if casualties and total else "-",
        ]

    if len(risk.cases) > 1:
        worst = sorted(risk.cases, key=lambda case: -(case.expected_casualties or 0))[:most_cases]
        rows = [
            [
                x.name,
                *part(x.expected_casualties),
                f"{x.hits:,}" if risk.population else "-",
                figure(x.casualty_area, 3),
            ]
            for x in worst
        ]
        header = ["case", "casualties", "share", "hits", "casualty area (m²)"]
        yield Grid([header, *rows], caption=some_of(len(rows), len(risk.cases), "cases"))
    if risk.periods:
        rows = [
            [
                f"{x.start:g} to {x.end:g}",
                _small(x.probability),
                *part(x.expected_casualties),
                _small(x.given_failure),
            ]
            for x in risk.periods
        ]
        yield Grid(
            [["failure time", "its chance", "casualties", "share", "given a failure"], *rows]
        )
    if risk.places:
        rows = [
            [
                f"{rank} {x.name or ''}",
                position(x.latitude, x.longitude, 2),
                *part(x.expected_casualties),
                f"{x.hits:,}",
            ]
            for rank, x in enumerate(risk.places, 1)
        ]
        yield Grid([["place", "at", "casualties", "share", "hits"], *rows], left=2)
    if risk.cases:
        yield "\n".join(_notes(risk))


def _notes(risk: Risk) -> Iterator[str]:
    yield f"The chance of a failure, over all modes, is {figure(risk.failure_probability)}."
    yield _AREAS[risk.casualty_area]
    if (population := risk.population) and population.file:
        people = "" if population.people is None else f" has {population.people:,.0f} people, and"
        yield (
            f"{population.file}{people} leaves {percent(risk.outside_population)} of the impacts "
            f"beyond it and {percent(risk.no_data)} on no data."
        )
    if risk.interval_from == "guide":
        yield "The interval takes the runs as independent. Four replicates or more measure it."
