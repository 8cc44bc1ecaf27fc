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
from strewn.tasks.rare.form import curved, tangents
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
    # Well beyond the nearest point, but in every other direction: does anything fail there?
    nearest, unchecked = points[0], False
    ways = np.vstack([-nearest.normal, tangents(nearest.normal), -tangents(nearest.normal)])
    if nearest.index > 0 and trials.runs + len(ways) + 1 <= budget.most:
        # With many inputs, a region is as far from every axis; but a wide sample still meets it.
        count = min(30 * (dimension > 5), (budget.most - trials.runs - len(ways) - 1) // 4)
        wide = np.clip(
            nearest.index / 1.3 * trials.stream(3).normal(count, dimension), -FARTHEST, FARTHEST
        )
        probes = np.vstack([nearest.scores, min(1.5 * nearest.index + 0.3, FARTHEST) * ways, wide])
        margins = yield from trials.at("form", probes)
        if abs(margins[0, nearest.side] - nearest.margin) > 0.005 * nearest.slope:
            doubts.append(f"{NOISY}, which FORM cannot allow for. {CHECK_IT}")
        room = (budget.most - trials.runs) * 2 // 3
        points, left = yield from design_points(trials, probes[1:], margins[1:], points, room)
        unchecked = left > 0
    else:
        unchecked = nearest.index > 0
    points = [each for each in points if each.index < max(points[0].index, 0) + 3]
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
    if trials.lost or not all(point.settled and shape.smooth for point, shape in main):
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
    return Finding(value, first_order=plane, regions=regions, doubts=tuple(doubts))


def _any_of(chances: Floats) -> float:
    """As if they were independent."""
    return -math.expm1(float(np.log1p(-np.minimum(chances, 1 - 1e-16)).sum()))
