"""Yield, optional outputs, angles, ellipses of any two outputs, and units."""

import dataclasses
import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import pytest
from harness import NORMAL, UNIT, cli, flat, outputs, write
from scipy import stats

import strewn

TWO = {"a": NORMAL, "b": NORMAL}


def case_of(result):
    return result.summary()["cases"][0]


def test_the_yield_is_of_all_limits_at_once(sweep):
    result = sweep(
        inputs=TWO,
        outputs={"p": "a", "q": "0.8 * a + 0.6 * b"},
        limits={"p": {"max": 1}, "q": {"max": 0.5}},
        design={"method": "random", "runs": 20_000},
    )
    found, runs = case_of(result)["yield"], flat(result)
    truth = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([1, 0.5])
    passed = int(np.count_nonzero((runs["p"] <= 1) & (runs["q"] <= 0.5)))
    assert found["probability"] == passed / 20_000
    assert found["interval"] == pytest.approx(stats.binomtest(passed, 20_000).proportion_ci())
    assert found["interval"][0] < truth < found["interval"][1]
    assert found["reliability_index"] == pytest.approx(stats.norm.ppf(found["probability"]))


def test_a_weighted_design_gives_no_yield_and_keeps_a_tiny_failure_probabilitys_digits(sweep):
    limits = {"p": {"max": 9}, "q": {"min": -3}}
    result = sweep(
        inputs=TWO, outputs={"p": "a", "q": "b"}, limits=limits, design={"method": "unscented"}
    )
    assert case_of(result)["yield"]["probability"] is None
    assert "sampling design" in case_of(result)["yield"]["note"]
    found = outputs(result)["p"]
    assert found["failure_probability"] == pytest.approx(stats.norm.sf(9), rel=1e-9, abs=0)
    assert found["reliability_index"] == pytest.approx(9)


def test_nobody_counts_nines(here):
    study = """
        [inputs]
        x = { dist = "uniform", min = 0, max = 1, unit = "mm" }
        [outputs]
        gap = { formula = "x", unit = "µm" }
        safe = "x"
        [limits]
        gap = { max = 0.9998 }
        safe = { max = 2 }
        [design]
        runs = 10_000
        """
    shown = cli("run", write("study.toml", study)).stdout
    assert "(1 in 5,000), reliability index 3.54" in shown
    assert "no failure seen: under 0.000369 (1 in 2,710)" in shown
    assert "Yield" in shown
    assert "µm" in shown
    assert strewn.open("study.zarr").to_xarray()["x"].attrs["units"] == "mm"
    cli("report", "study.zarr")
    assert all(text in Path("study.html").read_text() for text in ("gap (µm)", "uniform", ">mm<"))


def ringing(u, v):
    return {"peak": u, "note": "text"} | ({"settles": 10 * u + v} if v < 0.25 else {})


def test_an_optional_output_has_the_statistics_of_the_runs_that_have_it(sweep):
    result = sweep(
        model=ringing,
        inputs={"u": UNIT, "v": UNIT},
        outputs={"settles": {"optional": True}, "late": "settles - 1"},
        limits={"settles": {"max": 5}, "peak": {"max": 0.4}},
        design={"runs": 400},
        chunk_size=7,
    )
    runs, found = flat(result), outputs(result)
    given = runs["settles"][runs["v"] < 0.25]
    assert result.summary()["failed"] == 0
    assert (found["settles"]["runs"], found["late"]["runs"], len(given)) == (100, 100, 100)
    assert found["peak"]["mean"] == pytest.approx(runs["u"].mean())
    assert found["late"]["mean"] == pytest.approx(given.mean() - 1)
    assert found["settles"]["std"] == pytest.approx(given.std(ddof=1))
    assert found["settles"]["quantiles"]["0.5"] == pytest.approx(np.median(given))
    assert found["settles"]["probability"] == np.mean(given <= 5)
    assert case_of(result)["yield"]["probability"] == np.mean(
        (runs["v"] < 0.25) & (runs["u"] <= 0.4)
    )
    assert any("settles" in each and "limit" in each for each in result.summary()["warnings"])


@pytest.mark.parametrize("method", ["random", "lhs", "factorial"])
def test_an_optional_output_that_is_never_or_not_always_given(sweep, method):
    def model(u):
        return {"never": None, "some": u if u > 0.3 else math.nan}

    described = {name: {"optional": True} for name in ("never", "some")}
    design = {"method": method, "runs": 50, "replicates": 4}
    result = sweep(model=model, inputs={"u": UNIT}, outputs=described, design=design)
    never, some = outputs(result)["never"], outputs(result)["some"]
    assert (never["runs"], never["mean"]) == (0, None)
    assert any("no run gave it" in each for each in result.summary()["warnings"])
    if method == "factorial":
        assert some["mean"] is None
    else:
        assert some["interval_of_mean"][0] < 0.65 < some["interval_of_mean"][1]


