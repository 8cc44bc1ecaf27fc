"""A store never holds runs from two versions of a Python model's data."""

import os
import shutil
import sqlite3
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pytest
from harness import UNIT, flat, python_study, write

import strewn

IMPORTS = "import os, pathlib, sqlite3, subprocess, numpy\nHERE = pathlib.Path(__file__).parent\n"


def study_of(body, top="", runs=40, model=""):
    source = f"{IMPORTS}{top}\ndef simulate(x):\n    return {{'y': {body}}}"
    return python_study(source, runs, model, 'method = "random"')


def load(path="study.toml", **design):
    return strewn.Study.from_file(path, **design)


def contents(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def set_gain(gain):
    write("gain.txt", str(gain))
    with closing(sqlite3.connect("gain.db")) as database, database:
        database.execute("create table if not exists gains (gain)")
        database.execute("delete from gains")
        database.execute("insert into gains values (?)", [gain])


@pytest.mark.parametrize(
    ("top", "body", "file"),
    [
        ("G = float(open('gain.txt').read())", "G", "gain.txt"),
        ("", "numpy.loadtxt(HERE / 'gain.txt') if 0.99 < x else 2", "gain.txt"),
        ("import pandas", "pandas.read_csv('gain.txt', header=None)[0][0]", "gain.txt"),
        (
            "DB = sqlite3.connect('gain.db')",
            "DB.execute('select * from gains').fetchone()",
            "gain.db",
        ),
    ],
)
def test_edited_data_are_refused_before_the_store_changes(sweep, client, top, body, file):
    set_gain(2)
    study = load(study_of(body, top, runs=400))
    assert set(flat(sweep(study, store="s", chunk_size=100))["y"]) == {2}
    os.utime(file)
    assert sweep(study, store="s").summary()["chunks"]["computed"] == 0
    set_gain(3)
    before = contents("s")
    for again in (
        lambda: sweep(study, store="s"),
        lambda: sweep(study.with_design(runs=500), store="s"),
        lambda: strewn.resume("s", client),
    ):
        with pytest.raises(strewn.StoreError, match=f"model data {file} has changed"):
            again()
    assert contents("s") == before
    # The study's processes, which are kept, hold the old data.
    assert 3 in flat(sweep(study, store="s", overwrite=True))["y"]
    assert sweep(study, store="s").summary()["chunks"]["computed"] == 0


def test_a_callables_data_are_checked_too(sweep):
    def model(x):
        return {"y": float(Path("gain.txt").read_text())}

    tables = {"model": model, "inputs": {"x": UNIT}, "design": {"runs": 5}, "store": "s"}
    set_gain(2)
    sweep(**tables)
    Path("gain.txt").unlink()
    with pytest.raises(strewn.StoreError, match=r"gain\.txt is missing"):
        sweep(**tables)


def test_declared_files_cover_what_python_does_not_open(sweep, client):
    write("tables/gain.txt", "2")
    body = "float(subprocess.check_output(['cat', 'tables/gain.txt']))"
    sweep(load(study_of(body, runs=4)), store="s")
    sweep(load(study_of(body, runs=8, model='files = ["tables"]')), store="s")
    write("tables/gain.txt", "3")
    with pytest.raises(strewn.StoreError, match=r"tables/gain\.txt has changed"):
        strewn.resume("s", client)
    with pytest.raises(strewn.StudyError, match=r"model\.files: there is no readable file .*typo"):
        load(study_of(body, model='files = ["typo"]'))


def test_data_that_change_in_a_sweep_stop_it_with_one_model_stored(sweep):
    set_gain(2)
    top = """
def gain(x):
    if x == EDIT_AT and os.path.exists("edit"):
        os.system("rm edit; echo 3 > new; mv new gain.txt")
    return float(open("gain.txt").read())
"""
    path = study_of("gain(x)", top + "EDIT_AT = -1", runs=200)
    edit_at = flat(sweep(load(path)))["x"][150].item()
    path = study_of("gain(x)", top + f"EDIT_AT = {edit_at!r}", runs=200)
    write("edit", "")
    with pytest.raises(strewn.SweepError, match=r"data file gain\.txt has changed"):
        sweep(load(path), store="s", chunk_size=10)
    y = flat("s")["y"]
    assert set(y[~np.isnan(y)]) == {2}
    set_gain(2)
    assert set(flat(sweep(load(path), store="s"))["y"]) == {2}


def test_data_that_differ_between_workers_stop_the_sweep(here):
    from distributed import Client, LocalCluster

    for gain in "23":
        write(f"{gain}/gain.txt", gain)
    study = load(study_of("float(open('gain.txt').read())"))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for gain, worker in zip("23", client.nthreads(), strict=True):
            client.run(os.chdir, here / gain, workers=[worker])
        with pytest.raises(strewn.SweepError, match=r"gain\.txt .* differs between workers"):
            strewn.run(study, "s", client)


def test_files_that_the_model_writes_and_the_systems_are_not_data(sweep):
    top = """
import json, time
if not os.path.exists("table.npy"):
    numpy.save("table.npy", [2, time.time()])
TABLE = numpy.load("table.npy")

def logged(x):
    open("/proc/self/stat").read(), open("/etc/passwd").read(), open(numpy.__file__).read()
    if x > 0.8:
        with open("log.txt", "a") as log:
            print(x, file=log)
        with sqlite3.connect("gain.db") as database:
            database.execute("insert into gains values (?)", [x])
    sqlite3.connect("gain.db").execute("select count(*) from gains").fetchall()
    return TABLE[0] + 0 * len(open("log.txt").read())
"""
    set_gain(2)
    write("log.txt", "")
    path = study_of("logged(x)", top)
    sweep(load(path), store="s")
    write("log.txt", "a new page")
    Path("table.npy").unlink()
    assert set(flat(sweep(load(path, runs=80), store="s"))["y"]) == {2}


def test_a_study_may_be_copied_or_moved_whole(sweep, client, here, monkeypatch):
    write("first/gain.txt", "2")
    write("first/offset.txt", "1")
    monkeypatch.chdir("first")
    study_of("G + float(open('offset.txt').read())", "G = float((HERE / 'gain.txt').read_text())")
    sweep(load(), store="s")
    shutil.copytree(here / "first", here / "second")
    write("gain.txt", "5")
    monkeypatch.chdir(here / "second")
    assert set(flat(sweep(load(runs=60), store="s"))["y"]) == {3}
    shutil.rmtree(here / "first")
    monkeypatch.chdir(here)
    os.rename("second", "third")
    assert strewn.resume("third/s", client).summary()["done"] == 60
    write("third/offset.txt", "7")
    with pytest.raises(strewn.StoreError, match=r"offset\.txt has changed"):
        sweep(load("third/study.toml", runs=60), store="third/s")


def test_a_marker_may_go_unless_a_run_needs_it(sweep, caplog):
    for body, store in (
        ("os.path.exists('hold') and len(open('hold').read())", "s"),
        ("len(open('hold').read())", "t"),
    ):
        write("hold", "")
        path = study_of(body, runs=4)
        sweep(load(path), store=store)
        Path("hold").unlink()
        with nullcontext() if store == "s" else pytest.raises(strewn.SweepError, match="hold was"):
            assert sweep(load(path, runs=8), store=store).summary()["done"] == 8
    assert "Earlier runs read hold, which is gone" in caplog.text


def test_a_file_may_be_supplied_for_the_runs_that_lacked_it(sweep):
    study = load(study_of("float(open('gain.txt').read()) if x > 0.8 else 2"))
    assert sweep(study, store="s").summary()["failed"] > 0
    set_gain(2)
    assert set(flat(sweep(study, store="s", retry_failed=True))["y"]) == {2}


@pytest.mark.parametrize(
    "paths",
    ["glob.glob('loads/*.txt')", "HERE.glob('loads/*.txt')", "(HERE / 'loads').iterdir()"],
)
def test_a_new_file_among_listed_data_is_refused(sweep, paths):
    write("loads/a.txt", "2")
    path = study_of(f"sum(float(open(p).read()) for p in {paths})", "import glob", runs=10)
    sweep(load(path), store="s")
    write("loads/b.txt", "1")
    with pytest.raises(strewn.StoreError, match=r"loads/b\.txt is new"):
        sweep(load(path, runs=20), store="s")
    os.remove("loads/b.txt")
    assert set(flat(sweep(load(path, runs=20), store="s"))["y"]) == {2}


def test_a_new_file_that_the_model_may_pass_over_is_a_warning(sweep, caplog):
    write("loads/a.txt", "2")
    write("loads/b.txt", "3")
    path = study_of("float(min(HERE.glob('loads/*.txt')).read_text())", runs=10)
    sweep(load(path), store="s")
    write("loads/c.txt", "4")
    for runs in (20, 30):
        sweep(load(path, runs=runs), store="s")
    assert caplog.text.count("loads/c.txt is new") == 1


@pytest.mark.parametrize("look", ["os.path.exists('gain.txt')", "(HERE / 'gain.txt').is_file()"])
def test_an_optional_file_that_appears_stops_the_sweep(sweep, look):
    path = study_of(f"float((HERE / 'gain.txt').read_text()) if {look} else 2", runs=10)
    sweep(load(path), store="s")
    set_gain(3)
    with pytest.raises(strewn.SweepError, match=r"gain\.txt is there for some runs"):
        sweep(load(path, runs=20), store="s")
    os.remove("gain.txt")
    assert set(flat(sweep(load(path, runs=20), store="s"))["y"]) == {2}


def test_an_edit_to_a_file_that_the_model_also_writes_is_a_warning(sweep, caplog):
    top = """
def gain(x):
    with sqlite3.connect("gain.db", timeout=30) as database:
        database.execute("insert into gains values (?)", [x])
        return database.execute("select max(gain) from gains").fetchone()[0]
"""
    set_gain(2)
    path = study_of("gain(x)", top)
    for runs in (10, 20):
        sweep(load(path, runs=runs), store="s")
    assert "gain.db" not in caplog.text
    set_gain(3)
    for runs in (30, 40):
        sweep(load(path, runs=runs), store="s")
    assert caplog.text.count("gain.db has changed since this store's last runs") == 1
