"""Named polygons, from GeoJSON."""

import json
import re
from pathlib import Path
from typing import Any

from strewn.study.fields import located, number
from strewn.study.flight.areas import MAX_AREAS, Corners, Polygons, checked
from strewn.study.tables.text import decode, read_bytes
from strewn.tasks.errors import StudyError

MAX_BYTES = 20_000_000

# WGS84 with or without heights, and NAD83 and ETRS89, which lie within about 2 m of it.
_LONGITUDE_AND_LATITUDE = re.compile(r"CRS:?84|(?<!\d)(4326|4979|9518|9707|4269|4258|4937)(?!\d)")


def read_areas(path: Path) -> dict[str, Polygons]:
    try:
        data = json.loads(decode(read_bytes(path, MAX_BYTES)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise StudyError(f"not valid JSON: {error}") from None
    if not isinstance(data, dict) or "type" not in data:
        raise StudyError('not GeoJSON: it has no "type"')
    _check_system(data)
    features = data.get("features") if data["type"] == "FeatureCollection" else [data]
    if not isinstance(features, list) or not 0 < len(features) <= MAX_AREAS:
        raise StudyError(f"it must have from 1 to {MAX_AREAS:,} features")
    areas: dict[str, Polygons] = {}
    for i, feature in enumerate(features, 1):
        name = _name(feature) or f"feature {i}"
        while name in areas:
            name += f" ({i})"
        with located(f'feature {i}, "{name}"'):
            try:
                _check_system(feature)
                shape = feature.get("geometry") if feature["type"] == "Feature" else feature
                areas[name] = checked(_polygons(shape))
            except (TypeError, KeyError, IndexError, AttributeError):
                raise StudyError("its geometry is not shaped as GeoJSON's") from None
    return areas


def _check_system(member: Any) -> None:
    system = json.dumps(member.get("crs") or "CRS84")
    if not _LONGITUDE_AND_LATITUDE.search(system):
        raise StudyError(
            f"its coordinates must be WGS84 longitude and latitude, not {system[:100]}"
        )


def _name(feature: Any) -> str:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    found = (
        {key.strip().casefold(): value for key, value in properties.items()}
        if isinstance(properties, dict)
        else {}
    )
    found.setdefault("id", feature.get("id") if isinstance(feature, dict) else None)
    names = (
        str(found[key]).strip() for key in ("name", "title", "id") if found.get(key) is not None
    )
    return next(names, "")


def _polygons(geometry: Any) -> Polygons:
    kind = geometry["type"] if geometry else "empty"
    _check_system(geometry or {})
    if kind == "GeometryCollection":
        polygons = tuple(each for part in geometry["geometries"] for each in _polygons(part))
    elif kind in ("Polygon", "MultiPolygon"):
        parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        polygons = tuple(tuple(map(_ring, rings)) for rings in parts)
    else:
        raise StudyError(f"it is {kind}, and only a Polygon or MultiPolygon has an inside")
    return polygons


def _ring(positions: Any) -> Corners:
    with located("a coordinate"):
        return tuple((float(number(point[0])), float(number(point[1]))) for point in positions)
