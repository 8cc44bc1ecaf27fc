"""A study describes one joint distribution, and a store keeps the one that it began with."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import NORMAL, ROOT, UNIT, assert_same_arrays, drawn, outputs, stored
from scipy import stats

import strewn
from strewn.tasks.designs import correlated as choice
from strewn.tasks.designs import version

STRENGTH = {"dist": "lognormal", "mean": 5, "cv": 0.3}
LOAD = stats.gumbel_r(2, 0.5)
MARGIN = {"inputs": {"R": STRENGTH, "S": LOAD}, "outputs": {"g": "R - S"}}
PAIRS = {"pairs": [["R", "S", 0.6]]}


@pytest.mark.parametrize("runs", [2000, 2001])
def test_the_risk_does_not_depend_on_the_number_of_runs(sweep, runs):
    design = {"runs": runs, "replicates": 100}
    result = sweep(**MARGIN, correlation=PAIRS, limits={"g": {"max": 0}}, design=design)
    assert outputs(result)["g"]["probability"] == pytest.approx(0.0011, abs=0.00022)


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        (PAIRS, "copula"),
        (PAIRS | {"tolerance": 1e-3}, "anneal"),
        (PAIRS | {"norm": "max"}, "anneal"),
        (PAIRS | {"norm": "squares"}, "anneal"),
        ({}, "anneal"),
    ],
)
def test_reordering_is_asked_for_and_says_what_it_does_to_tails(sweep, keys, method):
    entry = sweep(**MARGIN, correlation=keys, design={"runs": 50}).summary()["correlation"]
    assert entry["method"] == method
    assert ("in the tails" in (entry["note"] or "")) == (method == "anneal" and bool(keys))


@pytest.mark.parametrize("method", ["anneal", "copula"])
def test_each_case_is_met_or_its_miss_is_reported(sweep, method):
    entry = {"dist": "lognormal", "mean": 1, "cv": 0.1}
    result = sweep(
        inputs={"a": entry, "b": entry},
        correlation={"pairs": [["a", "b", -0.4]], "method": method},
        cases={"columns": {"a.cv": [0.1, 1], "b.cv": [0.1, 1]}, "names": ["narrow", "wide"]},
        outputs={"y": "a + b"},
        design={"runs": 2000, "method": "lhs" if method == "anneal" else "sobol"},
    )
    summary, data = result.summary(), stored(result)
    miss = abs(np.corrcoef(data["a"][1, 0], data["b"][1, 0])[0, 1] + 0.4)
    assert (summary["correlation"]["case"], miss > 0.1) == ("wide", method == "anneal")
    assert summary["correlation"]["max_error"] == pytest.approx(miss)
    assert any("In case wide" in text for text in summary["warnings"]) == (method == "anneal")


@pytest.mark.parametrize("outputs_only", [False, True])
def test_a_store_keeps_its_design_version(sweep, client, monkeypatch, outputs_only):
    def study(replicates):
        design = {"runs": 30, "replicates": replicates, "outputs_only": outputs_only}
        return strewn.Study(**MARGIN, correlation=PAIRS, design=design)

    with monkeypatch.context() as earlier:
        earlier.setattr(version, "DESIGN_VERSION", 1)
        sweep(study(2), store="old")
        whole = sweep(study(4))
    extended = sweep(study(4), store="old")
    assert extended.summary()["correlation"]["method"] == "anneal"
    assert_same_arrays(extended, whole)
    assert extended.to_xarray().equals(whole.to_xarray())
    assert json.loads(Path("old/_strewn/manifest.json").read_text())["design_version"] == 1


def test_a_store_keeps_the_defaults_that_it_resolved(sweep, monkeypatch):
    def study(replicates):
        return strewn.Study(
            **MARGIN, correlation=PAIRS, design={"runs": 30, "replicates": replicates}
        )

    sweep(study(1), store="s")
    whole = sweep(study(3))
    monkeypatch.setattr(choice, "default_method", lambda cube, target: "spectral")
    assert_same_arrays(sweep(study(3), store="s"), whole)


@pytest.mark.parametrize("spelt_out", [False, True])
def test_a_released_store_extends_by_its_own_method(here, client, spelt_out):
    shutil.copytree(ROOT / "tests/fixtures/format1", here, dirs_exist_ok=True)
    text, before = Path("finished.toml").read_text(), stored("finished")
    Path("named.toml").write_text(re.sub(r"(\[correlation\]\n)", r'\1method = "anneal"\n', text))
    study = strewn.Study.from_file("named.toml" if spelt_out else "finished.toml", replicates=2)
    extended = strewn.run(study, "finished", client)
    fresh = strewn.run(strewn.Study.from_file("named.toml", replicates=2), "fresh", client)
    for name, values in stored(extended).items():
        np.testing.assert_array_equal(values[:, :1], before[name])
        np.testing.assert_allclose(values, stored(fresh)[name], rtol=1e-12)


def test_an_input_with_no_variance_is_still_reordered():
    inputs, pairs = [stats.cauchy(), UNIT], {"pairs": [["x0", "x1", 0.3]]}
    np.testing.assert_array_equal(drawn(inputs, pairs, runs=50), drawn(inputs, pairs, 1, runs=50))


def test_an_endless_bound_of_a_scipy_family(sweep, client):
    half = {"dist": "scipy.truncnorm", "a": 0, "b": float("inf")}
    inputs = {"x": half, "z": stats.truncnorm(-np.inf, 0)}
    result = sweep(inputs=inputs, outputs={"y": "x - z"}, design={"runs": 4000})
    assert outputs(strewn.resume(result.store, client))["y"]["mean"] == pytest.approx(
        2 * stats.halfnorm.mean(), rel=1e-3
    )
    for entry in (half | {"loc": float("inf")}, NORMAL | {"std": float("inf")}):
        with pytest.raises(strewn.StudyError, match="must be a finite number"):
            strewn.Study(inputs={"x": entry}, outputs={"y": "x"}, design={"runs": 4})


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("truncnorm", "scipy.truncnorm"),
        ("weibull_min", "scipy.weibull_m"),
        ("lognormel", '"lognormal'),
    ],
)
def test_an_unknown_distribution_points_to_the_right_one(name, hint):
    with pytest.raises(strewn.StudyError, match=f"did you mean.*{hint}"):
        strewn.Study(inputs={"x": {"dist": name}}, outputs={"y": "x"}, design={"runs": 4})
