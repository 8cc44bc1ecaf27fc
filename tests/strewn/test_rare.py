"""The probability of rare events, as a user asks for it."""

import math
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import (
    COMMAND,
    EXAMPLES,
    IMPACT,
    NORMAL,
    UNIT,
    background,
    cli,
    cli_json,
    outputs,
    wait_until,
    write,
)
from problems import CHALLENGE, TRAPS, any_of, tail
from scipy import stats
from services import DaskCluster, need_solver

import strewn

TWO = {"a": NORMAL, "b": NORMAL}
SOLVED = CHALLENGE | dict(list(TRAPS.items())[:7])
LOGGED = """
    import os, time
    def simulate(a, b):
        with open("calls.log", "a") as log:
            log.write(".")
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return {"g": 6 - a - b}
    """
STUDY = """
    model = { python = "model.py:simulate" }
    limits = { g = { min = 0 } }
    rare = { max_runs = 3000 }
    [inputs]
    a = { dist = "normal", mean = 0, std = 1 }
    b = { dist = "normal", mean = 0, std = 1 }
    """


@pytest.fixture
def rare(client, here):
    def run(store=None, options=None, **tables):
        return strewn.rare(strewn.Study(**tables), store, client, **(options or {}))

    return run


@pytest.fixture
def study(here):
    write("model.py", LOGGED)
    return write("study.toml", STUDY)


def calls():
    return Path("calls.log").stat().st_size


def answer(found):
    return {key: value for key, value in found.items() if key != "computed_runs"}


def assert_holds(found, truth, within=0.1):
    low, high = found["interval"]
    assert found["probability"] == pytest.approx(truth, rel=within, abs=0)
    assert abs(found["probability"] - truth) < high - low


def said(found, words):
    return any(words in each for each in found["warnings"])


@pytest.mark.parametrize("name", SOLVED)
def test_known_problems(rare, name):
    found = rare(**SOLVED[name].tables())
    assert_holds(found, SOLVED[name].probability)
    assert (found["warnings"], found["model_runs"] <= 10_000) == ([], True)
    assert found["reliability_index"] == pytest.approx(stats.norm.isf(found["probability"]))
    assert sum(each["share"] for each in found["design_points"]) == pytest.approx(1)


@pytest.mark.parametrize("method", ["auto", "importance", "form", "subset"])
def test_correlated_inputs_that_are_not_normal(rare, method):
    found = rare(
        inputs={
            "strength": {"dist": "lognormal", "log_mean": 1.2, "log_std": 0.2},
            "load": {"dist": "lognormal", "log_mean": 0, "log_std": 0.3},
        },
        correlation={
            "pairs": [["strength", "load", 6 / math.pi * math.asin(0.25)]],
            "kind": "spearman",
        },
        outputs={"margin": "strength - load"},
        limits={"margin": {"min": 0}},
        rare={"method": method},
    )
    truth, point = tail(1.2 / 0.07**0.5), found["design_points"][0]
    assert found["probability"] == pytest.approx(truth, rel=0.7 if method == "subset" else 0.05)
    assert found["method"] == method
    if method != "subset":
        assert point["inputs"] == pytest.approx(
            dict.fromkeys(["strength", "load"], math.exp(7.2 / 7)), rel=0.02
        )
        assert point["importance"] == pytest.approx({"strength": 4 / 13, "load": 9 / 13}, abs=0.02)


def test_several_limits_in_their_own_units_each_have_a_region(rare):
    tables = {
        "inputs": TWO,
        "outputs": {"stress": "1e8 * (10 + a)", "gap": "1e-6 * b"},
        "limits": {"stress": {"max": 14.6e8}, "gap": {"min": -4.8e-6, "max": 5e-6}},
    }
    found, parts = rare(**tables), tail([4.6, 4.8, 5])
    assert_holds(found, any_of(*parts))
    regions = found["design_points"]
    assert [each["limit"] for each in regions] == [
        "stress > 1460000000",
        "gap < -4.8e-06",
        "gap > 5e-06",
    ]
    assert [each["share"] for each in regions] == pytest.approx(parts / parts.sum(), abs=0.03)
    assert regions[1]["inputs"] == pytest.approx({"a": 0, "b": -4.8}, abs=0.05)
    assert regions[1]["importance"]["b"] == pytest.approx(1)
    assert_holds(rare(**tables, rare={"limit": "gap"}), parts[1:].sum())
    assert rare(**tables, rare={"method": "form"})["probability"] == pytest.approx(
        parts.sum(), rel=0.01
    )


