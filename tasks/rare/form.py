"""A failure region's most likely point, and the probability that its shape there implies."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.trials import FARTHEST, Search, Trials

_STEPS = (0.05, 0.3)  # of a difference. The second is for a margin that is printed coarsely.
_SHARES = np.array([0.5, 0.25, 0.1])  # of a step that went too far
_NEAR = 0.02  # to the limit, in standard deviations
_STILL = 0.1
_LONGEST_STEP = 5.0
_CURVATURE_STEP = 0.6
_MOST_ITERATIONS = 15
_MOST_CROSSED = 12  # dimensions, beyond which curvatures are taken along each alone


@dataclass(frozen=True)
class DesignPoint:
    scores: Floats
    side: int  # of the limits
    normal: Floats  # a unit vector into the region
    settled: bool  # or else it is only the best that was seen
    margin: float = 0.0
    slope: float = 0.0

    @classmethod
    def seen(cls, scores: Floats, side: int) -> "DesignPoint":
        return cls(scores, side, scores / (np.linalg.norm(scores) or 1), settled=False)

    @property
    def index(self) -> float:
        """The tangent plane's distance from the origin, which is safe if this is above 0."""
        return float(self.normal @ self.scores) + (self.margin / self.slope if self.slope else 0)

    @property
    def on_the_limit(self) -> Floats:
        return self.scores + self.normal * (self.margin / self.slope if self.slope else 0)

    def is_near(self, other: "DesignPoint") -> bool:
        gap = float(np.linalg.norm(self.scores - other.scores))
        return gap < 0.5 + (0.1 if self.settled and other.settled else 0.35) * abs(self.index)


def nearest_point(
    trials: Trials, start: Floats, side: int, most: int, margin: float | None = None
) -> Search[DesignPoint | None]:
    """By Hasofer, Lind, Rackwitz and Fiessler's steps, shortened as Zhang and Der Kiureghian do.

    It makes at most `most` runs. None if the margin shows no slope.
    """
    here, size, found, steps = start, trials.dimension, None, list(_STEPS)
    if margin is None:
        margin, most = float((yield from trials.at("form", start[None]))[0, side]), most - 1
    for _ in range(_MOST_ITERATIONS):
        if (most := most - size - 1) < 0 or not math.isfinite(margin):
            break
        steps_in = np.where(here > 0, -steps[0], steps[0])  # inwards, where runs fail less
        rises = (yield from trials.at("form", here + np.diag(steps_in)))[:, side] - margin
        if not np.isfinite(rises).all():
            break
        if len(steps) > 1 and _is_coarse(rises):
            del steps[0]
            continue
        if not (slope := float(np.linalg.norm(gradient := rises / steps_in))):
            break
        found = DesignPoint(here, side, -gradient / slope, False, margin, slope)
        step = np.clip(found.index * found.normal, -FARTHEST, FARTHEST) - here
        if abs(margin / slope) < _NEAR and np.linalg.norm(step) < _STILL * max(
            abs(found.index) / 3, 1
        ):
            return replace(found, settled=True)
        step *= min(_LONGEST_STEP / (np.linalg.norm(step) or 1), 1)
        price = (2 * max(float(np.linalg.norm(each)) for each in (here, here + step)) + 1) / slope
        to_beat = here @ here / 2 + price * abs(margin)
        for shares in (np.ones(1), _SHARES):
            if len(shares) > 1 and (most := most - len(shares)) < 0:
                return found
            points = here + np.outer(shares, step)
            margins = (yield from trials.at("form", points))[:, side]
            merits = np.nan_to_num(
                (points**2).sum(axis=1) / 2 + price * np.abs(margins), nan=np.inf
            )
            if merits.min() < to_beat:
                here, margin = points[merits.argmin()], float(margins[merits.argmin()])
                break
        else:  # a kink, or noise
            return replace(found, settled=abs(margin / slope) < _NEAR and _is_radial(found))
    return found


def _is_radial(point: DesignPoint) -> bool:
    return bool(abs(point.normal @ point.scores) > 0.995 * np.linalg.norm(point.scores))


def _is_coarse(rises: Floats) -> bool:
    """Whether they are all small whole multiples of the least, as those of rounded numbers are."""
    if not len(sizes := np.abs(rises[rises != 0])):
        return True
    for parts in range(1, 8) if np.ptp(sizes) > 1e-6 * sizes.max() else ():
        units = sizes / sizes.min() * parts
        if units.max() < 20 and np.abs(units - np.rint(units)).max() < 1e-6:
            return True
    return False


@dataclass(frozen=True)
class Curved:
    """The probability by the tangent plane, and by a paraboloid (Hohenbichler, Rackwitz 1988)."""

    first_order: float
    second_order: float | None  # None where the limit curves too much, or cannot be measured
    smooth: bool = True


def tangents(normal: Floats) -> Floats:
    """Orthonormal rows."""
    return np.asarray(np.linalg.qr(np.column_stack([normal, np.eye(len(normal))]))[0].T[1:])


def curved(trials: Trials, point: DesignPoint, most: int) -> Search[Curved]:
    count, plane = trials.dimension - 1, float(ndtr(-point.index))
    pairs = np.triu_indices(count if count <= _MOST_CROSSED else 0, 1)
    along = tangents(point.normal)
    ways = np.vstack([along, (along[pairs[0]] + along[pairs[1]]) / math.sqrt(2)])
    if not count or not point.slope or 2 * len(ways) + 2 * count > most:
        return Curved(plane, None if count else plane)
    # Both ways along each, and then half as far along the axes, which tells a kink or noise.
    offsets = _CURVATURE_STEP * np.vstack([ways, along / 2])
    margins = yield from trials.at("sorm", point.scores + np.vstack([offsets, -offsets]))
    if not np.isfinite(sides := margins[:, point.side].reshape(2, -1)).all():
        return Curved(plane, None)
    bends = (sides.sum(axis=0) - 2 * point.margin) / (offsets**2).sum(axis=1) / point.slope
    own, crossed, near = np.split(bends, [count, len(ways)])
    matrix = np.diag(own)
    matrix[pairs] = matrix[pairs[::-1]] = crossed - (own[pairs[0]] + own[pairs[1]]) / 2
    # Where the origin fails, it is the safe region that lies beyond the point.
    index, sign = abs(point.index), math.copysign(1, point.index)
    hazard = math.exp(-(index**2) / 2 - log_ndtr(-index)) / math.sqrt(2 * math.pi)
    factors = 1 + hazard * sign * np.linalg.eigvalsh(matrix)
    smooth = bool((hazard * np.abs(own - near) < 0.3 * np.abs(1 + hazard * sign * own)).all())
    if factors.min() < 0.1:
        return Curved(plane, None, smooth)
    beyond = min(float(ndtr(-index) / np.sqrt(factors).prod()), 1.0)
    return Curved(plane, beyond if sign > 0 else 1 - beyond, smooth)
