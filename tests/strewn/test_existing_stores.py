"""Running into, mending and reading a store that is already there."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import NORMAL, UNIT, assert_same_arrays, flat, python_study, statistics, write

import strewn

TABLES = {
    "inputs": {"x": NORMAL, "w": UNIT, "k": 2},
    "outputs": {"y": "k * x + sqrt(w - 0.1)"},
    "design": {"runs": 50},
}


def files(store):
    paths = (path for path in Path(store).rglob("*") if path.name != "driver.json")
    return {path: path.read_bytes() for path in paths if path.is_file()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": {"runs": 40}}, "design.runs: was 50, is now 40"),
        ({"design": {"runs": 50, "seed": 1}}, "design.seed: was 0, is now 1"),
        ({"design": {"runs": 50, "method": "sobol"}}, 'was "lhs", is now "sobol"'),
        (
            {"inputs": {"x": NORMAL | {"std": 2}, "w": UNIT, "k": 2}},
            "inputs.x.std: was 1.0, is now 2",
        ),
        ({"inputs": {"x": NORMAL, "w": UNIT, "k": 3}}, "inputs.k: was 2, is now 3"),
        ({"inputs": {"w": UNIT, "x": NORMAL, "k": 2}}, "the order was x, w, and is w, x"),
        ({"model": lambda x: {"v": x}}, "model: was formulas"),
    ],
)
def test_a_changed_study_is_refused_by_name_and_nothing_is_touched(sweep, change, message):
    sweep(**TABLES, store="s")
    before = files("s")
    with pytest.raises(strewn.StoreError, match=re.escape(message)):
        sweep(**TABLES | change, store="s")
    assert files("s") == before


def test_changed_source_is_refused_with_its_lines(sweep):
    write("helper.py", "GAIN = 2\n")
    study = python_study("from helper import GAIN\ndef simulate(x):\n    return {'y': GAIN * x}")
    sweep(strewn.Study.from_file(study), store="s")
    Path("helper.py").write_bytes(b"\xef\xbb\xbfGAIN = 2\r\n")
    assert sweep(strewn.Study.from_file(study), store="s").summary()["chunks"]["computed"] == 0
    write("helper.py", "GAIN = 3\n")
    with pytest.raises(
        strewn.StoreError, match=r"(?s)helper.py has changed.*-GAIN = 2.*\+GAIN = 3"
    ):
        sweep(strewn.Study.from_file(study), store="s")
    data = flat(sweep(strewn.Study.from_file(study), store="s", overwrite=True))
    assert np.array_equal(data["y"], 3 * data["x"])


def test_a_moved_project_still_resumes(sweep, here, monkeypatch):
    monkeypatch.chdir(write("a/readme", "").parent)
    sweep(strewn.Study.from_file(python_study("def simulate(x):\n    return {'y': x}")), store="s")
    shutil.copytree(here / "a", here / "b")
    moved = sweep(strewn.Study.from_file(here / "b/study.toml"), store=here / "b/s")
    assert moved.summary()["chunks"]["computed"] == 0


def test_new_limits_analysis_and_title_rerun_nothing(sweep, client):
    sweep(**TABLES, store="s")
    more = {"title": "New", "limits": {"y": {"max": 0}}, "analysis": {"quantiles": [0.25]}}
    summary = sweep(**TABLES, **more, store="s", chunk_size=3).summary()
    assert summary["chunks"]["computed"] == 0
    assert summary["cases"][0]["outputs"]["y"]["probability"] == np.sum(flat("s")["y"] <= 0) / 45
    assert strewn.open("s").summary(client) == summary


def test_overwrite_keeps_the_old_store_until_the_new_model_works(sweep):
    sweep(**TABLES, store="s")
    before = files("s")
    with pytest.raises(strewn.SweepError):
        sweep(**TABLES, model=lambda x: 1 / 0, store="s", overwrite=True)
    assert files("s") == before


def test_overwrite_refuses_any_other_folder(sweep):
    write("thesis/chapter.txt", "years of work")
    with pytest.raises(strewn.StoreError, match="not a Strewn store"):
        sweep(**TABLES, store="thesis", overwrite=True)
    assert list(files("thesis")) == [Path("thesis/chapter.txt")]


def test_overwrite_replaces_a_store_with_a_damaged_manifest(sweep):
    sweep(**TABLES, store="s")
    Path("s/_strewn/manifest.json").write_text("{")
    with pytest.raises(strewn.StoreFailure, match="manifest"):
        sweep(**TABLES, store="s")
    assert_same_arrays(sweep(**TABLES, store="s", overwrite=True), sweep(**TABLES))


@pytest.mark.parametrize(
    "key", ["y/c/0/0/2", "x/c/0/0/2", "run_status/c/0/0/2", "_strewn/commits/0.0.2.json"]
)
@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:7])]
)
def test_a_damaged_chunk_is_named_left_out_and_computed_again(sweep, client, key, harm):
    sound = sweep(**TABLES, chunk_size=10)
    shutil.copytree(sound.store, "s")
    harm(Path("s", key))
    damaged = strewn.open("s")
    report = damaged.verify(client)
    assert not report["ok"]
    assert [entry["chunk"] for entry in report["damaged"]] == ["0.0.2"]
    assert key in report["damaged"][0]["problem"]
    summary = damaged.summary(client)
    assert (summary["state"], summary["done"]) == ("partial", 40)
    for read in (lambda: damaged.export("out.csv"), lambda: damaged.to_xarray().load()):
        with pytest.raises(strewn.StoreFailure, match=key):
            read()
    assert not list(Path().glob("*out.csv*"))
    mended = strewn.resume("s", client).summary()
    assert mended["chunks"] == {"total": 5, "computed": 1, "reused": 4}
    assert statistics(mended) == statistics(sound.summary())
    assert_same_arrays("s", sound)


def test_lost_metadata_and_a_lost_array_are_mended(sweep, client):
    sound = sweep(**TABLES, chunk_size=10)
    shutil.copytree(sound.store, "s")
    shutil.rmtree("s/y")
    Path("s/zarr.json").unlink()
    assert "y/zarr.json" in str(strewn.open("s").verify(client)["damaged"])
    assert strewn.resume("s", client).verify(client)["ok"]
    assert_same_arrays("s", sound)


def test_reading_never_runs_the_model_or_writes(sweep):
    study = python_study("open('imported', 'w').close()\ndef simulate(x):\n    return {'y': x}")
    sweep(strewn.Study.from_file(study), store="s")
    Path("imported").unlink()
    before = files("s")
    script = (
        "import strewn; r = strewn.open('s'); "
        "r.summary(); r.status(); r.verify(); r.export('o.csv'); r.to_xarray().load()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not Path("imported").exists()
    assert files("s") == before


@pytest.mark.parametrize("name", ["runs.csv", "runs.parquet"])
def test_exports_hold_every_bit(sweep, name):
    result = sweep(**TABLES | {"design": {"runs": 50, "replicates": 3}}, chunk_size=100)
    assert result.export(name) == 150
    table = pd.read_csv(name, engine="pyarrow") if "csv" in name else pd.read_parquet(name)
    assert list(table) == ["case", "replicate", "run", "x", "w", "y", "run_status"]
    assert table[["case", "replicate", "run"]].values.tolist()[51] == ["nominal", 1, 1]
    for column, values in flat(result).items():
        np.testing.assert_array_equal(table[column], values)


def test_names_that_differ_only_by_case_come_back_as_they_were(sweep):
    result = sweep(inputs={"L": UNIT, "l": NORMAL}, outputs={"y": "L - l"}, design={"runs": 9})
    data = result.to_xarray().sel(case="nominal")
    assert np.array_equal(data["y"], data["L"] - data["l"])


def test_a_sweep_too_large_for_the_disk_is_refused_up_front(sweep):
    with pytest.raises(strewn.StoreError, match=r"needs at least 25.1 TB of disk space"):
        sweep(**TABLES | {"design": {"runs": 10**12}}, store="s")
    assert not Path("s").exists()
