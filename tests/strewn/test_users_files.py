"""No command replaces a user's file, or minds what a file browser leaves about."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest
from harness import IMPACT, UNIT, write

import strewn
from strewn.examples import write_example

TABLES = {"inputs": {"x": UNIT}, "outputs": {"y": "x"}, "design": {"runs": 20}}
LITTER = [".DS_Store", "._x", "Thumbs.db", "desktop.ini", ".nfs0001", ".ipynb_checkpoints/a.ipynb"]


@pytest.fixture
def impacts(sweep):
    return sweep(strewn.Study.from_file(IMPACT, runs=64), store="s")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_no_spelling_reaches_a_users_file_or_a_store(impacts, sweep, here):
    sweep(**TABLES, store="other")
    for name in ("cases.csv", "a.parquet", "a.kml", "a.geojson", "a.html", "study.toml"):
        write(f"mine/{name}", "case,replicate,run\nA,1,2\n")
    Path("link.csv").symlink_to("mine/cases.csv")
    Path("door").symlink_to("s/_strewn")
    Path("dangling.csv").symlink_to("s/new.csv")
    Path("s/out.csv").symlink_to(here / "absent.csv")
    os.link("mine/cases.csv", "hard.csv")
    os.mkfifo("pipe.csv")
    impacts.export("earlier.csv")
    before = contents()
    tables = ["mine/cases.csv", "mine/../mine/cases.csv", "link.csv", "hard.csv", "pipe.csv"]
    tables += ["dangling.csv", "s/out.csv", "s/a.CSV", "door/../x/a.csv", "other/a.csv"]
    for path in [*tables, "mine/a.parquet", "mine/a.kml", here / "mine/a.geojson"]:
        with pytest.raises(strewn.StoreError, match="cannot write"):
            impacts.export(path)
    for path in (
        "mine/study.toml",
        "mine/a.html",
        "door/manifest.json",
        "door/lock",
        "earlier.csv",
    ):
        with pytest.raises(strewn.StoreError, match="cannot write"):
            impacts.report(path)
    with pytest.raises(strewn.StudyError, match="inside the store"):
        write_example("impact", Path("door/new"))
    assert contents() == before


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.geojson", "a.kml", "a.html"])
def test_an_empty_file_and_an_earlier_export_are_replaced(impacts, client, name):
    path, save = Path(name), impacts.report if "html" in name else impacts.export
    path.touch()
    for _ in range(2):
        before = path.stat().st_ino
        save(name, client)
        assert path.stat().st_ino != before


def test_an_export_that_became_the_studys_areas_is_kept(impacts, sweep, client):
    impacts.export("zones.geojson", client)
    zones = json.loads(Path("zones.geojson").read_text())
    zones["features"] = [f for f in zones["features"] if f["geometry"]["type"] == "Polygon"][:1]
    write("zones.geojson", json.dumps(zones))
    tables = IMPACT.read_text().replace("[analysis]", '[analysis]\nareas = "zones.geojson"')
    result = sweep(strewn.Study.from_file(write("study.toml", tables), runs=64))
    with pytest.raises(strewn.StoreError, match="the study's areas"):
        result.export("zones.geojson", client)


def test_litter_is_ignored_in_every_folder(sweep, client):
    def litter(*folders):
        for folder in folders:
            for name in LITTER:
                write(folder / name, "x")

    litter(Path("s"), Path("c"), Path("c/compare.lhs"))
    for _ in range(2):
        assert sweep(**TABLES, store="s").verify(client)["ok"]
        compared = strewn.compare(strewn.Study(**TABLES), ["lhs", "random"], "c", client)
        litter(*(path for path in Path().rglob("*") if path.is_dir() and ".ipynb" not in str(path)))
    assert compared["methods"]["lhs"]["chunks"]["computed"] == 0
    assert sweep(**TABLES, store="s", overwrite=True).status()["done"] == 20


def test_a_long_csv_has_one_header_and_each_run_once(sweep):
    sweep(**TABLES | {"design": {"runs": 70_000}}, chunk_size=33_000).export("a.csv")
    assert pd.read_csv("a.csv")["run"].tolist() == list(range(70_000))