def test_choices_bounds_derived_inputs_and_an_angle(rare):
    found = rare(
        inputs={
            "grade": {"dist": "choice", "values": ["sound", "flawed"], "weights": [999, 1]},
            "u": UNIT,
            "a": NORMAL,
            "turn": {"formula": 'a + 2 * (grade == "flawed") + 0 * u'},
        },
        outputs={"heading": {"formula": "turn % 360", "period": 360}},
        limits={"heading": {"min": 355, "max": 5}},
    )
    assert_holds(found, 0.999 * 2 * tail(5) + 0.001 * (tail(3) + tail(7)))
    assert found["design_points"][0]["inputs"]["grade"] == "flawed"


@pytest.mark.parametrize(("values", "flaw"), [(["a", "void", "b"], '"void"'), ([0, 1, 2], 1)])
def test_a_rare_choice_is_found_wherever_it_is_listed(rare, values, flaw):
    choice = {"dist": "choice", "values": values, "weights": [0.5, 1e-5, 0.5]}
    margin = f"5.2 - a - 4 * (v == {flaw})"
    found = rare(inputs={"v": choice, "a": NORMAL}, outputs={"g": margin}, limits={"g": {"min": 0}})
    assert_holds(found, 1e-5 * tail(1.2) + tail(5.2))


def test_one_extreme_row_of_a_file_is_found(rare):
    rows = np.random.default_rng(0).normal(0, 0.1, (3000, 2)).round(3)
    rows[1234, 1] = 2.5
    pd.DataFrame(rows, columns=["speed", "gust"]).to_csv("site.csv", index=False)
    inputs = {k: {"dist": "data", "file": "site.csv"} for k in ("speed", "gust")} | {"a": NORMAL}
    found = rare(inputs=inputs, outputs={"g": "5.2 - a - speed - gust"}, limits={"g": {"min": 0}})
    assert_holds(found, tail(5.2 - rows.sum(axis=1)).mean())


def test_cases_each_get_an_answer_and_the_worst_leads(rare):
    cases = {"columns": {"a": [0, 1, -0.5]}, "names": ["calm", "gusty", "still"]}
    found = rare(inputs=TWO, outputs={"g": "7 - a - b"}, limits={"g": {"min": 0}}, cases=cases)
    for case, mean in zip(found["cases"], [0, 1, -0.5], strict=True):
        assert_holds(case, tail((7 - mean) / 2**0.5))
    assert (found["case"], found["probability"]) == ("gusty", found["cases"][1]["probability"])
    assert found["model_runs"] == sum(case["model_runs"] for case in found["cases"])


def test_an_island_across_the_antimeridian(rare):
    island = [[[[179.9, 10.4], [180.1, 10.4], [180.1, 10.45], [179.9, 10.45]]]]
    found = rare(
        inputs=TWO,
        outputs={"latitude": "10 + 0.1 * a", "longitude": "(179.5 + 0.2 * b + 180) % 360 - 180"},
        analysis={"areas": {"Atoll": island}},
        rare={"area": "Atoll"},
    )
    assert_holds(found, (tail(4) - tail(4.5)) * (tail(2) - tail(3)))
    assert found["design_points"][0]["inputs"] == pytest.approx({"a": 4, "b": 2}, abs=0.2)


def test_an_area_agrees_with_a_plain_sweep_of_the_built_in_model(here, client, sweep):
    box = [[[130.1, 17.2], [130.2, 17.2], [130.2, 17.3], [130.1, 17.3], [130.1, 17.2]]]
    text = IMPACT.read_text().replace(
        "[analysis]", f"[rare]\narea = 'A'\n[analysis]\nareas.A = [{box}]"
    )
    study = strewn.Study.from_file(write("study.toml", text), method="sobol", runs=2**20)
    low, high = sweep(study).summary()["cases"][0]["areas"]["A"]["interval"]
    assert low * 0.97 < strewn.rare(study, client=client)["probability"] < high * 1.03 < 0.01


def test_the_plate_by_form_and_sorm_in_calculix(here):
    shutil.copytree(EXAMPLES / "plate", ".", dirs_exist_ok=True)
    need_solver(path := Path("plate.toml"))
    path.write_text(path.read_text().replace("max = 18", "max = 25.5"))
    found = cli_json("rare", path, "--method", "form", "--runs", 100)
    assert found["probability"] == pytest.approx(1.24e-5, rel=0.1)
    assert (found["model_runs"] <= 100, found["warnings"], found["interval"]) == (True, [], None)


