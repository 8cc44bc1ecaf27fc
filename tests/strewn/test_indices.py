"""Sobol indices, by Saltelli's design and from a fit, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from harness import (
    NORMAL,
    UNIT,
    assert_close,
    assert_same_arrays,
    cli,
    commits,
    flat,
    outputs,
    statistics,
    write,
)
from hypothesis import given
from hypothesis import strategies as st
from problems import INDEXED
from scipy import stats

import strewn
from strewn.study.inputs import distribution, input_entry
from strewn.tasks.inputs.polynomials import orthonormal
from strewn.tasks.statistics.chaos import Fitter

ISHIGAMI = INDEXED["Ishigami's"]
TWO = {"a": NORMAL, "b": NORMAL}


def saltelli(runs, **more):
    return {"method": "saltelli", "runs": runs, **more}


def assert_indices(entry, first, total, within):
    for each, *truths in zip(entry["indices"].values(), first, total, strict=True):
        for kind, truth in zip(("first", "total"), truths, strict=True):
            assert each[kind] == pytest.approx(truth, abs=within)
            low, high = each[f"{kind}_interval"]
            assert low <= round(truth, 6) <= high


@pytest.mark.parametrize("name", INDEXED)
def test_saltellis_design_gives_the_closed_form(sweep, name):
    problem = INDEXED[name]
    result = sweep(**problem.tables(), design=saltelli(4096 if problem is ISHIGAMI else 65_536))
    assert outputs(result)["y"]["indices_from"] == "saltelli"
    assert_indices(outputs(result)["y"], problem.first, problem.total, 0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["Ishigami's", "a product of skewed inputs"])
def test_an_ordinary_sample_gives_them_too(sweep, name, seed):
    problem = INDEXED[name]
    result = sweep(**problem.tables(), design={"method": "sobol", "runs": 256, "seed": seed})
    assert outputs(result)["y"]["indices_from"] == "fit"
    assert_indices(outputs(result)["y"], problem.first, problem.total, 0.02)


def test_a_fit_finds_the_few_inputs_that_matter(sweep):
    def model(x1, x2, x3, **idle):
        return {"y": np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1), "z": x1}

    inputs = ISHIGAMI.tables()["inputs"] | {f"idle{i}": NORMAL for i in range(9)}
    found = outputs(sweep(model=model, inputs=inputs, design={"runs": 1000}))
    assert_indices(found["y"], [*ISHIGAMI.first, *[0] * 9], [*ISHIGAMI.total, *[0] * 9], 0.01)
    assert_indices(found["z"], *[[1] + [0] * 11] * 2, 1e-6)


def test_one_input_has_all_of_its_own_variance_at_64_runs(sweep):
    found = outputs(sweep(inputs=TWO, outputs={"y": "a", "z": "b"}, design={"runs": 64}))
    assert_indices(found["y"], [1, 0], [1, 0], 0)


def test_discrete_bounded_and_derived_inputs_and_an_angle(sweep):
    inputs = {
        "teeth": {"dist": "choice", "values": [1, 2, 6]},
        "gap": {"dist": "triangular", "min": 0, "mode": 1, "max": 6},
        "twice": {"formula": "2 * gap"},
    }
    heading = {"formula": "(teeth + twice - 7) % 360", "period": 360}
    shares = np.array([np.var([1, 2, 6]), 4 * stats.triang(1 / 6, 0, 6).var()])
    for design in ({"runs": 200}, saltelli(4096)):
        found = outputs(sweep(inputs=inputs, outputs={"y": heading}, design=design))
        assert_indices(found["y"], *[shares / shares.sum()] * 2, 0.005)


@pytest.mark.parametrize(
    "entry",
    [
        NORMAL,
        UNIT,
        {"dist": "lognormal", "mean": 2, "cv": 1},
        {"dist": "beta", "alpha": 2, "beta": 5},
    ],
)
def test_polynomials_are_orthonormal(entry):
    marginal, scores = distribution(input_entry(entry)), np.linspace(-8, 8, 4001)
    rows = orthonormal(marginal, marginal.from_normal(scores), 6)
    np.testing.assert_allclose(rows * stats.norm.pdf(scores) * 0.004 @ rows.T, np.eye(7), atol=1e-4)


@given(
    st.dictionaries(
        st.tuples(*[st.integers(0, 2)] * 3).filter(any), st.floats(0.1, 3), min_size=1, max_size=5
    )
)
def test_a_sparse_polynomial_is_found_whole(terms):
    x = np.random.default_rng(0).uniform(-1, 1, (3, 300))
    legendre = np.polynomial.legendre.legvander(x, 6) * np.sqrt(2 * np.arange(7) + 1)
    size = np.linalg.norm(list(terms.values()))
    values = sum(c * legendre[[0, 1, 2], :, degrees].prod(axis=0) for degrees, c in terms.items())
    chaos = Fitter(dict(enumerate(legendre.transpose(0, 2, 1))), 300).fit(values / size, range(3))
    wanted = sum(c**2 for degrees, c in terms.items() if degrees[0]) / size**2
    assert chaos.variance_of([term[0][0] == 0 for term in chaos.terms])[0] == pytest.approx(
        wanted, abs=1e-6
    )


def step(a, b):
    return {"y": 10 * (a > 3.6) + 0.1 * b}


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"outputs": {"y": "10 * (a > 3) + 0.3 * b"}}, "a formula's test"),
        ({"outputs": {"y": "10 * (a > 6) + b"}, "design": saltelli(64)}, "no run has met"),
        ({"outputs": {"y": "a + 13 * max(b - 2.3, 0)"}, "design": {"runs": 100}}, "one run lies"),
        ({"outputs": {"y": "sin(40 * a) + b"}}, "unexplained"),
        ({"outputs": {"y": "a / b"}}, "polynomial fit"),
        (
            {"model": {"python": step, "vectorized": True}, "design": {"runs": 100_000, "seed": 1}},
            "polynomial fit",
        ),
        ({"outputs": {"y": "a + b"}, "correlation": {"pairs": [["a", "b", 0.5]]}}, "correlated"),
        ({"outputs": {"y": "a + sqrt(b + 1)"}}, "runs failed"),
        ({"outputs": {"y": "a + b"}, "design": {"runs": 20}}, "40 runs"),
        ({"outputs": {"y": "a + b"}, "design": {"method": "famm"}}, "sampling design"),
        ({"outputs": {"y": "a + b"}, "analysis": {"indices": False}}, "turns them off"),
        ({"outputs": {"y": "0 * (a + b)"}}, "not varied"),
    ],
)
def test_they_are_withheld_with_the_reason(sweep, tables, why):
    found = outputs(sweep(**{"inputs": TWO, "design": {"runs": 1000}} | tables))["y"]
    assert (found["indices"], found["indices_from"]) == (None, None)
    assert why in found["indices_note"]


def test_a_fit_does_not_depend_on_the_chunks(sweep):
    design = {"runs": 900, "replicates": 4, "outputs_only": True}
    found = [
        outputs(sweep(**ISHIGAMI.tables(), design=design, chunk_size=n))["y"] for n in (70, 3600)
    ]
    assert_close(found[0]["indices"], found[1]["indices"], 0, 2e-6)


def test_of_many_cases_only_the_reports_is_fitted_unless_all_are_asked_for(sweep):
    tables = {
        "inputs": TWO | {"k": 1},
        "outputs": {"y": "k * a + b"},
        "cases": {"columns": {"k": list(range(60))}},
        "design": {"runs": 64},
    }
    result = sweep(**tables)
    assert "indices = true" in outputs(result)["y"]["indices_note"]
    result.report("page.html", case="4")
    assert "90.0%" in Path("page.html").read_text()
    for k, case in enumerate(sweep(**tables, analysis={"indices": True}).summary()["cases"]):
        assert case["outputs"]["y"]["indices"]["b"]["total"] == pytest.approx(
            1 / (1 + k * k), abs=1e-5
        )


def test_only_the_two_independent_runs_of_a_group_enter_other_statistics(sweep):
    tables = {"inputs": TWO, "outputs": {"y": "a + sqrt(b + 2)"}, "limits": {"y": {"max": 2}}}
    result = sweep(**tables, design=saltelli(512), chunk_size=101)
    (case,), y = result.summary()["cases"], flat(result)["y"].reshape(512, 4)
    sample, found = y[:, :2][np.isfinite(y[:, :2])], case["outputs"]["y"]
    assert (case["done"], case["failed"]) == (2048, np.isnan(y).sum())
    assert (found["mean"], found["std"]) == pytest.approx((sample.mean(), sample.std(ddof=1)))
    assert (found["quantiles"]["0.5"], found["probability"]) == (
        np.median(sample),
        np.mean(sample <= 2),
    )
    a, b, *mixed = (y[np.isfinite(y).all(axis=1)] - sample.mean()).T
    assert f"{len(a)} base points" in found["indices_note"]
    for each, own in zip(found["indices"].values(), mixed, strict=True):
        variance = np.mean([a**2, b**2])
        assert each["first"] == pytest.approx(np.mean(b * (own - a)) / variance, abs=1e-6)
        assert each["total"] == pytest.approx(np.mean((own - a) ** 2) / 2 / variance, abs=1e-6)


def test_saltellis_design_resumes_extends_and_goes_back(sweep, client):
    def run(runs, **options):
        return sweep(**ISHIGAMI.tables(), design=saltelli(runs, replicates=2), **options)

    whole, small = run(256, chunk_size=99), run(64, chunk_size=99)
    first = small.summary()
    commits(small.store)[1].unlink()
    assert outputs(strewn.open(small.store))["y"]["indices"]
    grown = run(256, store=small.store, chunk_size=99)
    assert_same_arrays(whole, grown)
    assert statistics(grown.summary()) == statistics(whole.summary())
    assert statistics(run(64, store=small.store).summary()) == statistics(first)


def test_it_grows_to_a_standard_error(sweep):
    design = saltelli(16, standard_error={"y": 0.02}, max_runs=10**6)
    summary = sweep(**ISHIGAMI.tables(), design=design).summary()
    assert summary["target"]["met"]
    assert (summary["runs"] // 5).bit_count() == 1


def test_a_models_noise_is_no_inputs_share(sweep):
    def model(a, b, rng):
        return a + 0 * b + rng.normal()

    found = outputs(sweep(model=model, inputs=TWO, design=saltelli(2048)))["value"]
    assert_indices(found, [0.5, 0], [0.5, 0], 0.05)


def test_correlated_inputs_are_refused():
    with pytest.raises(strewn.StudyError, match="needs independent inputs"):
        strewn.Study(
            inputs=TWO,
            outputs={"y": "a"},
            correlation={"pairs": [["a", "b", 0.1]]},
            design=saltelli(8),
        )


def test_the_terminal_and_the_report_show_them(here):
    study = """
        outputs = { y = "3 * a + 4 * b", z = "a > b" }
        design = { runs = 64 }
        [inputs]
        a = { dist = "normal", mean = 0, std = 1 }
        b = { dist = "normal", mean = 0, std = 1 }
        """
    shown = cli("run", write("study.toml", study)).stdout
    cli("report", "study.zarr")
    for text in (shown, Path("study.html").read_text()):
        assert all(word in text for word in ("64.0%", "36.0%", "Sobol indices of z. None"))
