"""The weighted designs and the derivatives, against quadrature and closed forms."""

import math
import re

import numpy as np
import pytest
from harness import (
    EXAMPLES,
    IMPACT,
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
from scipy import stats

import strewn
from strewn.api.result import typed_summary
from strewn.render.text.methods import comparison_text
from strewn.render.text.summary import summary_text
from strewn.results.comparison import Comparison

METHODS = ["unscented", "taguchi", "factorial", "famm"]
BEAM, REDUCER = EXAMPLES / "beam/beam.toml", EXAMPLES / "reducer/reducer.toml"
BEAM_SLOPES = {
    "mean": [1.13625, 1.125, -1],
    "std": [0.133818, 0.203722, 0],
    "probability": [-0.005424, -0.006126, 0.003276],
}
REDUCER_SLOPES = {
    "mean": [-0.0167115, -6.88121e-4, 1.60184e-3, -0.845006],
    "std": [-5.06480e-4, -2.08550e-5, 4.84166e-5, -0.0338379],
    "probability": [0.078339, 3.2257e-3, -7.5081e-3, 4.0174],
}
SKEWED = {"dist": "lognormal", "mean": 2, "std": 0.8}
MOMENTS = ("mean", "std", "skewness", "kurtosis")


def slopes(output, of):
    return [entry[of] for entry in output["sensitivity"].values()]


def ellipse(result):
    (found,) = result.summary()["cases"][0]["ellipses"]
    return [found[key] for key in ("semi_major_m", "semi_minor_m", "azimuth_deg")]


@pytest.mark.parametrize(("method", "runs"), list(zip(METHODS, (13, 27, 729, 28), strict=True)))
def test_the_impact_ellipse_from_a_few_runs(sweep, method, runs):
    result = sweep(strewn.Study.from_file(IMPACT, method=method))
    assert result.summary()["done"] == runs
    assert ellipse(result) == pytest.approx([45_620, 19_980, 173.82], rel=1e-3)
    data = flat(result)
    assert data["run_weight"] @ data["flight_time"] == pytest.approx(
        outputs(result)["flight_time"]["mean"], rel=1e-12
    )


def test_the_papers_taguchi_levels_shrink_the_ellipse(sweep):
    result = sweep(strewn.Study.from_file(IMPACT, method="taguchi", level_sigma=1))
    assert ellipse(result)[:2] == pytest.approx(
        np.sqrt(2 / 3) * np.array([45_620, 19_980]), rel=1e-3
    )
    assert "67% of each input's variance" in result.summary()["warnings"][0]


def test_five_levels_match_the_beams_references(sweep):
    g = outputs(sweep(strewn.Study.from_file(BEAM, method="factorial", levels=5)))["g"]
    assert [g[key] for key in MOMENTS] == pytest.approx(
        [-2.7275, 0.760410, 0.322311, 3.232437], rel=2e-6
    )
    # That is the true probability. The Pearson fit to the exact moments is 1e-5 lower.
    assert g["probability"] == pytest.approx(0.998947, abs=1.1e-5)
    for key, expected in BEAM_SLOPES.items():
        assert slopes(g, key) == pytest.approx(expected, rel=0.005, abs=1e-12)


def test_five_levels_match_the_reducers_references(sweep):
    g = outputs(sweep(strewn.Study.from_file(REDUCER)))["g"]
    assert [g["mean"], g["std"], g["probability"]] == pytest.approx(
        [-0.0427096, 0.0287424, 0.92842], rel=1e-5
    )
    for key, expected in REDUCER_SLOPES.items():
        assert slopes(g, key) == pytest.approx(expected, rel=0.005)


def test_ten_runs_of_famm_come_near_the_beams_derivatives(sweep):
    result = sweep(strewn.Study.from_file(BEAM))
    assert result.summary()["done"] == 10
    for key, expected in BEAM_SLOPES.items():
        assert slopes(outputs(result)["g"], key) == pytest.approx(expected, rel=0.1, abs=1e-12)


def test_a_sample_gives_the_beams_derivatives(sweep):
    g = outputs(sweep(strewn.Study.from_file(BEAM, method="sobol", runs=2**20)))["g"]
    for key, expected in BEAM_SLOPES.items():
        assert slopes(g, key) == pytest.approx(expected, rel=0.03, abs=1e-4)
    # The error of the mean of (g − mean) × score, by plain sampling.
    z = np.random.default_rng(0).standard_normal((3, 10**6))
    values = 9 / 128 * (2 + 0.4 * z[0]) * (4 + 0.4 * z[1]) ** 2 - 0.4 * z[2]
    size = np.sqrt(np.mean(((values - values.mean()) * z[0] / 0.4) ** 2))
    assert g["sensitivity_error"]["load"] == pytest.approx(size / 1024, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_a_linear_model_is_exact_for_any_inputs(sweep, method, correlation):
    big = {"dist": "normal", "mean": 1e7, "std": 3}
    inputs = {"a": SKEWED, "b": UNIT, "c": NORMAL, "d": big, "e": stats.gamma(2)}
    result = sweep(
        inputs=inputs,
        correlation={"pairs": [["c", "d", correlation]]},
        outputs={"y": "2 * a - 3 * b + c + d + e", "k": "5"},
        design={"method": method},
    )
    y, k = outputs(result).values()
    assert y["mean"] == pytest.approx(1e7 + 4.5, rel=1e-13)
    assert y["std"] ** 2 == pytest.approx(4 * 0.64 + 0.75 + 1 + 9 + 6 * correlation + 2, rel=1e-7)
    assert (k["mean"], k["std"], k["kurtosis"], k["quantiles"]["0.5"]) == (5, 0, None, 5)
    if "sensitivity" in y:
        assert slopes(y, "mean") == pytest.approx([2, -3, 1, 1, 1], rel=1e-6)
    assert not result.summary()["warnings"]
    assert 0 < flat(result)["b"].min() < flat(result)["b"].max() < 1


@pytest.mark.parametrize("method", ["unscented", "taguchi"])
def test_two_moments_keep_the_covariance_of_non_normal_inputs_and_claim_no_more(sweep, method):
    result = sweep(
        inputs={"a": SKEWED, "b": UNIT},
        correlation={"pairs": [["a", "b", -0.5]]},
        outputs={"y": "a + b"},
        limits={"y": {"max": 3}},
        design={"method": method},
    )
    y, std = outputs(result)["y"], math.sqrt(0.64 + 1 / 12 - 0.8 / 12**0.5)
    assert (y["std"], y["probability"]) == pytest.approx((std, stats.norm(2.5, std).cdf(3)))
    assert [y[key] for key in ("skewness", "kurtosis", "min", "max", "standard_error")] == [
        None
    ] * 5
    text = summary_text(typed_summary(result), "s")
    assert "assume a normal" in text
    assert "kurtosis" not in text


def test_the_scaled_transform_and_negative_variances(sweep):
    def square(**design):
        inputs = {f"x{i}": NORMAL for i in range(5)}
        formulas = {"y": " + ".join(f"{name}**2" for name in inputs)}
        return outputs(
            sweep(inputs=inputs, outputs=formulas, design={"method": "unscented", **design})
        )["y"]

    assert (square()["mean"], square()["std"]) == pytest.approx((5, 0), abs=1e-7)
    # For |x|², the variance is (α²κ + βK) K.
    assert square(alpha=0.5, beta=2, kappa=1)["std"] ** 2 == pytest.approx((0.25 + 10) * 5)
    with pytest.raises(strewn.StudyError, match="kappa = -2 give a negative variance for y"):
        square(kappa=-2)
    with pytest.raises(strewn.StudyError, match="must be above -5"):
        square(kappa=-5)


@pytest.mark.parametrize("levels", [2, 3])
def test_the_analysis_of_variance(sweep, levels):
    inputs = dict.fromkeys("abc", NORMAL)
    design = {"method": "taguchi", "levels": levels}
    y = outputs(sweep(inputs=inputs, outputs={"y": "a + 2 * b - 3 * c"}, design=design))["y"]
    assert [*y["anova"].values(), y["anova_residual"]] == pytest.approx([1 / 14, 4 / 14, 9 / 14, 0])


def test_famm_has_a_quadratics_exact_moments_and_derivatives(sweep):
    def run(method, shift=(0, 0, 0)):
        inputs = {
            "a": SKEWED | {"mean": 2 + shift[0]},
            "b": {"dist": "uniform", "min": shift[1], "max": 1 + shift[1]},
            "c": stats.gamma(3, shift[2]),
        }
        formulas = {"y": "a**2 - 2 * a * b + b * c + c**2 / 9 + a", "z": "b**2 + a * c"}
        return sweep(inputs=inputs, outputs=formulas, design={"method": method, "levels": 5})

    # Five levels are exact to degree 9, and so for the fourth power of a quadratic.
    fitted, exact = (run(method).summary()["cases"][0] for method in ("famm", "factorial"))
    assert_close(fitted["covariance"], exact["covariance"], 1e-8)
    y = fitted["outputs"]["y"]
    assert [y[key] for key in MOMENTS] == pytest.approx([exact["outputs"]["y"][k] for k in MOMENTS])
    for i, step in enumerate(1e-4 * np.eye(3)):
        up, down = (outputs(run("factorial", side * step))["y"] for side in (1, -1))
        for key in MOMENTS:
            assert slopes(y, key)[i] == pytest.approx((up[key] - down[key]) / 2e-4, rel=1e-4)
        for key in ("mean", "std"):
            assert slopes(exact["outputs"]["y"], key)[i] == pytest.approx(
                slopes(y, key)[i], rel=1e-5
            )


def test_famm_with_thirty_inputs_gives_a_chi_square(sweep):
    inputs = {f"x{i}": NORMAL for i in range(30)}
    formulas = {"y": " + ".join(f"{name}**2" for name in inputs)}
    result = sweep(
        inputs=inputs, outputs=formulas, limits={"y": {"max": 50}}, design={"method": "famm"}
    )
    assert result.summary()["done"] == 496
    assert outputs(result)["y"]["probability"] == pytest.approx(stats.chi2(30).cdf(50), abs=1e-9)


def test_sampled_derivatives_for_other_inputs_or_a_note(sweep):
    inputs = {"a": SKEWED, "b": stats.logistic(1), "c": NORMAL, "d": NORMAL | {"std": 2}, "u": UNIT}
    y = outputs(
        sweep(
            inputs=inputs,
            correlation={"pairs": [["c", "d", 0.7]]},
            outputs={"y": "a**2 + 2 * b - c + 3 * d + u"},
            design={"method": "sobol", "runs": 2**18},
        )
    )["y"]
    assert y["sensitivity"].pop("u") is None
    assert y["sensitivity_note"].startswith("None for u")
    assert slopes(y, "mean") == pytest.approx([4, 2, -1, 3], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_the_chunk_size_changes_nothing(sweep, method):
    study = strewn.Study.from_file(REDUCER, method=method, levels=3)
    whole, split = sweep(study), sweep(study, chunk_size=2)
    assert_same_arrays(whole, split)
    assert_close(statistics(whole.summary()), statistics(split.summary()), 1e-7)


def test_a_failed_run_leaves_no_statistics_and_is_named(here):
    write("s.toml", '[inputs]\nx = {dist = "normal", mean = 1, std = 1}\n[outputs]\ny = "sqrt(x)"')
    done = cli("run", "s.toml", "--method", "unscented", status=1)
    assert "There are no statistics: run 2 failed" in done.stdout
    assert set(outputs(strewn.open("s.zarr"))["y"]["quantiles"].values()) == {None}
    assert outputs(strewn.open("s.zarr"))["y"]["mean"] is None


def test_an_unfinished_design_leaves_no_statistics(sweep, client):
    result = sweep(strewn.Study.from_file(BEAM), chunk_size=4)
    commits(result.store)[1].unlink()
    (case,) = strewn.open(result.store).summary(client)["cases"]
    assert "not finished" in case["note"]
    assert case["outputs"]["g"]["probability"] is None


@pytest.mark.parametrize(
    ("inputs", "design", "message"),
    [
        ({"x": stats.cauchy()}, {"method": "unscented"}, "tails are too heavy"),
        ({"x": stats.t(4)}, {"method": "famm"}, "moments to order 4"),
        ({"x": NORMAL}, {"method": "taguchi", "levels": 5}, "takes 2 or 3"),
        ({"x": NORMAL}, {"method": "factorial", "levels": 2}, "takes 3 or 5"),
        ({"x": 1}, {"method": "famm"}, "at least one random input"),
        ({f"x{i or ''}": NORMAL for i in range(30)}, {"method": "factorial"}, "3^30 runs"),
    ],
)
def test_refusals(inputs, design, message):
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        strewn.Study(inputs=inputs, outputs={"y": "x"}, design=design)


def test_a_test_as_an_output_is_flagged(sweep):
    result = sweep(inputs={"x": NORMAL}, outputs={"y": "x > 1"}, design={"method": "factorial"})
    assert "only ever 0 or 1" in result.summary()["warnings"][0]


def test_compare_sets_them_beside_the_largest_sample(here, client):
    study = strewn.Study.from_file(BEAM, runs=2**14)
    report = strewn.compare(study, ["famm", "sobol", "unscented"], "s", client)
    assert report["reference"] == "sobol"
    assert [summary["done"] for summary in report["methods"].values()] == [10, 2**14, 7]
    rows = report["cases"][0]["outputs"]["g"]
    assert rows["famm"]["error"]["std"] == rows["famm"]["std"] - rows["sobol"]["std"]
    assert "differences from sobol" in comparison_text(Comparison.from_dict(report))
