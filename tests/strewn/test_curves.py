"""Outputs along an axis."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from harness import NORMAL, UNIT, assert_same_arrays, commits, flat, statistics, stored

import strewn

LEVELS = [0.01, 0.5, 0.99]
ALONG_T = {"y": {"axis": "t"}}


def wave(a, b):
    t = np.linspace(0, 2, 21)
    return {"t": t, "y": np.multiply.outer(a, np.sin(3 * t)) + np.multiply.outer(b * b, t), "s": a}


def throw(u):
    """On steps of its own, until it lands."""
    t = np.linspace(0, 1 + u, 200 + int(50 * u))
    return {"t": t, "y": t * (1 + u - t)}


def tables(vectorized=False, design=None, **formulas):
    return {
        "model": {"python": wave, "vectorized": vectorized},
        "inputs": {"a": NORMAL, "b": NORMAL},
        "outputs": {"y": {"axis": "t", "unit": "mm"}, "t": {"unit": "s"}} | formulas,
        "design": design or {"method": "sobol", "runs": 256},
    }


def curve(result, case=0):
    return result.summary()["cases"][case]["curves"]["y"]


def assert_as_numpy(found, values):
    assert found["runs"] == np.isfinite(values).sum(axis=0).tolist()
    values = values[:, np.array(found["runs"]) > 1]
    wanted = {
        "mean": np.nanmean(values, axis=0),
        "std": np.nanstd(values, axis=0, ddof=1),
        "min": np.nanmin(values, axis=0),
        "max": np.nanmax(values, axis=0),
    } | dict(zip(map(repr, LEVELS), np.nanquantile(values, LEVELS, axis=0), strict=True))
    for key, each in wanted.items():
        given = (found | found["quantiles"])[key][: len(each)]
        np.testing.assert_allclose(given, each, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_curve_is_one_array_that_xarray_reads(sweep, vectorized):
    result = sweep(**tables(vectorized), chunk_size=100)
    with xarray.open_zarr(result.store, consolidated=False) as data:
        assert data["y"].dims == ("case", "replicate", "run", "t")
        assert (data["y"].attrs["units"], data["t"].attrs["units"]) == ("mm", "s")
        wanted = wave(data["a"].values.ravel(), data["b"].values.ravel())
        assert np.array_equal(data["t"], wanted["t"])
        assert np.array_equal(data["y"][0, 0], wanted["y"])
        assert np.array_equal(data["y"], result.to_xarray()["y"])
    assert (curve(result)["axis"], curve(result)["at"]) == ("t", wanted["t"].tolist())
    assert_as_numpy(curve(result), wanted["y"])
    assert result.verify()["ok"]


def test_bands_are_exact_when_the_runs_do_not_fit_in_their_budget(sweep, monkeypatch):
    monkeypatch.setattr("strewn.results.case_summary.QUANTILE_BUDGET", 2000)
    result = sweep(**tables(True, {"runs": 5000}), chunk_size=700)
    assert_as_numpy(curve(result), stored(result)["y"][0, 0])


def test_cases_and_replicates(sweep):
    design, cases = {"runs": 10, "replicates": 3}, {"columns": {"a": [0, 5, 9]}}
    result = sweep(**tables(design=design), cases=cases, chunk_size=60)
    for case, values in enumerate(stored(result)["y"]):
        assert_as_numpy(curve(result, case), values.reshape(30, -1))


@pytest.mark.parametrize("method", ["factorial", "famm"])
def test_a_weighted_design_gives_a_curves_moments(sweep, method):
    found = curve(sweep(**tables(design={"method": method})))
    t = np.array(found["at"])
    np.testing.assert_allclose(found["mean"], t, atol=1e-9)
    np.testing.assert_allclose(found["std"], np.sqrt(np.sin(3 * t) ** 2 + 2 * t**2), atol=1e-9)
    assert set(found["max"]) == {None}


def test_formulas_reduce_a_curve(sweep):
    formulas = {
        "top": "max(y)",
        "low": "min(y - s * t)",
        "rms": "sqrt(mean(y**2))",
        "read": "at(y, 0.25)",
        "both": "max(max(y), 1)",
    }
    data = stored(sweep(**tables(**formulas)))
    y, a, t = data["y"][0, 0], data["a"][0, 0], np.linspace(0, 2, 21)
    wanted = {
        "top": y.max(axis=1),
        "low": (y - np.outer(a, t)).min(axis=1),
        "rms": np.sqrt((y**2).mean(axis=1)),
        "read": (y[:, 2] + y[:, 3]) / 2,
        "both": np.maximum(y.max(axis=1), 1),
    }
    for name, values in wanted.items():
        np.testing.assert_allclose(data[name].ravel(), values, rtol=1e-12, atol=1e-14)


def thrown(sweep, points=101, stop=2.5):
    grid = {"start": 0, "stop": stop, "points": points}
    outputs = {"y": {"axis": "t", "grid": grid}, "apogee": "max(y)"}
    return sweep(model=throw, inputs={"u": UNIT}, outputs=outputs, design={"runs": 50})


def test_runs_with_their_own_steps_count_only_where_they_reach(sweep):
    result = thrown(sweep)
    data, t = stored(result), np.linspace(0, 2.5, 101)
    u, y = data["u"].reshape(-1, 1), data["y"][0, 0]
    np.testing.assert_allclose(y, np.where(t <= 1 + u, t * (1 + u - t), np.nan), atol=1e-4)
    np.testing.assert_allclose(data["apogee"].ravel(), (1 + u.ravel()) ** 2 / 4, atol=1e-3)
    assert_as_numpy(curve(result), y)
    assert (curve(result)["runs"][-1], curve(result)["mean"][-1]) == (0, None)
    assert not result.summary()["warnings"]


@pytest.mark.parametrize("grid", [{"points": 4}, {"stop": 0.4}])
def test_a_grid_that_misses_the_peak_is_warned_of(sweep, grid):
    assert any("misses the max" in each for each in thrown(sweep, **grid).summary()["warnings"])


@pytest.mark.parametrize(
    ("t", "y", "said"),
    [
        ([0, 1], [5, 6], "2 points, and other runs' have 3"),
        ([0, 1, 2], [5, 6], "2 values, but its axis t has 3"),
        ([0, 2, 1], [5, 6, 7], "must rise, but falls after 2"),
        ([0, 1, 2.5], [5, 6, 7], "other values than in other runs"),
        ([0, 1, 2], [5, np.nan, 7], "output y is NaN"),
        ([0, 1, 2], 5, "not a row of values"),
    ],
)
def test_a_bad_curve_fails_its_run_and_says_why_even_if_it_is_the_first(sweep, t, y, said):
    def model(u):
        return {"t": t, "y": y} if u in (0, 11) else {"t": [0, 1, 2], "y": [u, u, u]}

    design = {"method": "table", "points": {"u": list(range(20))}}
    result = sweep(model=model, outputs=ALONG_T, design=design)
    (failure,) = result.summary()["failures"]
    assert said in failure["reason"]
    assert np.flatnonzero(flat(result)["run_status"]).tolist() == [0, 11]
    assert curve(result)["runs"] == [18] * 3


def test_curves_resume_and_extend_bit_for_bit(sweep, client):
    whole = sweep(**tables(top="max(y)"), chunk_size=50)
    small = tables(design={"method": "sobol", "runs": 128}, top="max(y)")
    store = sweep(**small, chunk_size=50).store
    commits(store)[0].unlink()
    Path(store, "y/c/0/0/1/0").write_bytes(b"short")
    assert not strewn.open(store).verify(client)["ok"]
    grown = sweep(**tables(top="max(y)"), store=store)
    assert_same_arrays(whole, grown)
    assert statistics(grown.summary()) == statistics(whole.summary())


def test_chunks_allow_for_a_curves_length(sweep):
    def model(a):
        return {"t": np.arange(5000), "y": np.add.outer(a, np.arange(5000))}

    result = sweep(
        model={"python": model, "vectorized": True},
        inputs={"a": NORMAL},
        outputs=ALONG_T,
        design={"runs": 4000},
        analysis={"quantiles": []},
    )
    assert max(path.stat().st_size for path in Path(result.store).glob("y/c/*/*/*/0")) < 34e6


def test_only_a_store_that_needs_it_has_the_newer_format(sweep):
    def format_of(result):
        return json.loads(Path(result.store, "_strewn/manifest.json").read_text())["format"]

    assert format_of(sweep(inputs={"a": NORMAL}, outputs={"y": "a"}, design={"runs": 4})) == 1
    assert format_of(sweep(**tables(design={"runs": 4}))) == 2


def test_exports_and_the_report_have_the_curve(sweep):
    result = sweep(**tables(design={"runs": 12}))
    values = stored(result)["y"][0, 0]
    for name in ("runs.csv", "runs.parquet"):
        result.export(name)
    np.testing.assert_allclose(pd.read_csv("runs.csv").filter(like="y["), values, rtol=1e-12)
    assert np.array_equal(np.stack(pd.read_parquet("runs.parquet")["y"]), values)
    result.report("page.html")
    assert all(label in Path("page.html").read_text() for label in ("y (mm)", "t (s)"))
    assert result.plot().axes[0].get_xlabel() == "t (s)"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"outputs": ALONG_T | {"z": "y + 1"}}, "y is a curve; reduce it"),
        ({"outputs": ALONG_T | {"z": "max(a)"}}, r"max\(\) takes a curve"),
        ({"limits": {"y": {"max": 1}}}, r"max\(y\)"),
        ({"outputs": {"y": {"axis": "a"}}}, "is an input"),
    ],
)
def test_a_curve_is_never_taken_for_a_number(sweep, change, said):
    with pytest.raises(strewn.StudyError, match=said):
        sweep(**tables() | change)


def test_an_array_that_was_not_declared_is_told_how_to_be_a_curve(sweep):
    with pytest.raises(strewn.SweepError, match="axis = "):
        sweep(**tables() | {"outputs": {}})


def test_axes_far_from_zero_are_told_apart(sweep):
    def model(u):
        return {"t": 1.7e9 + np.array([0, 100, 200]) * (1 + u), "y": [0, 1, 2]}

    with pytest.raises(strewn.SweepError, match="give the curve a grid"):
        sweep(model=model, inputs={"u": UNIT}, outputs=ALONG_T, design={"runs": 20})


def test_a_grid_is_not_taken_for_a_runs_own_axis():
    grid = {"start": 0, "stop": 3, "points": 4}
    outputs = {"y": {"axis": "t", "grid": grid}, "end": "max(t)"}
    with pytest.raises(strewn.StudyError, match="the same in every run"):
        strewn.Study(model=throw, inputs={"u": UNIT}, outputs=outputs, design={"runs": 4})
