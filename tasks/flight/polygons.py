"""Whether an impact lies in a polygon, whose edges are straight in longitude and latitude."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats, Mask
from strewn.tasks.compiled import kernel
from strewn.tasks.statistics.plans import Probe
from strewn.tasks.statistics.replicates import ReplicateSums
from strewn.tasks.statistics.sample import Sample

Ring = Sequence[Sequence[float]]  # of (longitude, latitude)
_SLABS = 256


def turns(points: Floats) -> Floats:
    """For each edge of a closed ring, the whole turns to add to the longitudes from there on.

    An edge of more than 180° goes the short way round, unless it spans the whole map or the ring
    has longitudes beyond ±180°. The turns of a ring round a pole do not add up to 0.
    """
    steps = np.diff(points[:, 0])
    whole, long = np.abs(steps) == 360, (np.abs(steps) > 180) & (np.abs(steps) < 360)
    short_way = np.where(long, -np.sign(steps), 0)
    if np.abs(points[:, 0]).max() > 180 + 1e-6 and not circles_evenly(points):
        short_way[:] = 0
    # From −180° to 180° is no step at all in a ring round a pole. In a band, it joins two sides.
    moves = steps[np.diff(points, axis=0).any(axis=1)]
    sides = (np.roll(moves, 1) == 0) | (np.roll(moves, -1) == 0)
    polar = np.abs(points[:, 1]).min() >= 60 and np.abs(points[:, 1]).max() < 90
    if short_way.sum() or (polar and whole.sum() == 1 and not sides[np.abs(moves) == 360].any()):
        return np.where(whole, -np.sign(steps), short_way)
    return short_way


def circles_evenly(points: Floats) -> bool:
    """Whether a ring's one long edge, taken the short way, is a step like its others."""
    lengths = np.abs(np.diff(points[:, 0]))
    long = lengths > 180
    return bool(long.sum() == 1 and 360 - lengths[long][0] <= 1.5 * lengths[~long].max(initial=0))


def closed(ring: Ring) -> Floats:
    points = np.array(ring, np.float64)
    return points if (points[0] == points[-1]).all() else np.vstack([points, points[:1]])


def unwrapped(ring: Ring) -> Floats:
    """Closed, with longitudes that run on past ±180°. A ring round a pole is closed over it."""
    points = closed(ring)
    added = turns(points)
    points[1:, 0] += 360 * np.cumsum(added)
    if added.sum():
        pole = 90.0 if points[:, 1].mean() > 0 else -90.0
        # From the point nearest the pole, so that the way there crosses no edge.
        at = np.argmax(points[:-1, 1] * pole)
        points = np.vstack([points[at:], points[1 : at + 1] + np.array([360 * added.sum(), 0])])
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole], points[0]])
    return points


@kernel
def _crossings(ring: Floats, x: Floats, y: Floats) -> Mask:
    """The even-odd rule. Edges are filed by latitude, so a point meets only those near it.

    shapely's `contains_xy` takes 2.7 times as long at 100 edges or fewer, and as long at 5,000.
    """
    low = y.min()
    scale = (_SLABS - 1) / max(y.max() - low, 1e-12)
    spans, starts = np.empty((len(ring) - 1, 2), np.int64), np.zeros(_SLABS + 1, np.int64)
    for e in range(len(spans)):
        south, north = min(ring[e, 1], ring[e + 1, 1]), max(ring[e, 1], ring[e + 1, 1])
        spans[e, 0] = min(max((south - low) * scale, 0), _SLABS)
        spans[e, 1] = min(max((north - low) * scale + 1, 0), _SLABS)
        for slab in range(spans[e, 0], spans[e, 1]):
            starts[slab + 1] += 1
    starts = np.cumsum(starts)
    filed, free = np.empty(starts[-1], np.int64), starts.copy()
    for e in range(len(spans)):
        for slab in range(spans[e, 0], spans[e, 1]):
            filed[free[slab]] = e
            free[slab] += 1
    inside = np.zeros(len(x), np.bool_)
    for i in range(len(x)):
        slab = int((y[i] - low) * scale)
        for e in filed[starts[slab] : starts[slab + 1]]:
            x0, y0, x1, y1 = ring[e, 0], ring[e, 1], ring[e + 1, 0], ring[e + 1, 1]
            if (y0 > y[i]) != (y1 > y[i]) and x[i] < x0 + (y[i] - y0) * (x1 - x0) / (y1 - y0):
                inside[i] = not inside[i]
    return inside


def _in_ring(ring: Floats, longitude: Floats, latitude: Floats) -> Mask:
    (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
    inside = np.zeros(len(latitude), bool)
    near = np.flatnonzero((latitude >= south) & (latitude <= north))
    x = longitude[near] - 360 * np.floor((longitude[near] - west) / 360)
    for _ in range(3):  # a ring may span more than one turn, from −360° to 360°
        if not (within := x <= east).any():
            break
        near, x = near[within], x[within]
        # The pole itself belongs to a cap that reaches it.
        inside[near] |= _crossings(ring, x, np.minimum(latitude[near], 90 - 1e-12))
        x = x + 360
    return inside


@dataclass(frozen=True, eq=False)
class InArea(Probe):
    polygons: list[list[Floats]]  # each an outer ring, and then its holes

    @classmethod
    def of(cls, polygons: Sequence[Sequence[Ring]]) -> "InArea":
        return cls([list(map(unwrapped, rings)) for rings in polygons])

    @property
    def needs(self) -> set[str]:
        return {"latitude", "longitude"}

    def inside(self, longitude: Floats, latitude: Floats) -> Mask:
        found = np.zeros(len(latitude), bool)
        for outer, *holes in self.polygons:
            inside = _in_ring(outer, longitude, latitude)
            for hole in holes if inside.any() else ():
                inside &= ~_in_ring(hole, longitude, latitude)
            found |= inside
        return found

    def measure(self, sample: Sample) -> ReplicateSums:
        inside = self.inside(sample.arrays["longitude"], sample.arrays["latitude"])
        return ReplicateSums.of(sample, inside.astype(float))
