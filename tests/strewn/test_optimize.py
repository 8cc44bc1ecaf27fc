import re
from pathlib import Path

import numpy as np
import pytest
from harness import COMMAND, EXAMPLES, background, cli, cli_json, stored, wait_until, write
from scipy import stats

import strewn

RBDO = EXAMPLES / "rbdo" / "rbdo.toml"
NORMAL = {"dist": "normal", "mean": 5, "std": 1}


@pytest.fixture
def optimize(here, client):
    def run(method="famm", store="s", **tables):
        study = strewn.Study(**tables, design={"method": method, "runs": 2**14})
        return strewn.optimize(study, store, client)

    return run


def true_chances(result):
    normal = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random_base2(20))
    x1, x2 = (list(result["design"].values()) + normal * [0.5, 0.4]).T
    return np.mean(x1**2 * x2 >= 20), np.mean(10 * x2**3 - x1**2 * x2 - 2 * x1 >= 10)


@pytest.mark.parametrize("method", ["famm", "factorial"])
def test_the_papers_problem(here, client, method):
    result = strewn.optimize(strewn.Study.from_file(RBDO, method=method), "s", client)
    assert list(result["design"].values()) == pytest.approx([4.004, 2.480], abs=0.01)
    assert result["state"] == "verified"
    assert min(limit["verified"] for limit in result["limits"].values()) >= 0.97725

    assert min(true_chances(result)) >= 0.97725

    sizes = {path.name: stored(path)["g1"].size for path in Path("s").glob("optimize.*")}
    assert (
        result["model_runs"] == sum(sizes.values()) == result["search_runs"] + result["check_runs"]
    )
    assert result["search_runs"] == sum(size for name, size in sizes.items() if "search" in name)


def test_three_levels_are_misled_without_the_check_and_say_so(here):
    write("s.toml", RBDO.read_text() + "check_runs = 0")
    result = cli_json("optimize", "s.toml", "--method", "factorial")
    # It ends in a valley so flat that the place is ill-defined, but well beyond the true limit.
    assert result["objective"] == pytest.approx(6.45, abs=0.002)
    assert result["limits"]["g2"]["estimated"] > 0.97725 > 0.94 > true_chances(result)[1]
    assert (result["state"], result["check_runs"]) == ("unverified", 0)
    assert result["limits"]["g2"]["verified"] is None
    assert "UNVERIFIED" in cli("optimize", "s.toml", "--method", "factorial").stdout


@pytest.mark.parametrize("method", ["famm", "unscented", "sobol"])
def test_a_closed_form_optimum_by_any_method(optimize, method):
    result = optimize(
        method,
        inputs={"a": NORMAL, "b": NORMAL | {"std": 2}},
        outputs={"y": "a + b"},
        limits={"y": {"min": 4, "reliability": 0.99}},
        optimize={"minimize": "a**2 + 2 * b**2", "bounds": {"a": [0, 20], "b": [0, 20]}},
    )
    total = 4 + stats.norm.ppf(0.99) * 5**0.5
    assert list(result["design"].values()) == pytest.approx([2 * total / 3, total / 3], rel=0.01)


def test_two_sided_limits_a_cv_and_a_constant(optimize):
    result = optimize(
        inputs={"a": {"dist": "normal", "mean": 1, "cv": 0.1}, "offset": 0},
        outputs={"y": "a + offset"},
        limits={"y": {"min": 9, "max": 11, "reliability": 0.9}},
        optimize={"minimize": "-a", "bounds": {"a": [0.5, 20], "offset": [-10, 10]}},
    )
    widest = 10 / stats.norm.ppf(0.95)
    assert list(result["design"].values()) == pytest.approx([widest, 10 - widest], abs=0.03)


def test_robust_design(optimize):
    result = optimize(
        inputs={"x": {"dist": "uniform", "min": 0, "max": 1}},
        outputs={"y": "(x - 3)**2"},
        optimize={"minimize": "mean(y) + 2 * std( y )", "bounds": {"x": [-5, 9]}},
    )
    assert result["design"]["x"] == pytest.approx(3, abs=0.005)
    assert result["objective"] == pytest.approx(1 / 12 + 2 / 180**0.5, rel=1e-3)


