"""Finds the failure regions that lie apart, each by its most likely point."""

from collections.abc import Sequence

import numpy as np

from strewn.tasks.arrays import Floats, Ints, Mask
from strewn.tasks.rare.form import DesignPoint, nearest_point
from strewn.tasks.rare.trials import FARTHEST, Search, Trials, in_step

_MOST_REGIONS = 64
_AT_ONCE = 4
_ITERATIONS = 8
_SHORTER = (0.96, 0.9, 0.82, 0.72, 0.6, 0.45)


def beyond(scores: Floats, points: Sequence[DesignPoint], share: float = 0.9) -> Mask:
    """Whether each lies in a region that is known, as far as its tangent plane can tell."""
    past = [scores @ each.normal >= min(share * each.index, each.index) for each in points]
    return np.asarray(np.any(past, axis=0)) if points else np.zeros(len(scores), bool)


def with_point(points: Sequence[DesignPoint], new: DesignPoint) -> list[DesignPoint]:
    """Nearest first. Of two that are one, the better stays."""
    kept: list[DesignPoint] = []
    for each in sorted([*points, new], key=lambda p: (not p.settled, np.linalg.norm(p.scores))):
        kept += [each] * (not any(map(each.is_near, kept)))
    return sorted(kept, key=lambda each: each.index)


def _last_event(trials: Trials, points: Floats, otherwise: Floats) -> Search[Floats]:
    events = points[trials.least((yield from trials.at("form", points))) < 0]
    return np.asarray(events[-1]) if len(events) else otherwise


def _retreat(trials: Trials, here: Floats, most: int) -> Search[Floats]:
    """From an event towards the origin, as far as it stays one. It needs no slope."""
    for kept in (0, 0.5, 0.8, 0.93):
        columns = np.flatnonzero(here)
        if (most := most - len(columns) - 14) < 0 or not len(columns):
            break
        cuts = np.diag(here * (1 - kept))[columns]
        harmless = trials.least((yield from trials.at("form", here - cuts))) < 0
        cuts = cuts[harmless][np.argsort(-np.abs(here[columns][harmless]), kind="stable")]
        # What does no harm alone may do so together.
        if len(cuts):
            counts = np.unique(np.linspace(0, len(cuts) - 1, 8, dtype=int))
            here = yield from _last_event(trials, here - np.cumsum(cuts, axis=0)[counts], here)
        here = yield from _last_event(trials, np.outer(_SHORTER, here), here)
    return here


def design_points(
    trials: Trials, scores: Floats, margins: Floats, known: Sequence[DesignPoint], most: int
) -> Search[tuple[list[DesignPoint], float]]:
    """From the events among these runs that no known region explains. It makes at most `most`.

    Also gives the share of the events that it had no runs left to look into.
    """
    events = np.flatnonzero(trials.least(margins) < 0)
    events = events[np.argsort((scores[events] ** 2).sum(axis=1), kind="stable")]
    sides = trials.nearest_side(margins)
    points, tried, end = list(known), list[DesignPoint](), trials.runs + most
    each = _ITERATIONS * (trials.dimension + 3)

    def unexplained() -> Ints:
        return events[~(beyond(scores[events], points) | beyond(scores[events], tried, 0.7))]

    while len(points) < _MOST_REGIONS:
        left, starts = end - trials.runs, list[int]()
        for _ in range(min(max(_AT_ONCE, len(points)) if points else 1, left // (each // 2))):
            spare = unexplained()
            starts += spare[:1].tolist()
            tried += (DesignPoint.seen(scores[i], sides[i]) for i in spare[:1])
        if not starts:
            break
        allowed = min(each, left // len(starts))
        searches = [
            nearest_point(trials, scores[i], int(sides[i]), allowed, float(margins[i, sides[i]]))
            for i in starts
        ]
        for point in filter(None, (yield from in_step(searches))):
            if point.settled:
                points = with_point(points, point)
            elif abs(point.margin) < 0.3 * point.slope:
                points = with_point(points, DesignPoint.seen(point.scores, point.side))
        # No slope may lead to where these lie, or one may have led away from there.
        lost = [i for i in starts if not beyond(scores[i : i + 1], points, 0.6)[0]]
        allowed = (end - trials.runs) // max(len(lost), 1)
        ends = yield from in_step([_retreat(trials, scores[i], allowed) for i in lost])
        for i, there in zip(lost, ends, strict=True):
            seen, nearest = (
                DesignPoint.seen(there, int(sides[i])),
                min((p.index for p in points), default=np.inf),
            )
            if seen.index < nearest + 2 and not beyond(there[None], points, 0.6)[0]:
                points = with_point(points, seen)
    return points, len(unexplained()) / max(len(events), 1)


def from_the_origin(trials: Trials, most: int) -> Search[list[DesignPoint]]:
    """A search for each side of each limit. One that has no slope there starts again elsewhere."""
    origin, end = np.zeros(trials.dimension), trials.runs + most
    margins = (yield from trials.at("form", origin[None]))[0]
    elsewhere = trials.stream(2).normal(1, trials.dimension)[0]

    def search(side: int, most: int) -> Search[DesignPoint | None]:
        first = yield from nearest_point(trials, origin, side, most // 2, float(margins[side]))
        if first and first.settled:
            return first
        start = first.scores + 0.1 * elsewhere if first else elsewhere
        return (yield from nearest_point(trials, start, side, most - most // 2)) or first

    each = min((end - trials.runs) // len(margins), 60 * (trials.dimension + 4))
    points: list[DesignPoint] = []
    for point in filter(None, (yield from in_step([search(i, each) for i in range(len(margins))]))):
        if point.settled or abs(point.margin) < 0.3 * point.slope:
            points = with_point(points, point)
        elif point.index < FARTHEST:
            trials.lost += 1
    return points
