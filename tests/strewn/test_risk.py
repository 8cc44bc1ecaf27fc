"""A launch's risk, from the study to the maps."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import rasterio
import shapely
from harness import NORMAL, UNIT, assert_close, cli, cli_json, commits, write
from launch import LAUNCH, casualties_by_run
from matplotlib.text import Text
from pyogrio.raw import read as read_features
from pyproj import Geod
from scipy.stats import norm

import strewn
from strewn.render.flight.basemap import Basemap
from strewn.render.labels import Label
from strewn.results.flight import mapping, population_copy
from strewn.results.stored import StoredSweep

GEOD = Geod(ellps="WGS84")
NORTH, EAST = 110_574.3, 111_319.5  # metres in a degree at the equator
NO_CONTOURS = {"individual": [], "ship": []}
RISK = {"probability": 0.01, "count": 100, "casualty_area": 2, "population": {"density": 100}}


def cloud(east=0.0, runs=1024, inputs=(), design=(), **tables):
    """Normal, with σ 2,000 by 500 m, on the equator."""
    return strewn.Study(
        inputs={"u": NORMAL, "v": NORMAL, **dict(inputs)},
        outputs={"latitude": f"500 * v / {NORTH}", "longitude": f"{east} + 2000 * u / {EAST}"},
        design={"method": "sobol", "runs": runs, **dict(design)},
        analysis={"sensitivity": False},
        **tables,
    )


def grid(values, west=-0.2, south=-0.1, cell=0.01):
    header = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {west}\nyllcorner {south}"
    np.savetxt("people.asc", values, "%g", header=f"{header}\ncellsize {cell}", comments="")
    return {"file": "people.asc", "values": "density", "crs": "EPSG:4326"}


def warned(result, words):
    return any(words in warning for warning in result.summary()["warnings"])


def features(result, kind):
    result.export("map.geojson")
    found = json.loads(Path("map.geojson").read_text())["features"]
    return [
        (each["properties"], shapely.geometry.shape(each["geometry"]))
        for each in found
        if each["properties"]["kind"] == kind
    ]


@pytest.mark.parametrize("east", [0, 180])
def test_the_closed_form_and_its_maps(sweep, east):
    result = sweep(cloud(east, 65_536, risk=RISK | {"ship_area": 3000}))
    risk = result.summary()["risk"]
    assert risk["expected_casualties"] == pytest.approx(2e-4, rel=1e-12)
    assert risk["interval"] == pytest.approx([2e-4, 2e-4])
    assert risk["individual"]["max"] == pytest.approx(3.183e-7, rel=0.01)
    assert abs(risk["individual"]["longitude"]) == pytest.approx(east, abs=1e-3)
    areas = [0, 0, 24.29e6, 38.76e6]
    assert [each["area_m2"] for each in risk["contours"]] == pytest.approx(areas, rel=0.01)
    assert all(each["supported"] for each in risk["contours"])
    for (properties, shape), area in zip(features(result, "ship"), areas[2:], strict=True):
        assert shape.is_valid
        assert len(shapely.get_parts(shape)) == 1 + bool(east)
        assert GEOD.geometry_area_perimeter(shape)[0] == pytest.approx(area, rel=0.01)
        assert properties["supported"]
    result.export("map.kml")
    assert len(read_features("map.kml", "Ship impact")[2]) == 2
    assert result.export("map.tif") == result.export("map.tif") == 1
    with rasterio.open("map.tif") as file:
        assert file.descriptions == ("individual", "ship")
        values, cell = file.read(), file.res[0] * EAST * file.res[1] * NORTH
        assert next(file.sample([(east, 0)]))[0] == pytest.approx(3.183e-7, rel=0.02)
    assert values.sum(axis=(1, 2)) * cell == pytest.approx([2, 3000], rel=0.01)


def test_a_contour_round_a_pole(sweep):
    outputs = {"latitude": "90 - 5000 * hypot(u, v) / 111694", "longitude": "degrees(atan2(v, u))"}
    risk = RISK | {"levels": {"individual": [1e-9]}}
    inputs, design = {"u": NORMAL, "v": NORMAL}, {"method": "sobol", "runs": 4096}
    result = sweep(inputs=inputs, outputs=outputs, design=design, risk=risk)
    ((properties, shape),) = features(result, "individual")
    radius = 5000 * math.sqrt(2 * math.log(2 / (2 * math.pi * 25e6) / 1e-9))
    assert properties["area_m2"] == pytest.approx(math.pi * radius**2, rel=0.02)
    assert shape.bounds == pytest.approx((-180, 90 - radius / 111694, 180, 90), abs=0.003)


def test_the_pad_and_a_long_track_are_both_resolved(sweep):
    result = sweep(
        inputs={"u": NORMAL, "v": NORMAL, "t": UNIT, "length": 0, "width": 0, "p": 0},
        outputs={
            "latitude": f"width * v / {NORTH}",
            "longitude": f"160 + (length * t + width * u) / {EAST}",
        },
        cases={"columns": {"length": [0, 5e6], "width": [50, 2000], "p": [1e-4, 0.01]}},
        design={"method": "sobol", "runs": 16_384},
        risk={"probability": "p", "casualty_area": 10, "levels": {"individual": [1e-9, 1e-12]}},
    )
    risk, ridge = result.summary()["risk"], 0.1 / 5e6 / math.sqrt(2 * math.pi) / 2000
    peak = 1e-3 / (2 * math.pi * 50**2)
    assert risk["individual"]["max"] == pytest.approx(peak, rel=0.02)
    areas = [1e-3 / peak * math.log(peak / 1e-9), 2e10 * math.sqrt(2 * math.log(ridge / 1e-12))]
    assert [each["area_m2"] for each in risk["contours"]] == pytest.approx(areas, rel=0.03)
    assert risk["expected_casualties"] is None
    assert result.export("map.tif") > 1
    with rasterio.open(f"GTIFF_DIR:{result.export('map.tif')}:map.tif") as closest:
        assert closest.read().max() == pytest.approx(peak, rel=0.03)


def test_cases_are_added_run_by_run_before_the_error_is_taken(sweep):
    people = grid(np.tile(np.arange(40.0) > 20, (20, 1)) * 100)

    def risk(cases):
        study = cloud(
            inputs={"k": 0},
            design={"method": "random"},
            cases={"columns": {"k": list(range(cases))}},
            risk=RISK | {"population": people},
        )
        return sweep(study, chunk_size=300).summary()["risk"]

    one, nine = risk(1), risk(9)
    share = one["expected_casualties"] / 2e-4
    assert share == pytest.approx(norm.sf(0.01 * EAST / 2000), abs=0.04)
    assert one["standard_error"] == pytest.approx(2e-4 * math.sqrt(share * (1 - share) / 1023))
    assert nine["interval"] == pytest.approx(9 * np.array(one["interval"]))
    assert nine["failure_probability"] == pytest.approx(0.01)


def test_runs_that_never_land_stay_in_the_denominator(sweep):
    state = {"start_latitude": 0, "start_longitude": 0, "start_altitude": 4e5, "v_north": 0}
    result = sweep(
        model={"builtin": "vacuum_impact", "max_failed": 1},
        inputs=state
        | {"v_down": 0, "v_east": {"dist": "choice", "values": [99, 7300], "weights": [1, 3]}},
        design={"runs": 400},
        risk=RISK,
    )
    assert result.summary()["risk"]["expected_casualties"] == pytest.approx(2e-4 / 4)
    assert result.summary()["risk"]["failure_probability"] == pytest.approx(0.01)
    assert not warned(result, "The risk takes")


def test_other_failures_and_missing_cases_are_warned_of(sweep):
    tables = {"inputs": {"u": UNIT, "k": 0}, "design": {"runs": 100}, "risk": RISK}
    outputs = {"latitude": "sqrt(u - k)", "longitude": "u"}
    result = sweep(
        model={"max_failed": 1}, outputs=outputs, cases={"columns": {"k": [0.3, 2]}}, **tables
    )
    assert result.summary()["risk"]["expected_casualties"] == pytest.approx(2e-4)
    assert warned(result, "takes 130 failed runs")
    assert warned(result, "TOO LOW")


def test_the_threshold_shelter_and_units(sweep):
    def casualties(**risk):
        study = strewn.Study(
            inputs={
                "u": UNIT,
                "mass": {"value": 1, "unit": "lb"},
                "area": {"value": 1, "unit": "ft^2"},
            },
            outputs={"latitude": "u", "longitude": "u", "impact_speed": "20 * u"},
            design={"runs": 4000},
            risk={"probability": 1, "population": {"density": 1e6}, "levels": NO_CONTOURS} | risk,
        )
        return sweep(study, store="same.zarr").summary()["risk"]["expected_casualties"]

    def slower(energy):
        return math.sqrt(2 * energy / 0.45359237) / 20

    area, roofs = (0.6 + 0.3048) ** 2, {"share": 0.8, "up_to": 50}
    assert casualties() == pytest.approx(area * (1 - slower(15)), rel=1e-3)
    assert casualties(strike={"energy": 0}) == pytest.approx(area)
    exposed = 1 - slower(15) - 0.8 * (slower(50) - slower(15))
    assert casualties(sheltered=roofs) == pytest.approx(area * exposed, rel=1e-3)
    assert casualties(casualty_area=3) == pytest.approx(3)


def test_periods_count_a_mode_once_however_many_classes_it_has(sweep):
    def periods(**more):
        study = cloud(
            inputs={"failure_time": {"dist": "uniform", "min": 0, "max": 100}, "p": 0, "mode": 0},
            cases={"columns": {"p": [0.01, 0.01, 0.02, 0.02], "mode": [1, 1, 2, 3]}},
            risk=RISK | {"probability": "p", "count": "100 * (failure_time > 25)"} | more,
        )
        return sweep(study, store="same.zarr").summary()["risk"]["periods"]

    early, middle, late = periods(periods=[0, 25, 50], mode="mode")
    assert (early["expected_casualties"], late["start"], late["end"]) == (0, 50, None)
    assert middle["probability"] == pytest.approx(0.05 / 4)
    assert middle["given_failure"] == pytest.approx(12e-4 / 0.05)
    assert [each["end"] for each in periods()] == list(range(10, 101, 10))
    assert sum(each["probability"] for each in periods()) == pytest.approx(0.03)


def test_impacts_beyond_the_file_are_reported(sweep):
    result = sweep(cloud(risk=RISK | {"population": grid(np.full((20, 20), 100))}))
    risk = result.summary()["risk"]
    assert (risk["outside_population"], risk["expected_casualties"]) == pytest.approx((0.5, 1e-4))
    assert warned(result, "50% of the impacts")


def test_a_town_with_few_hits_or_none_is_warned_of(sweep):
    def with_town(column, runs):
        people = np.full((200, 400), 0.1)
        people[99, column] = 5e6
        study = cloud(runs=runs, risk=RISK | {"population": grid(people, cell=0.001)})
        edges = (np.array([column, column + 1]) - 200) * EAST / 2e6
        chance = np.diff(norm.cdf(edges)).item() * (norm.cdf(NORTH / 5e5) - 0.5)
        result = sweep(study)
        low, high = result.summary()["risk"]["interval"]
        assert low < 2e-7 + 10 * chance < high
        return [warned(result, words) for words in ("got no hit", "A few runs carry")]

    assert with_town(255, 512) == [True, False]
    assert with_town(200, 2048) == [False, True]
    assert with_town(200, 32_768) == [False, False]


def test_a_new_population_reruns_nothing_and_the_store_keeps_it(sweep, client):
    for density in (100, 50):
        study = cloud(risk=RISK | {"population": grid(np.full((20, 40), density))})
        summary = sweep(study, store="same.zarr").summary()
        assert summary["risk"]["expected_casualties"] == pytest.approx(2e-6 * density)
    assert summary["chunks"]["computed"] == 0
    assert len(list(Path("same.zarr/_strewn/population").iterdir())) == 1
    Path("people.asc").unlink()
    shutil.rmtree("same.zarr/_strewn/summaries", ignore_errors=True)
    assert strewn.open("same.zarr").summary(client)["risk"] == summary["risk"]


def test_a_large_file_that_has_changed_gives_no_answer(sweep, client, monkeypatch):
    monkeypatch.setattr(population_copy, "SMALL", 0)
    result = sweep(cloud(risk=RISK | {"population": grid(np.full((20, 40), 100))}))
    grid(np.full((20, 40), 9000))
    summary = strewn.open(result.store).summary(client)
    assert summary["risk"]["expected_casualties"] is None
    assert summary["risk"]["individual"]["max"] == pytest.approx(3.183e-7, rel=0.05)
    assert any("has changed" in warning for warning in summary["warnings"])


def test_the_answer_does_not_depend_on_how_the_runs_are_stored(sweep, monkeypatch):
    monkeypatch.setattr(mapping, "_MOST_FITS", 2)
    tables = {
        "inputs": {"n": 0, "w": {"formula": "n * exp(u)"}},
        "cases": {"columns": {"n": [1, 2, 3]}},
        "risk": RISK | {"count": "w", "population": grid(np.arange(800.0).reshape(20, 40))},
    }
    plain = sweep(cloud(runs=256, design={"replicates": 4}, **tables)).summary()["risk"]
    lean = cloud(runs=256, design={"replicates": 4, "outputs_only": True}, **tables)
    assert plain["interval_from"] == "replicates"
    assert_close(sweep(lean, chunk_size=100).summary()["risk"], plain, 1e-6, 1e-9)


def test_a_partial_sweep_has_the_risk_of_its_runs(sweep, client):
    result = sweep(cloud(risk=RISK), chunk_size=256)
    for path in (commits(result.store)[0], Path(result.store, "_strewn/finished.json")):
        path.unlink()
    summary = strewn.open(result.store).summary(client)
    assert summary["state"] == "partial"
    assert summary["risk"]["expected_casualties"] == pytest.approx(2e-4)


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        ({"probability": 2}, "at most 1"),
        ({"probability": "k"}, "comes to 7"),
        ({"count": "peices"}, 'unknown name "peices"'),
        ({"count": "u"}, "below 0"),
        ({"casualty_area": None}, 'named "area"'),
        ({"sheltered": {"share": 0.5, "up_to": 99}}, 'named "mass"'),
        ({"periods": [0, 1]}, "failure_time"),
        ({"mode": "u"}, "constant input"),
        ({"levels": {"ship": [1e-5]}}, "ship_area"),
        ({"population": "people.tif"}, "values ="),
    ],
)
def test_a_bad_table_is_refused(risk, message):
    with pytest.raises(strewn.StudyError, match=message):
        cloud(inputs={"k": 7}, risk=RISK | risk)


def test_where_there_can_be_no_figure_it_says_why(sweep):
    for study, words in (
        (cloud(risk=RISK | {"count": "1 + u"}), "count comes to -"),
        (cloud(design={"method": "unscented"}, risk=RISK), "sampling design"),
    ):
        assert warned(result := sweep(study), words)
        assert result.summary()["risk"]["expected_casualties"] is None


def test_the_example_agrees_with_numpy_and_has_a_report(here):
    cli("example", "launch")
    summary = cli_json("run", "launch.toml", "--runs", 128, "--replicates", 4)
    risk, result = summary["risk"], strewn.open("launch.zarr")
    result.export("runs.parquet")
    runs = pandas.read_parquet("runs.parquet")
    each = casualties_by_run(runs) / 512
    assert risk["expected_casualties"] == pytest.approx(each.sum(), rel=1e-4)
    by_case = {case["name"]: case["expected_casualties"] for case in risk["cases"]}
    assert by_case == pytest.approx(each.groupby(runs.case).sum().to_dict(), rel=1e-4)
    assert risk["standard_error"] == pytest.approx(
        2 * each.groupby(runs.replicate).sum().std(), rel=1e-3
    )
    for key in ("periods", "places"):
        total = sum(part["expected_casualties"] for part in risk[key])
        assert total == pytest.approx(risk["expected_casualties"])
    assert risk["population"]["people"] == strewn.check(strewn.Study.from_file(LAUNCH))["people"]
    result.report("launch.html")
    page = Path("launch.html").read_text()
    order = ["Expected casualties", "limit of 1.00e-04", "individual risk", "blast, toxic", "<svg"]
    assert sorted(order, key=page.index) == order
    assert all(words in page for words in ('id="coast"', "Natural Earth", "launch point"))
    assert "complian" not in page.lower()


def test_labels_keep_clear_of_each_other():
    chart = Basemap((-24, 152))
    points = np.random.default_rng(0).normal(0, 30, (12, 2))
    chart.labels += [Label(f"Place number {i}", [tuple(at)]) for i, at in enumerate(points)]
    figure = chart.finish({}, (-300, 300, -200, 200))
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    boxes = [Text.get_window_extent(text) for text in texts]
    assert sum("Place" in text.get_text() for text in texts) > 8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_an_analysts_slips_are_caught(sweep):
    def warnings(risk, **inputs):
        return " ".join(strewn.check(cloud(inputs=inputs, risk=RISK | risk))["warnings"])

    assert "no account of pieces" in warnings({}, pieces=60)
    assert warnings({"count": "pieces"}, pieces=60) == ""
    assert "converts no units" in warnings({"probability": "p / 2"}, p={"value": 1, "unit": "%"})
    with pytest.raises(strewn.StudyError, match="pieces is 0 in every case"):
        warnings({"count": "pieces"}, pieces=0)
    with pytest.raises(strewn.StudyError, match='area is 0 in case "2"'):
        cloud(
            inputs={"area": 0},
            cases={"columns": {"area": [1, 0]}},
            risk=RISK | {"casualty_area": None},
        )
    cases, risk = {"columns": {"p": [0.01, 0.02]}}, RISK | {"probability": "p", "mode": "m"}
    assert warned(
        sweep(cloud(inputs={"p": 0, "m": 1}, cases=cases, risk=risk)), "repeat its mode's"
    )


def test_a_run_with_no_risk_figure_fails(here):
    write(
        "study.toml",
        """
        inputs.u = { dist = "normal", mean = 0, std = 1 }
        outputs = { latitude = "u", longitude = "u" }
        design.runs = 50
        risk = { probability = 0.1, casualty_area = "1 + u" }
        """,
    )
    assert "casualty_area comes to -" in cli("run", "study.toml", status=1).stderr


def test_a_reader_with_no_file_gets_the_population_from_the_bucket(s3, here):
    study = cloud(risk=RISK | {"population": grid(np.full((20, 40), 100))})
    strewn.run(study, store := "s3://sweeps/risk")
    Path("people.asc").unlink()
    StoredSweep(store).opened().files.delete_folder("_strewn/summaries")
    assert cli_json("summary", store)["risk"]["expected_casualties"] == pytest.approx(2e-4)