def test_it_stops_at_a_relative_error(rare):
    tables = CHALLENGE["RP107"].tables()
    found = rare(**tables, rare={"relative_error": 0.01, "max_runs": 39_000})
    assert 0.008 < found["relative_error"] <= 0.01
    assert found["model_runs"] < 35_000
    assert said(
        rare(**tables, rare={"relative_error": 0.001}), "budget of 10,000 runs allows no more"
    )


@pytest.mark.parametrize("method", ["auto", "importance", "subset"])
@pytest.mark.parametrize(
    ("margin", "words"), [("2 + sin(a) + b * 0", "No failure"), ("a + b < 99", "flat")]
)
def test_with_no_failure_it_gives_only_a_bound(rare, method, margin, words):
    found = rare(
        inputs=TWO, outputs={"g": margin}, limits={"g": {"min": 0.5}}, rare={"method": method}
    )
    assert (found["probability"], found["reliability_index"]) == (0, None)
    assert found["interval"][1] > 1e-3
    assert said(found, "No failure")
    assert said(found, words)


@pytest.mark.parametrize(
    ("name", "runs", "words"),
    [
        ("pass or fail only", 10_000, "flat"),
        ("60 regions", 10_000, "more failure regions"),
        ("20 regions", 500, "So few runs"),
    ],
)
def test_it_says_when_it_may_have_missed_a_region(rare, name, runs, words):
    assert said(rare(**TRAPS[name].tables(), rare={"max_runs": runs}), words)


def test_a_noisy_model_is_allowed_for_and_named(rare):
    def model(a, rng):
        return {"g": 4 - a + 0.2 * rng.normal(size=len(a))}

    found = rare(
        model={"python": model, "vectorized": True}, inputs={"a": NORMAL}, limits={"g": {"min": 0}}
    )
    assert_holds(found, tail(4 / 1.04**0.5), 0.15)
    assert said(found, "noisy")


