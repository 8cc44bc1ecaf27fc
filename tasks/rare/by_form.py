"""FORM and SORM alone, for a model whose runs are dear."""

import math
from itertools import combinations

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.doubts import (
    CHECK_IT,
    NOISY,
)
from strewn.tasks.rare.finding import Finding, Region
from strewn.tasks.rare.form import DesignPoint, curved, tangents
from strewn.tasks.rare.regions import design_points, from_the_origin
from strewn.tasks.rare.trials import FARTHEST, Budget, Search, Trials, in_step


def by_form(trials: Trials, budget: Budget) -> Search[Finding]:
    """FORM and SORM at each design point. They have no error bar, so their premises are probed."""
    dimension, doubts = trials.dimension, list[str]()
    points = yield from from_the_origin(trials, budget.most - min(budget.most // 4, 4 * dimension))
    if not points:
        why = (
            "its runs ran out"
            if trials.runs + 2 * dimension > budget.most / 2
            else "the limit is flat, noisy or out of reach"
        )
        return Finding(None, doubts=(f"FORM found no point of failure: {why}. {CHECK_IT}",))
    points, unchecked, noisy = yield from _looked_around(trials, points, budget.most)
    doubts += [f"{NOISY}, which FORM cannot allow for. {CHECK_IT}"] * noisy
    points = [each for each in points if each.index < max(points[0].index, 0) + 3]
    bounded = yield from _is_bounded(trials, points, budget.most)
    room = (budget.most - trials.runs) // len(points)
    shapes = yield from in_step([curved(trials, each, room) for each in points])
    chances = np.array(
        [each.first_order if each.second_order is None else each.second_order for each in shapes]
    )
    value, plane = _any_of(chances), _any_of(np.array([each.first_order for each in shapes]))
    counts = (chances > 0.02 * chances.max()).tolist()
    main = [
        pair for pair, kept in zip(zip(points, shapes, strict=True), counts, strict=True) if kept
    ]
    if bounded:
        doubts.append(
            f"A failure region ends soon after it starts, or the limit is noisy. {CHECK_IT}"
        )
    elif trials.lost or not all(point.settled and shape.smooth for point, shape in main):
        doubts.append(
            f"FORM did not settle on a smooth limit: it may be kinked or noisy. {CHECK_IT}"
        )
    elif any(shape.second_order is None for _, shape in main):
        doubts.append(
            f"This is FORM alone: the limit curves too much for SORM, or runs ran out. {CHECK_IT}"
        )
    elif not 1 / 3 < min(value, 1 - value + 1e-300) / (min(plane, 1 - plane) + 1e-300) < 3:
        doubts.append(f"The limit is strongly curved: FORM gives {plane:.2g}. {CHECK_IT}")
    if unchecked:
        doubts.append(f"There may be failure regions that FORM has not found. {CHECK_IT}")
    elif len(main) > len({point.side for point, _ in main}):
        doubts.append(
            f"One limit fails in several regions, and FORM may have missed some. {CHECK_IT}"
        )
    elif any(a.normal @ b.normal > 0.7 for (a, _), (b, _) in combinations(main, 2)):
        doubts.append(f"Failure regions overlap, and FORM counts what they share twice. {CHECK_IT}")
    shares = (chances / (chances.sum() or 1)).tolist()
    regions = [Region(each, share, each.normal) for each, share in zip(points, shares, strict=True)]
    regions.sort(key=lambda each: -each.share)
    sound = not (noisy or bounded) and all(point.settled for point, _ in main)
    return Finding(
        value if sound else None, first_order=plane, regions=regions, doubts=tuple(doubts)
    )


def _looked_around(
    trials: Trials, points: list[DesignPoint], most: int
) -> Search[tuple[list[DesignPoint], bool, bool]]:
    """With any regions that lie in other directions. Also whether some may be left, and noise."""
    nearest, dimension = points[0], trials.dimension
    ways = np.vstack([-nearest.normal, tangents(nearest.normal), -tangents(nearest.normal)])
    if nearest.index <= 0 or (room := most - trials.runs - len(ways) - 1) < 0:
        return points, nearest.index > 0, False
    # With many inputs, a region may be far from every axis; but a wide sample still meets it.
    wide = (
        nearest.index
        / 1.3
        * trials.stream(3).normal(min(30 * (dimension > 5), room // 4), dimension)
    )
    probes = np.clip(np.vstack([(1.5 * nearest.index + 0.3) * ways, wide]), -FARTHEST, FARTHEST)
    again, *margins = yield from trials.at("form", np.vstack([nearest.scores, probes]))
    noisy = abs(again[nearest.side] - nearest.margin) > 0.005 * nearest.slope and nearest.settled
    room = (most - trials.runs) * 2 // 3
    points, left = yield from design_points(trials, probes, np.array(margins), points, room)
    return points, left > 0, bool(noisy)


def _is_bounded(trials: Trials, points: list[DesignPoint], most: int) -> Search[bool]:
    """Whether the origin, or a point well inside a region, is not on the side that FORM takes."""
    if trials.runs + len(points) + 1 > most:
        return False
    inside = [each.on_the_limit + each.normal * 2.3 / max(each.index, 1.5) for each in points]
    origin, *margins = yield from trials.at(
        "form", np.vstack([np.zeros(trials.dimension), *inside])
    )
    return any(
        found[each.side] >= 0 or (each.index < -0.1 and origin[each.side] > 0)
        for each, found in zip(points, margins, strict=True)
    )


def _any_of(chances: Floats) -> float:
    """As if they were independent."""
    return -math.expm1(float(np.log1p(-np.minimum(chances, 1 - 1e-16)).sum()))
