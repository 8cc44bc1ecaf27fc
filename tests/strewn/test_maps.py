"""GeoJSON and KML, read back by GDAL."""

import json
import math
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from harness import NORMAL, cli, stored
from pyproj import Geod

import strewn

HOSTILE = '=1+1 <script>alert("x")</script> & $a^b$'


def read(path):
    """Geometries by kind and name."""
    found = {}
    for layer, _ in pyogrio.list_layers(path):
        meta, _, shapes, columns = pyogrio.raw.read(path, layer=layer, force_2d=True)
        fields = {
            name.lower(): column for name, column in zip(meta["fields"], columns, strict=True)
        }
        for i, shape in enumerate(shapely.from_wkb(shapes)):
            found[fields["name"][i]] = shape
    return found


def footprints(sweep, latitudes, longitudes, **more):
    return sweep(
        inputs={"a": NORMAL, "b": NORMAL, "lat": 0, "lon": 0},
        outputs={
            "latitude": "lat + 0.2 * a",
            "longitude": "(lon + 0.1 * a + 0.3 * b + 180) % 360 - 180",
        },
        cases={"columns": {"lat": latitudes, "lon": longitudes}, **more},
        design={"runs": 2000},
        analysis={"ellipses": [{"contain": 0.9}]},
    )


@pytest.mark.parametrize("name", ["map.geojson", "map.kml"])
def test_a_track_across_the_antimeridian(sweep, client, name):
    result = footprints(sweep, [10, 12, 15], [175, 179.9, -174])
    assert result.export(name, client) == 11
    found, data = read(name), stored(result)
    for shape in found.values():
        assert shape.is_valid
        assert all(np.ptp(part.bounds[::2]) < 20 for part in shapely.get_parts(shape))
    for i, case in enumerate(result.summary()["cases"]):
        (ellipse,), shape = case["ellipses"], found[f"{i + 1}: 90% of runs"]
        area = Geod(ellps="WGS84").geometry_area_perimeter(shape)[0]  # positive if anticlockwise
        assert area == pytest.approx(
            math.pi * ellipse["semi_major_m"] * ellipse["semi_minor_m"], rel=1e-3
        )
        assert (
            0.9
            <= shapely.contains_xy(shape, data["longitude"][i], data["latitude"][i]).mean()
            < 0.902
        )
        assert found["Envelope: 90% of runs"].buffer(1e-5).covers(shape)
    assert shapely.get_num_geometries(
        [found[k] for k in ("2: 90% of runs", "Mean impact points")]
    ).tolist() == [2, 2]
    assert found["Envelope: 90% of runs"].buffer(1e-5).covers(found["Mean impact points"])


def test_an_ellipse_over_the_pole(sweep, client):
    result = sweep(
        inputs={"a": NORMAL, "b": NORMAL},
        outputs={
            "latitude": "90 - hypot(a + 0.5, b / 2)",
            "longitude": "degrees(atan2(b / 2, a + 0.5))",
        },
        design={"runs": 2000},
    )
    result.export("pole.geojson", client)
    shape, data = read("pole.geojson")["nominal: 3σ"], stored(result)
    assert shape.is_valid
    assert shape.bounds[::2] + shape.bounds[3:] == (-180, 180, 90)
    assert shapely.contains_xy(shape, data["longitude"], data["latitude"]).mean() == pytest.approx(
        0.989, abs=0.005
    )


def test_users_text_stays_text(sweep, client):
    result = footprints(sweep, [0, 1], [0, 1], names=[HOSTILE, "-5"])
    for name in ("t.kml", "t.geojson"):
        result.export(name, client)
        assert HOSTILE in read(name)
    result.export("t.csv")
    assert {line[:5] for line in Path("t.csv").read_text().splitlines()[1:]} == {"\"'=1+", '"-5",'}


def test_a_study_with_no_impacts_has_no_map(sweep):
    with pytest.raises(strewn.StoreError, match="latitude and longitude"):
        sweep(inputs={"x": NORMAL}, outputs={"y": "x"}, design={"runs": 2}).export("m.kml")


def test_the_packaged_trajectory_goes_to_every_format(here):
    cli("example", "trajectory")
    assert "SYNTHETIC" in Path("ascent.csv").read_text()
    assert len(cli("run", "trajectory.toml", "--runs", 64).stdout.splitlines()) < 30
    for name in ("m.kml", "m.geojson"):
        cli("export", "trajectory.zarr", "-o", name)
    from_kml, from_json = read("m.kml"), read("m.geojson")
    assert from_kml.keys() == from_json.keys()
    assert all(from_kml[name].equals_exact(from_json[name], 1e-7) for name in from_json)
    assert len(json.loads(Path("m.geojson").read_text())["features"]) == 3 * 91 + 2
    cli("report", "trajectory.zarr")
    assert "Shipping lane" in Path("trajectory.html").read_text()
