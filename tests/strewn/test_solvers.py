"""Real solvers from a study file alone, and repeating one of a sweep's runs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import EXAMPLES, cli, cli_json, flat, outputs, python_study, write
from services import DaskCluster, need_solver

import strewn


def example(name):
    shutil.copytree(EXAMPLES / name, ".", dirs_exist_ok=True)
    need_solver(f"{name}.toml")
    return f"{name}.toml"


def filter_level(parts, frequency):
    """In dB, from the Sallen-Key transfer function with the amplifier's one pole."""
    r1, r2, ra, rb, c1, c2 = (parts[name][:, None] for name in "R1 R2 RA RB C1 C2".split())
    s = 2j * np.pi * frequency
    gain = 1 / (ra / (ra + rb) + (1 + s / (2 * np.pi * 10)) / 1e5)
    below = s**2 * r1 * r2 * c1 * c2 + s * ((r1 + r2) * c2 + r1 * c1 * (1 - gain)) + 1
    return 20 * np.log10(np.abs(gain / below))


@pytest.mark.slow
def test_the_filters_yield_on_a_separate_worker(here):
    with DaskCluster(here / "cluster", threads=4) as cluster:
        summary = cli_json("run", example("filter"), "--cluster", cluster.file)
    assert (summary["done"], summary["failed"], summary["warnings"]) == (1024, 0, [])
    assert summary["cases"][0]["yield"]["probability"] == pytest.approx(0.670, abs=0.02)
    data = strewn.open("filter.zarr").to_xarray()
    wanted = filter_level(flat("filter.zarr"), data["frequency"].values)
    np.testing.assert_allclose(data["response"].values[0, 0], wanted, atol=1e-5)
    assert data["frequency"].attrs["units"] == "Hz"


def test_check_shows_what_each_reading_matched(here):
    shown = cli("check", example("filter")).stdout
    assert "f3db = 1.00" in shown
    assert "201 rows" in shown


def test_a_measurement_that_ngspice_cannot_make_fails_the_run_unless_it_is_optional(here, sweep):
    path = Path(example("filter"))
    deck = Path("filter.cir")
    deck.write_text(deck.read_text().replace("drop=-3", "drop=-80.0"))
    path.write_text(path.read_text().replace("timeout = 60", "max_failed = 1"))
    strict = sweep(strewn.Study.from_file(path, runs=32))
    (failure,) = strict.summary()["failures"]
    assert "cannot read f3db" in failure["reason"]
    assert "gain_db" in failure["example"]["traceback"]  # from standard output

    path.write_text(path.read_text().replace("f3db = { unit", "f3db = { optional = true, unit"))
    lenient = sweep(strewn.Study.from_file(path, runs=32))
    level = filter_level(flat(lenient), np.array([10, 1e5]))
    reached = np.count_nonzero(level[:, 1] - level[:, 0] < -80)
    assert 0 < reached < 32
    assert outputs(lenient)["f3db"]["runs"] == reached == 32 - failure["count"]


def test_the_plate_follows_the_beam_formula(here, sweep):
    study = strewn.Study.from_file(example("plate"), runs=16)
    report = strewn.check(study)
    assert report["nominal"]["outputs"]["tip"] == pytest.approx(13.88575, rel=1e-5)
    assert not report["warnings"]
    runs = flat(sweep(study))
    scale = runs["load"] / 40 * (70000 / runs["modulus"]) * (4 / runs["thickness"]) ** 3
    np.testing.assert_allclose(runs["tip"], 13.88575 * scale, rtol=2e-3)


def test_a_failed_solver_run_keeps_its_error_and_is_replayed_in_a_folder_that_stays(here, sweep):
    path = Path(example("plate"))
    wide = path.read_text().replace("mean = 70000, cv = 0.03", "mean = 70000, cv = 1")
    path.write_text(wide)
    result = sweep(strewn.Study.from_file(path, runs=16))
    (failure,) = result.summary()["failures"]
    assert "*ERROR" in failure["reason"] + failure["example"]["traceback"]
    run = failure["example"]["run"]
    found = cli_json("replay", result.store, "--run", run)
    assert (found["matches"], found["inputs"]) == (True, failure["example"]["inputs"])
    assert Path(f"replay-{run}/job.inp").exists()
    sound = int(np.argmin(flat(result)["run_status"]))
    shown = cli("replay", result.store, "--run", sound, "--dir", "look").stdout
    assert "It matches the store." in shown
    assert Path("look/job.dat").exists()
    again = cli("replay", result.store, "--run", sound, "--dir", "look", status=2)
    assert "not empty" in again.stderr


def test_replay_tells_a_model_that_does_not_repeat_itself(here):
    source = """
        import os
        def simulate(x, rng):
            return x + rng.random() + len(os.environ["BIAS"])
        """
    study = python_study(source, runs=5, tables="replicates = 2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIAS", "1")
        cli("run", study)
        found = cli_json("replay", "study.zarr", "--run", 3, "--replicate", 1)
        assert found["matches"]
        assert found["outputs"] == {"value": flat("study.zarr")["value"][8]}
        patch.setenv("BIAS", "12")
        assert "DIFFERS" in cli("replay", "study.zarr", "--run", 3, status=1).stdout
    assert "from 0 to 4" in cli("replay", "study.zarr", "--run", 5, status=2).stderr


def test_replay_under_the_debugger(here):
    source = "def simulate(x):\n    margin = 4321\n    assert x > 0.2\n    return x"
    (failure,) = cli_json("run", python_study(source, runs=10))["failures"]
    run = failure["example"]["run"]
    done = cli("replay", "study.zarr", "--run", run, "--debug", input="c\np margin + 1\nc\n")
    assert "4322" in done.stdout + done.stderr
    assert "where it failed too" in done.stdout


def test_a_python_model_gets_a_folder_with_just_its_files(here):
    write("data/gain.txt", "3")
    write("other.txt", "")
    source = """
        import os, pathlib
        def simulate(x):
            assert os.listdir() == ["data"]
            pathlib.Path("deck").write_text(repr(x))
            gain = float(pathlib.Path("data/gain.txt").read_text())
            pathlib.Path("data/gain.txt").write_text("0")
            return gain * float(pathlib.Path("deck").read_text())
        """
    study = python_study(source, runs=40, model='scratch = true\nfiles = ["data"]')
    summary = cli_json("run", study, "--workers", 2)
    assert (summary["failed"], summary["warnings"]) == (0, [])
    runs = flat("study.zarr")
    assert np.array_equal(runs["value"], 3 * runs["x"])
    assert cli_json("replay", "study.zarr", "--run", 7)["matches"]
    assert float(Path("replay-7/deck").read_text()) == runs["x"][7]
    write("data/gain.txt", "4")
    assert "gain.txt" in cli("run", study, status=2).stderr
