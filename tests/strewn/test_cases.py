import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from harness import (
    NORMAL,
    UNIT,
    assert_close,
    assert_same_arrays,
    outputs,
    statistics,
    stored,
    write,
)

import strewn
from strewn.api.result import typed_summary
from strewn.render.text.summary import summary_text

INPUTS = {"load": NORMAL, "gap": UNIT, "span": 4}
CLEAN = "case,load,load.std,span\nT+0.5,1250.5,0.25,4\nDécollage,-3,1.125,5\n3,0.001,2,6\n"
COLUMNS = {"load": [1250.5, -3, 0.001], "load.std": [0.25, 1.125, 2], "span": [4, 5, 6]}
NAMES = ["T+0.5", "Décollage", "3"]
FALL = {
    **dict.fromkeys(("start_latitude", "start_longitude", "v_north", "v_down"), 0),
    "start_altitude": {"dist": "normal", "mean": 2e5, "std": 100},
    "v_east": {"dist": "normal", "std": 10},
}


def study(cases, **design):
    return strewn.Study(
        inputs=INPUTS, outputs={"y": "load * span + gap"}, cases=cases, design={"runs": 16} | design
    )


def read(content, name="t.csv", **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    cases = study({"file": name, **options}).tables.cases
    return list(cases.case_names), {key: list(values) for key, values in cases.columns.items()}


@pytest.mark.parametrize("method", ["lhs", "tlhs", "unscented", "famm"])
def test_each_case_is_that_study_run_alone_on_the_same_random_numbers(sweep, method):
    design = {"method": method, "runs": 16, "replicates": 2}
    result, split = (
        sweep(study({"columns": COLUMNS}, **design), chunk_size=size) for size in (None, 5)
    )
    assert_same_arrays(result, split)
    assert_close(statistics(result.summary()), statistics(split.summary()), 1e-8)
    inputs = INPUTS | {"load": {"dist": "normal", "mean": -3, "std": 1.125}, "span": 5}
    alone = sweep(inputs=inputs, outputs={"y": "load * span + gap"}, design=design)
    for name, values in stored(alone).items():
        assert np.array_equal(stored(result)[name][1], values[0])
    assert_close(result.summary()["cases"][1]["outputs"], outputs(alone), 1e-9)
    assert result.to_xarray().span.values.tolist() == [4, 5, 6]


def test_a_column_moves_any_distributions_mean(sweep):
    inputs = {
        "a": UNIT,
        "b": {"dist": "lognormal", "log_mean": 0, "log_std": 0.1},
        "c": {"dist": "scipy.gamma", "a": 2},
    }
    cases = {"columns": pd.DataFrame({"a": [10], "b": [20], "c": [30]})}
    report = strewn.check(
        strewn.Study(inputs=inputs, outputs={"y": "a"}, cases=cases, design={"runs": 1})
    )
    assert [entry["mean"] for entry in report["inputs"].values()] == pytest.approx([10, 20, 30])
    assert [entry["std"] for entry in report["inputs"].values()] == pytest.approx(
        [12**-0.5, 0.100753, 2**0.5], rel=1e-5
    )


def test_six_hundred_small_cases_share_tasks_and_orbit_stops_nothing(sweep):
    result = sweep(
        model={"builtin": "vacuum_impact"},
        inputs=FALL,
        cases={"columns": {"v_east": [*np.linspace(100, 7000, 250), *[7500] * 350]}},
        design={"method": "unscented"},
        analysis={"ellipses": [{"sigma": 3}]},
    )
    summary = result.summary()
    assert summary["chunks"]["total"] < 10
    assert [bool(case["ellipses"]) for case in summary["cases"]] == [True] * 250 + [False] * 350
    assert not summary["warnings"]
    text = summary_text(typed_summary(result), "s")
    assert "350 cases, 251 to 600: no impact" in text
    assert len(text.splitlines()) < 40


def test_a_python_model_may_fail_throughout_its_first_cases(sweep):
    result = sweep(
        model=lambda span, gap: {"y": gap / span},
        inputs={"gap": UNIT, "span": 1},
        cases={"columns": {"span": [0, 1, 1, 0, 1, 1]}},
        design={"runs": 500},
    )
    assert [case["note"] for case in result.summary()["cases"]] == [
        "no run succeeded",
        None,
        None,
    ] * 2


def test_a_changed_cell_is_named(sweep):
    columns = {"span": list(range(20))}
    sweep(study({"columns": columns}), store="s")
    columns["span"][11] = 99
    with pytest.raises(
        strewn.StoreError, match=re.escape("cases.columns.span[12]: was 11.0, is now 99.0")
    ):
        sweep(study({"columns": columns}), store="s")


SEMICOLONS = (
    CLEAN.replace(",", ";")
    .replace("5.", "5,")
    .replace("0.", "0,")
    .replace("1.", "1,")
    .replace("T+0,5", "T+0.5")
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        SEMICOLONS,
        SEMICOLONS.replace("1250,5", "1.250,5"),
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace("1250.5", '"1,250.5"').replace("-3", "−3").replace("0.001", "1.0D-03"),
        "Load cases, issue 3\n,,,\n\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
        CLEAN.replace("case,load,load.std,span", " Case , LOAD,Load.STD ,Span,,"),
        "# " + CLEAN.replace(",", "   "),
    ],
    ids=range(11),
)
def test_a_table_in_any_form_gives_the_clean_ones_cases(here, content):
    assert read(content) == (NAMES, COLUMNS)


