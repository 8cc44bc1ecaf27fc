"""How far an impact is from an area, which leads a search towards it."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.flight.ground import ground_offsets
from strewn.tasks.flight.polygons import InArea, Ring
from strewn.tasks.runs.failures import VOID

_LONGEST_EDGE = 0.25  # degrees; edges are straight in those, and not on the ground


class AreaMargin:
    """Metres outside the area, and negative inside. Only the sign has to be exact."""

    def __init__(self, polygons: Sequence[Sequence[Ring]]) -> None:
        self.area = InArea.of(polygons)
        rings = [shapely.LineString(ring) for each in self.area.polygons for ring in each]
        longitude, latitude = rings[0].centroid.coords[0]
        self.centre = latitude, longitude
        corners = (shapely.get_coordinates(each.segmentize(_LONGEST_EDGE)) for each in rings)
        self.outline = shapely.MultiLineString([self._flat(*each.T[::-1]) for each in corners])

    def _flat(self, latitude: Floats, longitude: Floats) -> Floats:
        return ground_offsets(latitude.copy(), longitude.copy(), self.centre).T

    def __call__(self, outputs: Mapping[str, Floats], status: Codes) -> Floats:
        """A run that never lands is no unknown: it misses."""
        latitude, longitude = outputs["latitude"], outputs["longitude"]
        margins, known = np.full(len(latitude), np.nan), np.isfinite(latitude + longitude)
        latitude, longitude = latitude[known], longitude[known]
        if known.any():
            gaps = shapely.distance(shapely.points(self._flat(latitude, longitude)), self.outline)
            margins[known] = np.where(self.area.inside(longitude, latitude), -1e-9 - gaps, gaps)
        return np.where(status == VOID, np.inf, margins)
