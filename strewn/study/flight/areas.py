"""Whether an area's rings enclose what their writer can have meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from strewn.study.fields import located
from strewn.tasks.errors import StudyError
from strewn.tasks.flight.polygons import circles_evenly, closed, turns, unwrapped

MAX_AREAS = 1000
_SLOPPY = 0.01  # the share of a ring's area that a digitiser's slips may account for

Corners = tuple[tuple[float, float], ...]
Polygons = tuple[tuple[Corners, ...], ...]


def checked_areas(areas: Mapping[str, Polygons]) -> dict[str, Polygons]:
    if len(areas) > MAX_AREAS:
        raise StudyError(f"there are {len(areas):,} areas; the limit is {MAX_AREAS:,}")
    found = {}
    for name, polygons in areas.items():
        with located(f'"{name}"'):
            found[name] = checked(polygons)
    return found


def checked(polygons: Polygons) -> Polygons:
    """With every ring closed."""
    if not polygons or not all(polygons):
        raise StudyError("it has no coordinates")
    polygons = tuple(tuple(map(_closed_ring, rings)) for rings in polygons)
    # A coastline may have slivers that enclose nothing, beside its real parts.
    if not sum(map(_area, polygons)) > 0:
        raise StudyError(
            "it is invalid, since it encloses nothing; close a ring round a pole over that pole, "
            "through [180, 90] and [-180, 90]"
        )
    return polygons


def _closed_ring(ring: Corners) -> Corners:
    for longitude, latitude in ring:
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise StudyError(
                f"[{longitude:g}, {latitude:g}] is not [longitude, latitude] in degrees"
            )
    if len(set(ring)) < 3:
        raise StudyError("a ring needs three different points")
    return ring if ring[0] == ring[-1] else (*ring, ring[0])


def _inside(ring: Corners) -> Any:
    import shapely

    drawn = shapely.Polygon(unwrapped(ring))
    if drawn.is_valid:
        return drawn
    # Where a ring crosses itself, part of it is wound the other way, or twice.
    inside = shapely.make_valid(drawn).buffer(0)
    if abs(inside.area - drawn.area) > _SLOPPY * inside.area + 1e-14:
        raise StudyError(
            f"a ring is invalid, since it crosses itself ({shapely.is_valid_reason(drawn)}); "
            "list its corners in order round it"
        )
    return inside


def _area(rings: tuple[Corners, ...]) -> float:
    """In square degrees."""
    import shapely
    from shapely.affinity import translate

    outer, *holes = map(_inside, rings)
    area = float(outer.area)
    if holes:
        outer = shapely.union_all([translate(outer, turn) for turn in (-720, -360, 0, 360, 720)])
        shapely.prepare(outer)
    for number, hole in enumerate(holes, 2):
        if not outer.covers(hole) and hole.difference(outer).area > _SLOPPY * hole.area:
            raise StudyError(
                f"it is invalid: ring {number} lies outside the first, but a polygon's later "
                "rings are its holes; give separate pieces as a MultiPolygon"
            )
    left = area - sum(float(hole.area) for hole in holes)
    return left if abs(left) > 1e-14 + 1e-9 * area else 0.0


def area_warnings(areas: Mapping[str, Polygons]) -> list[str]:
    """Of each area that could be read another way, or that a store holds although it is invalid."""
    found = []
    for name, polygons in areas.items():
        try:
            doubts = (_doubt(ring) for rings in checked(polygons) for ring in rings)
            if doubt := next(filter(None, doubts), None):
                found.append(f'Area "{name}" has an edge of over 180°, and {doubt}.')
        except StudyError as error:
            found.append(f'The probability of area "{name}" cannot be trusted: {error}.')
    return (
        found if len(found) <= 10 else [*found[:9], f"{len(found) - 9:,} more areas are in doubt."]
    )


def _doubt(ring: Corners) -> str | None:
    points = closed(ring)
    lengths = np.abs(np.diff(points[:, 0]))
    if not (long := (lengths > 180) & (lengths < 360)).any():
        return None
    added, midway = turns(points), "add a point midway along each such edge"
    west, east = sorted(points[np.argmax(long) :][:2, 0])
    if added.sum():
        pole = "north" if points[:, 1].mean() > 0 else "south"
        return (
            None
            if circles_evenly(points)
            else f"is taken to enclose the {pole} pole. If it does not, {midway}; if it does, "
            "add points so that its edges are of like length"
        )
    if added.any():
        return (
            f"is taken to run east from {east:g}° across 180° to {west:g}°. For the other side, "
            f"{midway}; to confirm this side, write {west:g} as {west + 360:g}"
        )
    # From 350° to 10° may be meant to cross Greenwich.
    if lengths[long].max() > 270:
        return (
            f"is taken to run east from {west:g}° to {east:g}°. For the other side, write "
            f"{east:g} as {east - 360:g}; to confirm this side, {midway}"
        )
    return None


def checked_origin(place: tuple[float, ...]) -> tuple[float, ...]:
    if len(place) != 2 or abs(place[0]) > 90 or abs(place[1]) > 360:
        raise StudyError("must be [latitude, longitude] in degrees")
    return place
