"""Notices areas that were written as latitude, longitude, and so can never be hit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from strewn.analysis.case_summary import Json

_FAR_DEGREES = 5


def swapped_area_warnings(areas: Mapping[str, Any], cases: Sequence[Json]) -> list[str]:
    reached = (
        [case["outputs"][name][end] for end in ("min", "max") for name in ("longitude", "latitude")]
        for case in (cases if areas else ())
    )
    if not (boxes := [box for box in reached if None not in box]):
        return []
    corners = np.reshape(boxes, (-1, 2))
    low, high, names = corners.min(axis=0), corners.max(axis=0), []
    for name, polygons in areas.items():
        points = np.array([point for rings in polygons for point in rings[0]])
        least, most = points.min(axis=0), points.max(axis=0)
        far = (np.maximum(least - high, low - most) > _FAR_DEGREES).all()
        if far and (least[::-1] <= high).all() and (low <= most[::-1]).all():
            names.append(f'"{name}"')
    listed = ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)
    return [
        f"Area {listed} lies far from every impact, but among them with its coordinates swapped. "
        "GeoJSON has the longitude first."
    ] * bool(names)