def test_a_spreadsheet(here):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the load"])
    sheet = book.create_sheet("Cases")
    for row in (
        ["Title"],
        [],
        ["case", *COLUMNS],
        *zip(["T+0.5", "Décollage", 3], *COLUMNS.values(), strict=True),
    ):
        sheet.append([None, *row])
    book.save("t.xlsx")
    assert read(None, "t.xlsx") == (NAMES, COLUMNS)


def test_other_columns_are_named_or_may_name_the_cases(here):
    content = "time,load,remark\n10,1,high\n20,2,"
    assert read(content, name="t.csv")[0] == ["1", "2"]
    assert "not used: time, remark" in strewn.check(study({"file": "t.csv"}))["warnings"][0]
    named = study({"file": "t.csv", "name": "time", "ignore": ["remark"]})
    assert (strewn.check(named)["case"], strewn.check(named)["warnings"]) == ("10", [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[(f"gap,{title}\n1,2", f'"{title}" is not an input; did you mean "load"') for title in
          ("laod", "lod", "load_std", "laod (kN)", "load_N", "loads", "mean load", "laod.std")],
        ("load,load.sdt\n1,2", 'unknown key "sdt"; did you mean "std"'),
        ("load,LOAD\n1,2", "sets load a second time"),
        ("load,span\n1,2\n3,", 'row 3, column "span": the cell is empty'),
        ("load,span\n1,2\n#N/A,4", 'row 3, column "load": "#N/A" is not a number'),
        ("load\n1\n#DIV/0!\n3", 'row 3, column "load": "#DIV/0!" is not a number'),
        ("load,span\n1,nan", '"nan" is not a number'),
        ("load,span\n1,5,2,5", "decimal commas need semicolons"),
        ("load\tspan\n1,234\t2", '"1,234" could be 1234 or 1.234'),
        ("load;span\n1.234;2", '"1.234" could be 1.234 or 1234'),
        ("case,load\na,1\na,2", 'row 3, column "case": "a" names row 2 too'),
        ("load,load.std\n1,-2", 'case "1", input load: std cannot be negative'),
        ("span,span.std\n1,2", "that input is a constant"),
        ("case,load\na,1\nb,2\nTotal,3", 'row 4: "Total" looks like a sum'),
        ("case,load\na,1\n,kN", 'row 3, column "load": "kN" is not a number'),
        ("a,b\n1,2", "no header names an input"),
        ("load,span\n", "no rows of numbers"),
    ],
)  # fmt: skip
def test_a_bad_table_names_the_place_and_the_cause(here, content, message):
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        read(content)


@pytest.mark.parametrize("title", ["wind_east", "Density scale"])
def test_a_column_for_an_undeclared_optional_input_is_refused(here, title):
    write("t.csv", f"v_east,{title}\n1,2")
    inputs = FALL | {"ballistic_coefficient": 500}
    with pytest.raises(strewn.StudyError, match=rf'"{title}" .*\[inputs\]'):
        strewn.Study(
            model={"builtin": "drag_impact"},
            inputs=inputs,
            cases={"file": "t.csv"},
            design={"runs": 1},
        )


def nominal_fall(wind):
    inputs = FALL | {"v_east": 500, "ballistic_coefficient": 50}
    model = {"builtin": "drag_impact", "wind": wind}
    return strewn.check(strewn.Study(model=model, inputs=inputs, design={"runs": 1}))["nominal"]


