"""What a search comes to, and how its probability is shared among the failure regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.fitting import regions_of
from strewn.tasks.rare.form import DesignPoint
from strewn.tasks.rare.regions import beyond, with_point
from strewn.tasks.rare.trials import Trials

_MOST_KEPT = 20_000
_MOST_SEEN = 12
_LEAST_SHARE = 0.002


@dataclass(frozen=True)
class Region:
    point: DesignPoint
    share: float  # of the probability
    direction: Floats  # in which it lies, which tells the inputs that matter there


@dataclass(frozen=True)
class Finding:
    probability: float | None
    interval: tuple[float, float] | None = None  # at 95%
    relative_error: float | None = None
    with_failed: tuple[float, float] | None = None  # if no failed run were an event, and if all
    first_order: float | None = None  # by FORM alone
    regions: Sequence[Region] = ()
    doubts: tuple[str, ...] = ()
    explored: bool = False  # so well that more runs had best just be added to its last stage


class Events:
    """The first of a sample's events, with their weights."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.parts, self.count = trials, list[tuple[Floats, Floats, Floats]](), 0

    def note(self, scores: Floats, margins: Floats, weights: Floats) -> None:
        if self.count < _MOST_KEPT:
            self.parts.append((scores, margins, weights))
            self.count += len(weights)

    def share_outside(self, points: Sequence[DesignPoint]) -> float:
        """Of the probability, but for the three weightiest runs, which may be luck."""
        scores, _, weights = map(np.concatenate, zip(*self.parts, strict=True))
        return float(np.sort(weights[~beyond(scores, points)])[:-3].sum() / weights.sum())

    def regions(self, known: Sequence[DesignPoint]) -> list[Region]:
        """Where no search settled, the likeliest event stands for its region."""
        if not self.count:
            return []
        scores, margins, weights = map(np.concatenate, zip(*self.parts, strict=True))
        weights, squares = weights / weights.sum(), (scores**2).sum(axis=1)
        sides = self.trials.nearest_side(margins)
        points, rest = list(known), ~beyond(scores, known, 0.5)
        while len(points) < len(known) + _MOST_SEEN and weights[rest].sum() > 0.02:
            best = np.flatnonzero(rest)[np.argmin(squares[rest])]
            points = with_point(points, seen := DesignPoint.seen(scores[best], int(sides[best])))
            # With many inputs, one run is mostly noise, and says little of where its region lies.
            alike = beyond(scores, [seen], 0.5) if scores.shape[1] < 8 else sides == sides[best]
            rest &= ~alike
        labels, found = regions_of(scores, points), []
        for i, point in enumerate(points):
            if (share := float(weights[own := labels == i].sum())) < _LEAST_SHARE:
                continue
            best = np.flatnonzero(own)[np.argmin(squares[own])]
            if squares[best] < point.scores @ point.scores - (0.5 if point.settled else 0):
                point = DesignPoint.seen(scores[best], int(sides[best]))
            mean = weights[own] @ scores[own]
            found.append(Region(point, share, point.normal if point.settled else mean))
        total = sum(each.share for each in found)
        found = [Region(each.point, each.share / total, each.direction) for each in found]
        return sorted(found, key=lambda each: -each.share)
