"""A method's own points, which are evaluated in batches and never made twice."""

import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from harness import IMPACT, NORMAL, background, flat, python_study, wait_until, write
from services import DaskCluster

import strewn
from strewn.api.calls import carry_out
from strewn.sweeps.clusters import choose_backend
from strewn.sweeps.sweep import Options

LOGGED = """
    import math, os, time

    def simulate(x):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        with open(os.environ["CALLS"], "a") as calls:
            print(x, file=calls)
        return {"y": math.sqrt(x) - 0.6}
"""


@dataclass
class Batches:
    name = "probe"
    batches: list
    case: int = 0

    def run(self, study, runner):
        return [runner.evaluate(np.array(points, float), self.case) for points in self.batches]


class Bisection:
    """Each batch depends on the last."""

    name = "root"

    def run(self, study, runner):
        low, high, computed = 0.0, 1.0, 0
        for _ in range(8):
            found = runner.evaluate((xs := np.linspace(low, high, 9))[None])
            at = np.searchsorted(found.outputs["y"], 0)
            low, high, computed = xs[at - 1], xs[at], computed + found.computed
        return low, computed


@pytest.fixture
def apply(client, here, monkeypatch):
    monkeypatch.setenv("CALLS", str(here / "calls.log"))

    def run(method, study="study.toml", on=client, **options):
        study = study if isinstance(study, strewn.Study) else strewn.Study.from_file(study)
        return carry_out(
            method, study, "s", choose_backend(on, None, None), Options(**options), False
        )

    return run


def test_the_points_of_a_sweep_give_its_outputs_to_the_bit(apply, sweep):
    study = strewn.Study.from_file(IMPACT, runs=1000)
    runs = flat(sweep(study))
    (found,) = apply(Batches([[runs[name] for name in study.sampler.random_names]]), study)
    assert list(found.outputs) == ["latitude", "longitude", "flight_time"]
    assert all(np.array_equal(values, runs[name]) for name, values in found.outputs.items())


def test_a_method_that_is_run_again_makes_no_run(apply):
    python_study(LOGGED)
    root, computed = apply(Bisection())
    calls = Path("calls.log").read_text()
    assert (root, computed) == (pytest.approx(0.36, abs=1e-7), 72)
    assert len(calls.split()) == 72
    assert apply(Bisection()) == (root, 0)
    assert Path("calls.log").read_text() == calls
    assert len(os.listdir("s")) == 2  # its records, and one journal


def test_failed_runs_have_their_reasons_and_can_be_retried(apply):
    python_study(LOGGED, tables='[outputs]\nz = "1 / (x - 4)"')
    batches = Batches([[[1, -1, 4, 9]]])
    for options, computed in (({}, 4), ({}, 0), ({"retry_failed": True}, 1)):
        (found,) = apply(batches, **options)
        np.testing.assert_allclose(found.outputs["y"], [0.4, np.nan, np.nan, 2.4])
        assert (found.status.tolist(), found.computed) == ([0, 1, 4, 0], computed)
        assert "math domain error" in found.tally.failures[0].reason


def test_a_case_gives_its_constants_and_a_new_formula_needs_no_run(apply):
    def study(formula):
        cases = {"columns": {"k": [2, 3]}}
        return strewn.Study(
            inputs={"x": NORMAL, "k": 1}, outputs={"y": formula}, cases=cases, design={"runs": 1}
        )

    for case, formula, expected, computed in (
        (0, "k * x", 10, 1),
        (1, "k * x", 15, 1),
        (1, "k + x", 8, 0),
    ):
        (found,) = apply(Batches([[[5]]], case), study(formula))
        assert (found.outputs["y"].tolist(), found.computed) == ([expected], computed)


def test_a_noisy_model_has_other_noise_in_each_batch(apply):
    python_study("def simulate(x, rng):\n    return {'y': rng.random()}")
    first, second = apply(Batches([[[1, 2]], [[3, 4]]]))
    assert len({*first.outputs["y"], *second.outputs["y"]}) == 4


@pytest.mark.parametrize("changed", ["model.py", "gain.txt"])
def test_another_model_is_refused_until_it_overwrites(apply, changed):
    write("gain.txt", "2")
    python_study("def simulate(x):\n    return {'y': 2 * x * float(open('gain.txt').read())}")
    batches = Batches([[[1, 2]], [[3]]])
    apply(batches)
    write(changed, Path(changed).read_text().replace("2", "5"))
    with pytest.raises(strewn.StoreError, match=f"{changed} has changed"):
        apply(batches)
    for options, computed in (({"overwrite": True}, 1), ({}, 0)):
        last = apply(batches, **options)[1]
        assert (last.outputs["y"].tolist(), last.computed) == ([30], computed)


def test_a_damaged_file_is_made_again(apply):
    python_study(LOGGED)
    root, _ = apply(Bisection())
    path = max(Path("s").rglob("*.bin"), key=lambda each: each.stat().st_size)
    path.write_bytes(path.read_bytes()[:-3])
    again, computed = apply(Bisection())
    assert again == root
    assert 0 < computed <= 9


def test_a_method_may_mix_points_with_sweeps_in_stores_of_its_own(apply):
    class Both:
        name = "both"

        def run(self, study, runner):
            summary = runner.complete(runner.open(study, "first"))
            mean = summary.cases[0].outputs["y"].mean.value
            return summary.chunks.computed > 0, runner.evaluate(np.array([[-mean]])).computed

    python_study("def simulate(x):\n    return {'y': x}")
    assert [apply(Both()), apply(Both())] == [(True, 1), (False, 0)]
    assert strewn.open("s/both.first").status()["done"] == 100
    Path("s/mine.data/_strewn").mkdir(parents=True)
    with pytest.raises(strewn.StoreError, match="is not a Strewn store"):
        apply(Both())


@pytest.mark.parametrize("points", [[1, 2], [[1], [2]], [[]], [[np.nan]]])
def test_points_of_the_wrong_kind_are_refused(apply, points):
    python_study(LOGGED)
    with pytest.raises(ValueError, match="points must be"):
        apply(Batches([points]))


@pytest.mark.slow
def test_a_killed_method_resumes_on_a_separate_worker_with_the_same_answer(apply, here):
    python_study(LOGGED)
    script = """if True:
        import runpy, sys, strewn
        tests = runpy.run_path(sys.argv[1])
        study, where = strewn.Study.from_file("study.toml"), tests["choose_backend"](None, 2, None)
        tests["carry_out"](tests["Bisection"](), study, "s", where, tests["Options"]())
    """
    environment = os.environ | {
        "PAUSE": "0.2",
        "PYTHONPATH": str(Path(__file__).parents[1] / "support"),
    }
    with background([sys.executable, "-c", script, __file__], env=environment) as driver:
        wait_until(
            lambda: Path("calls.log").exists() and len(Path("calls.log").read_text().split()) > 22
        )
        os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()
    (here / "cluster").mkdir()
    with DaskCluster(here / "cluster", threads=4) as cluster:
        root, computed = apply(Bisection(), on=cluster.address)
    assert root == pytest.approx(0.36, abs=1e-7)
    assert 0 < computed <= 72 - 19