def test_a_wind_table(here):
    write("w.csv", "Balloon 7\nNorth;Altitude;East\n-2,5;9000;30\n1;0;4")
    assert (
        nominal_fall("w.csv")
        == nominal_fall([[0, 4, 1], [9000, 30, -2.5]])
        != nominal_fall([[0, 0, 0]])
    )
    write("w.csv", "altitud (km),east,north\n0,1,1")
    with pytest.raises(
        strewn.StudyError, match=re.escape('no column "altitude" (is it "altitud (km)"?)')
    ):
        nominal_fall("w.csv")


@pytest.mark.parametrize("method", ["sobol", "unscented"])
def test_a_break_up_throws_debris_equally_in_every_direction(sweep, method):
    inputs = FALL | {"start_latitude": 40, "start_altitude": 100, "v_east": 0, "breakup_speed": 0.3}
    result = sweep(
        model={"builtin": "vacuum_impact"},
        inputs=inputs,
        design={"method": method, "runs": 4096},
        analysis={"ellipses": [{"sigma": 1}]},
    )
    (ellipse,), spread = result.summary()["cases"][0]["ellipses"], 0.3 / 3**0.5
    drift = spread * (200 / 9.8) ** 0.5
    assert (ellipse["semi_major_m"], ellipse["semi_minor_m"]) == pytest.approx(
        (drift, drift), rel=2e-3
    )
    assert outputs(result)["flight_time"]["std"] == pytest.approx(spread / 9.8, rel=2e-3)


BANANA = {
    "inputs": {"a": NORMAL, "b": NORMAL},
    "outputs": {"latitude": "0.5 * a", "longitude": "0.2 * a**2 + 0.02 * b"},
}


def test_contain_holds_its_share_where_a_gaussian_ellipse_does_not(sweep):
    analysis = {"ellipses": [{"contain": 0.97}, {"probability": 0.97}, {"contain": 1}]}
    summary = sweep(**BANANA, design={"runs": 100_000}, analysis=analysis).summary()
    held, gaussian, whole = summary["cases"][0]["ellipses"]
    assert (held["contained"], whole["contained"]) == (0.97, 1)
    assert gaussian["contained"] < 0.95
    assert held["semi_major_m"] / held["sigma"] == pytest.approx(
        gaussian["semi_major_m"] / gaussian["sigma"]
    )
    assert ["clearly less than the 97.00%" in text for text in summary["warnings"]] == [True]


def feature(name, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {
        "type": "Feature",
        "properties": {"name": name},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def test_areas_have_a_probability_an_interval_and_a_bound(sweep):
    from scipy import stats

    features = [feature("north", -1, 0.5, 9, 9), feature("far", 50, 50, 51, 51)]
    write("a.geojson", "\ufeff" + json.dumps({"type": "FeatureCollection", "features": features}))
    result = sweep(**BANANA, design={"runs": 1000}, analysis={"areas": "a.geojson"})
    Path("a.geojson").unlink()
    north, far = strewn.open(result.store).summary()["cases"][0]["areas"].values()
    assert north["probability"] == np.mean(stored(result)["latitude"] > 0.5)
    assert north["interval"][0] < stats.norm.sf(1) < north["interval"][1]
    assert (far["probability"], far["interval"]) == (0, pytest.approx([0, 1 - 0.025**0.001]))


def test_a_run_that_reaches_orbit_misses_every_area(sweep):
    write("a.geojson", json.dumps(feature("Earth", -180, -90, 180, 90)))
    cases = sweep(
        model={"builtin": "vacuum_impact"},
        inputs=FALL,
        cases={"columns": {"v_east": [1000, 7244, 7500]}},
        design={"runs": 100},
        analysis={"areas": "a.geojson"},
    ).summary()["cases"]
    assert [case["areas"]["Earth"]["probability"] for case in cases] == [
        1,
        1 - cases[1]["failed"] / 100,
        0,
    ]
    assert 0 < cases[1]["failed"] < 100


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "it is LineString"),
        ({"type": "Polygon", "coordinates": [[0, 0], [1, 1]]}, "not shaped as GeoJSON's"),
        (feature("swapped", 30, 120, 31, 121), '"swapped": [30, 120] is not [longitude, latitude]'),
        (
            feature("a", 0, 0, 1, 1) | {"crs": {"properties": {"name": "EPSG:32652"}}},
            "must be WGS84",
        ),
    ],
)
def test_bad_areas_are_refused(here, content, message):
    write("a.geojson", content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        strewn.Study(**BANANA, design={"runs": 1}, analysis={"areas": "a.geojson"})
