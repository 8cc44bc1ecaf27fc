"""Areas are counted and drawn as they were meant, or the study says what it took them for."""

import json
import re

import numpy as np
import pytest
import shapely
from harness import NORMAL, write

import strewn
from strewn.render.flight.outlines import flat_area, to_map
from strewn.study.doubts import study_warnings
from strewn.study.fields import validated
from strewn.study.schema import Tables
from strewn.tasks.flight.polygons import InArea

STUDY = {"inputs": {"a": NORMAL}, "outputs": {"latitude": "a", "longitude": "a"}}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def parallel(latitude, west=-180, east=180, wave=0):
    ring = [[x, latitude + wave * np.cos(np.radians(x))] for x in range(west, east + 1, 10)]
    return [*ring, ring[0]]


@pytest.fixture(params=["inline", "file"])
def load(request, here):
    def tables(rings):
        areas = {"zone": [rings]}
        if request.param == "file":
            shape = {"type": "Polygon", "coordinates": rings, "id": "zone"}
            areas = str(write("a.geojson", json.dumps(shape)))
        return strewn.Study(**STUDY, design={"runs": 1}, analysis={"areas": areas}).tables

    return tables


MEANT = [
    ([box(100, -10, 290, 10)], [(150, 0), (-100, 0)], [(0, 0), (-60, 0)], None),
    ([box(-290, -10, -100, 10)], [(150, 0)], [(0, 0)], None),
    ([[[100, 0], [290, 0], [195, 50]]], [(-165, 20)], [(0, 20), (0, 80)], None),
    ([box(100, -10, 290, 10), box(-175, -1, -170, 1)], [(179, 0)], [(-172, 0)], None),
    ([box(0, 0, 10, 10)[:-1]], [(5, 5)], [(-5, 5)], None),
    ([box(-180, -90, 180, 90)], [(5, 5), (-179, -80)], [], None),
    ([parallel(89)], [(0, 89.5), (179, 90)], [(0, 88)], None),
    ([parallel(-80, 0, 360)], [(33, -85)], [(33, -70)], None),
    ([parallel(80, 0, 350)], [(-5, 85)], [(-5, 70)], None),
    ([parallel(80, wave=3)], [(0, 85), (170, 79)], [(0, 80)], None),
    ([[*parallel(80)[:-1], [180, 70], [-180, 70]]], [(0, 75)], [(0, 85)], None),
    ([box(-100, -10, 100, 10)], [(170, 0)], [(0, 0)], "east from 100° across 180° to -100°"),
    ([box(350, -10, 10, 10)], [(170, 0)], [(0, 0)], "For the other side, write 350 as -10"),
    ([[[-100, 10], [100, 10], [100, 20], [0, 20], [-100, 20]]], [], [], "the north pole"),
]


@pytest.mark.parametrize(("rings", "inside", "outside", "warning"), MEANT)
def test_which_side_is_inside(load, rings, inside, outside, warning):
    tables = load(rings)
    points = np.array([*inside, *outside], float).reshape(-1, 2).T.copy()
    found = InArea.of(tables.analysis.areas["zone"]).inside(*points)
    assert found.tolist() == [True] * len(inside) + [False] * len(outside)
    assert [warning in text for text in study_warnings(tables)] == [True] * bool(warning)


@pytest.mark.parametrize("rings", [each[0] for each in MEANT])
@pytest.mark.parametrize("centre", [(0.0, 0.0), (5.0, 179.0), (84.0, 30.0)])
def test_the_area_drawn_is_the_area_counted(rings, centre):
    offsets = np.random.default_rng(0).uniform(-1.2e7, 1.2e7, (2, 2000))
    counted = InArea.of([rings]).inside(*to_map(centre, offsets).T.copy())
    drawn = shapely.contains_xy(flat_area([rings], centre), *offsets)
    assert np.sum(drawn != counted) <= 1  # a point may lie between an arc and its chord


INVALID = [
    ([box(0, 0, 1, 1), box(5, 5, 6, 6)], "ring 2 lies outside the first"),
    ([box(2, 2, 3, 3), box(0, 0, 5, 5)], "ring 2 lies outside the first"),
    ([box(0, 0, 1, 1), box(0, 0, 1, 1)], "encloses nothing"),
    ([[[0, 0], [1, 1], [1, 0], [0, 1]]], "crosses itself"),
    ([[[0, 89], [50, 89], [100, 89]]], "encloses nothing"),
    ([parallel(10)], "encloses nothing"),
    ([box(30, 120, 31, 121)], "is not [longitude, latitude]"),
    ([[[0, 0], [1, 1]]], "three different points"),
    ([], "no coordinates"),
]


@pytest.mark.parametrize(("rings", "message"), INVALID)
def test_an_invalid_area_is_refused(load, rings, message):
    with pytest.raises(strewn.StudyError, match=f'"zone": .*{re.escape(message)}'):
        load(rings)


@pytest.mark.parametrize(("rings", "message"), INVALID)
def test_an_invalid_area_in_a_store_is_warned_of(rings, message):
    stored = validated(Tables, STUDY | {"analysis": {"areas": {"zone": [rings]}}})
    (warning,) = study_warnings(stored)
    assert 'area "zone" cannot be trusted' in warning
    assert message in warning


@pytest.mark.parametrize("name", ["EPSG:4979", "urn:ogc:def:crs:OGC::CRS84h", "EPSG::4269"])
def test_heights_and_their_coordinate_systems_are_read(here, name):
    shape = {"type": "Polygon", "coordinates": [[[*point, 12] for point in box(0, 0, 1, 1)]]}
    write("a.geojson", json.dumps(shape | {"crs": {"type": "name", "properties": {"name": name}}}))
    study = strewn.Study(**STUDY, design={"runs": 1}, analysis={"areas": "a.geojson"})
    assert study.tables.to_json()["analysis"]["areas"] == {"feature 1": [[box(0, 0, 1, 1)]]}