@pytest.mark.parametrize(
    ("fails", "event", "either"),
    [
        ("b - 4.3", tail(4.5), tail(4.5) + tail(4.3)),
        ("a - 4.2", 0, tail(4.2)),
        ("a - 4.7", tail(4.5) - tail(4.7), tail(4.5)),
        ("b - 2", tail(4.5) * (1 - tail(2)), tail(2)),
    ],
)
def test_failed_runs_bound_the_answer(rare, fails, event, either):
    found = rare(
        inputs=TWO, outputs={"g": f"4.5 - a + 0 * b * sqrt(-({fails}))"}, limits={"g": {"min": 0}}
    )
    assert found["probability_with_failed"] == pytest.approx([event, either], rel=0.15)
    assert found["interval"][0] <= event * 1.03
    assert found["interval"][1] >= either * 0.97
    assert said(found, "runs failed")
    assert found["failed"] == found["failures"][0]["count"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"limits": {}, "rare": {"max_runs": 300}}, "no event"),
        ({"rare": {"limit": "gg"}}, 'did you mean "g"'),
        ({"rare": {"area": "Atoll"}}, "analysis.areas"),
        ({"rare": {"method": "sorm"}}, "form"),
        ({"rare": {"max_runs": 50}}, "at least 200"),
        (
            {"inputs": {"a": stats.poisson(3)}, "rare": {"method": "form"}},
            "inputs.a: it is discrete",
        ),
        ({"inputs": {"a": 1}}, "a random one"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(rare, change, words):
    with pytest.raises(strewn.StudyError, match=words):
        rare(
            "s",
            **{"inputs": {"a": NORMAL}, "outputs": {"g": "a"}, "limits": {"g": {"min": -4}}}
            | change,
        )
    assert not Path("s").exists()


def test_a_study_with_no_design_is_checked_but_makes_no_sweep(study):
    assert "only `rare` runs it" in cli("check", study).stdout
    for command in ("run", "optimize", "sample -o x.csv", "compare --methods lhs"):
        assert "error" in cli(*command.split(), study, status=2).stderr
    assert not Path("study.zarr").exists()


def test_a_kill_loses_no_run_and_changes_no_answer(study):
    calm = cli_json("rare", study, "--store", "calm")
    assert calls() == calm["model_runs"] == calm["computed_runs"]
    with background([*COMMAND, "rare", study], env=os.environ | {"PAUSE": "0.004"}) as process:
        wait_until(lambda: calls() > calm["model_runs"] + 900)
        os.killpg(process.pid, signal.SIGKILL)
    assert cli_json("status", "study.zarr")["state"] == "partial"
    assert "no answer until it ends" in cli("summary", "study.zarr", status=2).stderr
    study.unlink()
    resumed = cli_json("resume", "study.zarr", "--workers", 1)
    assert answer(resumed) == answer(calm) == answer(cli_json("summary", "study.zarr"))
    assert resumed["computed_runs"] < calm["model_runs"] - 600


def test_it_is_extended_and_only_another_model_is_refused(study, client):
    def run(runs, **options):
        write(study, STUDY.replace("3000", str(runs)))
        return strewn.rare(strewn.Study.from_file(study), "s", client, **options)

    first, more = run(3000), run(12_000)
    assert calls() == more["model_runs"] == first["model_runs"] + more["computed_runs"]
    assert more["relative_error"] < 0.6 * first["relative_error"]
    assert run(3000) == first | {"computed_runs": 0}
    run(500)
    assert run(12_000) == more | {"computed_runs": 0}
    run(3000)
    write("model.py", LOGGED.replace("6 - a", "5 - a"))
    with pytest.raises(strewn.StoreError, match=r"model\.py has changed"):
        run(3000)
    assert strewn.open("s").summary()["probability"] == first["probability"]
    assert_holds(run(3000, overwrite=True), tail(5 / 2**0.5))


def test_a_search_that_explored_too_little_starts_again_with_more_runs(rare):
    tables = CHALLENGE["RP111"].tables()
    assert rare("s", **tables, rare={"max_runs": 300})["warnings"]
    assert answer(rare("s", **tables)) == answer(rare(**tables))


@pytest.mark.slow
def test_it_is_submitted_followed_cancelled_and_finished_on_a_separate_worker(study, monkeypatch):
    calm = cli_json("rare", study, "--store", "calm")
    monkeypatch.setenv("PAUSE", "0.05")
    assert cli_json("submit", study)["state"] == "running"
    wait_until(lambda: strewn.open("study.zarr").status()["done"])
    assert cli_json("cancel", "study.zarr")["state"] == "cancelled"
    monkeypatch.delenv("PAUSE")
    with DaskCluster(Path("cluster").resolve(), threads=4) as cluster:
        cli("submit", study, "--rare", "--cluster", cluster.file)
        status = cli_json("status", "study.zarr", "--watch")
    assert (status["state"], status["done"]) == ("complete", calm["model_runs"])
    assert answer(strewn.open("study.zarr").summary()) == answer(calm)


def test_it_keeps_its_runs_on_s3(s3, study):
    first, again = (cli_json("rare", study, "--store", "s3://sweeps/rare") for _ in range(2))
    assert again == first | {"computed_runs": 0}


def test_the_terminal_the_report_and_the_export(study):
    shown = cli("rare", study).stdout
    cli("report", "study.zarr")
    for text in (shown, Path("study.html").read_text()):
        assert all(
            word in text for word in ("Region 1, 100.0%", "most likely point", "50.0%", "1 in")
        )
    assert cli_json("export", "study.zarr", "-o", "runs.csv")["rows"] == calls()
    runs = pd.read_csv("runs.csv")
    np.testing.assert_allclose(runs["g"], 6 - runs["a"] - runs["b"], atol=1e-12)
    assert runs["run_stage"].value_counts().to_dict() == cli_json("summary", "study.zarr")["stages"]


def test_it_shares_a_store_with_a_sweep_whose_summary_points_to_it(study):
    shown = cli("run", study, "--runs", 100).stdout
    assert "`strewn rare`" in shown
    assert "rare" in outputs(strewn.open("study.zarr"))["g"]["probability_note"]
    found = cli_json("rare", study)
    assert cli_json("summary", "study.zarr")["done"] == 100
    assert answer(cli_json("summary", "study.zarr/rare.runs")) == answer(found)
    cli("report", "study.zarr")
    assert all(title in Path("study.html").read_text() for title in ("Rare event", "Distributions"))


def test_optimize_checks_a_strict_reliability_with_it(here, client):
    study = strewn.Study(
        inputs={
            "size": NORMAL | {"mean": 9, "std": 1e-3},
            "load": {"dist": "gumbel", "mean": 2, "std": 0.3},
        },
        outputs={"margin": "size - load"},
        limits={"margin": {"min": 0, "reliability": 1 - 1e-7}},
        design={"method": "unscented"},
        optimize={"minimize": "size", "bounds": {"size": [2, 12]}},
    )
    found, scale = strewn.optimize(study, "s", client), 0.3 * 6**0.5 / math.pi
    risk = stats.gumbel_r(2 - np.euler_gamma * scale, scale).sf(found["design"]["size"])
    assert (found["state"], found["check_runs"] < 120_000) == ("verified", True)
    assert 0.8e-7 < risk < 1e-7
    assert strewn.optimize(study, "s", client)["design"] == found["design"]