@pytest.mark.parametrize("method", ["sobol", "factorial"])
@pytest.mark.parametrize(("period", "start"), [(360, 0), (2 * math.pi, -math.pi), (24, 0)])
def test_an_angle_is_not_cut_where_it_wraps(sweep, method, period, start):
    spread = period / 50
    formula = f"({spread} * (a + 0.5)) % {period} + {start}"
    result = sweep(
        inputs={"a": NORMAL},
        outputs={"heading": {"formula": formula, "period": period}},
        limits={"heading": {"min": start + period - spread / 2, "max": start + 1.5 * spread}},
        design={"method": method, "runs": 4096},
    )
    found = outputs(result)["heading"]
    assert found["mean"] == pytest.approx(start + spread / 2, abs=0.01 * spread)
    assert found["std"] == pytest.approx(spread, rel=0.01)
    assert found["probability"] == pytest.approx(0.6827, abs=0.002)


class Beam(NamedTuple):
    stress: float
    label: str


@dataclasses.dataclass
class Plate:
    stress: float
    label: str = "fine"


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (lambda u: 2 * u, "value"),
        (lambda u: pd.Series({"stress": 2 * u, "label": "fine"}), "stress"),
        (lambda u: {"stress": 2 * u, "log": Path("x"), "error": None}, "stress"),
        (lambda u: Beam(2 * u, "fine"), "stress"),
        (lambda u: Plate(2 * u), "stress"),
    ],
)
def test_what_a_function_may_return(sweep, model, name):
    result = sweep(model=model, inputs={"u": UNIT}, design={"runs": 10})
    assert list(outputs(result)) == [name]
    assert np.array_equal(flat(result)[name], 2 * flat(result)["u"])
    assert not result.summary()["warnings"]


def test_a_vectorized_function_may_return_a_frame_or_an_array(sweep):
    for function in (lambda u: pd.DataFrame({"value": 2 * u, "label": "fine"}), lambda u: 2 * u):
        model = {"python": function, "vectorized": True}
        runs = flat(sweep(model=model, inputs={"u": UNIT}, design={"runs": 100}))
        assert np.array_equal(runs["value"], 2 * runs["u"])


def landing(sweep, names=("east", "north"), unit="m", **analysis):
    first, second = "300 + 40 * a + 30 * b", "-2000 + 40 * a - 10 * b"
    return sweep(
        inputs=TWO,
        outputs={
            names[0]: {"formula": first, "unit": unit},
            names[1]: {"formula": second, "unit": unit},
        },
        analysis={"ellipses": [{"sigma": 2, "of": names}, {"contain": 0.9, "of": names}]}
        | analysis,
        design={"method": "random", "runs": 3000},
    )


def test_an_ellipse_of_any_two_outputs(sweep):
    result = landing(sweep, ("lift", "drag"), "N")
    runs, (ellipse, holding) = flat(result), case_of(result)["ellipses"]
    points = np.array([runs["lift"], runs["drag"]])
    variances, axes = np.linalg.eigh(np.cov(points))
    assert ellipse["centre"] == pytest.approx(points.mean(axis=1))
    assert [ellipse["semi_minor"], ellipse["semi_major"]] == pytest.approx(2 * np.sqrt(variances))
    assert ellipse["azimuth_deg"] == pytest.approx(math.degrees(math.atan2(*axes[:, 1])) % 180)
    sizes = np.linalg.norm(
        axes.T @ (points.T - points.mean(axis=1)).T / np.sqrt(variances)[:, None], axis=0
    )
    assert ellipse["contained"] == np.mean(sizes <= 2)
    assert holding["sigma"] == pytest.approx(np.sort(sizes)[2699])
    truths = 2 * np.sqrt(np.linalg.eigvalsh([[2500, 1300], [1300, 1700]]))
    for key, truth in zip(("semi_minor_interval", "semi_major_interval"), truths, strict=True):
        assert 0.93 * truth < ellipse[key][0] < truth < ellipse[key][1] < 1.07 * truth
    with pytest.raises(strewn.StoreError, match="a map needs"):
        result.export("map.kml")


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048)])
def test_distances_from_the_launch_point_go_on_a_map(sweep, unit, metres):
    result = landing(sweep, unit=unit, origin=[32.99, -106.97])
    ellipse, runs = case_of(result)["ellipses"][0], flat(result)
    about_pad = pyproj.Proj(proj="aeqd", lat_0=32.99, lon_0=-106.97, ellps="WGS84")
    centre = about_pad(*(metres * each for each in ellipse["centre"]), inverse=True)
    assert (ellipse["longitude"], ellipse["latitude"]) == pytest.approx(centre, abs=1e-8)
    assert ellipse["semi_major_m"] == pytest.approx(metres * ellipse["semi_major"])
    result.export("map.geojson")
    shapes = {
        each["properties"]["kind"]: each["geometry"]["coordinates"]
        for each in json.loads(Path("map.geojson").read_text())["features"]
    }
    assert shapes["origin"] == pytest.approx([-106.97, 32.99])
    east, north = about_pad(*np.array(shapes["impacts"]).T)
    np.testing.assert_allclose(east, metres * runs["east"][: len(east)], atol=0.05)
    np.testing.assert_allclose(north, metres * runs["north"][: len(east)], atol=0.05)
    result.export("map.kml")
    assert "Launch point" in Path("map.kml").read_text()
    assert "launch point" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_distances_in_an_unknown_unit_are_on_no_map_and_it_says_so(sweep):
    summary = landing(sweep, unit="furlong", origin=[32.99, -106.97]).summary()
    assert "latitude" not in summary["cases"][0]["ellipses"][0]
    assert any("is on no map" in each for each in summary["warnings"])
