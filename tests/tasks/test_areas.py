import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from strewn.tasks.flight.polygons import InArea


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@given(st.integers(0, 1000), st.integers(3, 300), st.sampled_from([0, 175, -179]))
def test_a_polygon_with_a_hole_agrees_with_shapely_wherever_it_lies(seed, corners, shift):
    rng = np.random.default_rng(seed)
    angles = (np.arange(corners) + rng.random(corners) / 3) * 2 * np.pi / corners
    ring = (rng.uniform(3, 10, corners) * [np.cos(angles), np.sin(angles)]).T
    rings = [np.vstack([ring, ring[:1]]), np.array(box(-0.4, -0.4, 0.4, 0.4))]
    x, y = rng.normal(0, 4, (2, 3000))

    def wrapped(longitude):
        return (longitude + shift + 180) % 360 - 180

    area = InArea.of([[np.column_stack([wrapped(each[:, 0]), each[:, 1]]) for each in rings]])
    expected = shapely.contains_xy(shapely.Polygon(rings[0], rings[1:]), x, y)
    assert np.array_equal(area.inside(wrapped(x), y), expected)


@pytest.mark.parametrize(
    ("polygons", "expected"),
    [
        ([[box(170, 0, 180, 10)], [box(-180, 0, -170, 10)]], [1, 1, 0, 0]),
        ([[box(170, 0, -170, 10)]], [1, 1, 0, 0]),
        ([[box(170, 0, 190, 10)]], [1, 1, 0, 0]),
        ([[box(-180, 0, 180, 10)]], [1, 1, 1, 0]),
        ([[box(-180, 80, 180, 90)]], [0, 0, 0, 1]),
        ([[[[0, 80], [120, 80], [-120, 80], [0, 80]]]], [0, 0, 0, 1]),
        (
            [[[[-180, 80], [-60, 80], [60, 80], [180, 80], [180, 90], [-180, 90], [-180, 80]]]],
            [0, 0, 0, 1],
        ),
    ],
)
def test_ways_to_write_the_antimeridian_and_a_pole(polygons, expected):
    longitude, latitude = np.array([[175.0, -175, 0, 33], [5, 5, 5, 89]])
    assert InArea.of(polygons).inside(longitude, latitude).tolist() == expected