def test_a_capped_check_leaves_it_unverified(optimize):
    result = optimize(
        inputs={"x": NORMAL},
        outputs={"y": "x"},
        limits={"y": {"min": 0, "reliability": 0.99}},
        optimize={"minimize": "x", "bounds": {"x": [0, 9]}, "check_runs": 100},
    )
    assert (result["state"], result["check_runs"]) == ("unverified", 100)
    assert result["design"]["x"] == pytest.approx(stats.norm.ppf(0.99), abs=1e-3)


def test_an_infeasible_problem_exits_1_and_names_the_constraint(here):
    write(
        "s.toml", RBDO.read_text().replace("x1 = [1, 10], x2 = [1, 10]", "x1 = [1, 2], x2 = [3, 4]")
    )
    message = cli("optimize", "s.toml", status=1).stderr.splitlines()[-1]
    assert "infeasible" in message
    assert re.findall(r"g\d", message) == ["g1"]


def test_a_killed_optimisation_resumes_on_one_cluster_and_repeats_no_run(here):
    write(
        "model.py",
        """
        import os

        def f(x1, x2):
            with open("calls", "a") as log:
                print(os.getpid(), x1, x2, file=log)
            return {"product": x1**2 * x2}
        """,
    )
    study = RBDO.read_text().replace("x1**2 * x2", "product") + "check_runs = 0"
    write("s.toml", study + '\n[model]\npython = "model.py:f"')
    arguments = ["optimize", "s.toml", "--workers", 1]
    with background([*COMMAND, *arguments]):
        wait_until(lambda: len(list(Path().glob("s.zarr/*/_strewn/commits"))) > 3)
    result = cli_json(*arguments)
    calls = np.loadtxt("calls")
    assert len(set(calls[:, 0])) == 2
    assert result["model_runs"] <= len(calls) <= result["model_runs"] + 6
    assert cli_json(*arguments) == result | {"computed_chunks": 0}

    write("model.py", "def f(x1, x2):\n    return {'product': 2 * x1**2 * x2}")
    assert "model.py has changed" in cli(*arguments, status=2).stderr
    assert cli_json(*arguments, "--overwrite")["design"] != result["design"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "no [optimize] table"),
        ({"minimize": "y", "bounds": {"x": [0, 1]}}, "write mean(y) or std(y)"),
        ({"minimize": "mean(z)", "bounds": {"x": [0, 1]}}, '"z" is not an output'),
        ({"minimize": "x", "bounds": {"xx": [0, 1]}}, 'did you mean "x"'),
        ({"minimize": "x", "bounds": {"x": [1, 0]}}, "low below high"),
        ({"minimize": "x", "bounds": {"x": [0, 1]}}, "the model plays no part"),
        ({"minimize": "3", "bounds": {"x": [0, 1]}}, "depends on nothing"),
    ],
)
def test_a_bad_problem_is_refused_before_anything_runs(optimize, table, message):
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        optimize(inputs={"x": NORMAL}, outputs={"y": "x"}, optimize=table)
    assert not Path("s").exists()


def test_overwriting_keeps_the_old_search_until_the_new_study_works(here, client):
    def study(formula):
        return strewn.Study(
            inputs={"x": {"dist": "normal", "mean": 5, "std": 0.1}},
            outputs={"g": formula},
            limits={"g": {"min": 3, "reliability": 0.9}},
            design={"method": "famm"},
            optimize={"minimize": "x", "bounds": {"x": [1, 9]}, "check_runs": 0},
        )

    strewn.optimize(study("x"), "s", client)
    before = sorted((here / "s").rglob("*.0.json"))
    with pytest.raises(strewn.SweepError):
        strewn.optimize(study("sqrt(-x)"), "s", client, overwrite=True)
    assert sorted((here / "s").rglob("*.0.json")) == before
    found = strewn.optimize(study("2 * x"), "s", client, overwrite=True)
    assert found["design"]["x"] == pytest.approx(1.5 + 0.128155, rel=1e-4)
    assert strewn.optimize(study("2 * x"), "s", client)["computed_chunks"] == 0
