"""Inputs as engineers state them, against scipy and closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import (
    NORMAL,
    UNIT,
    assert_same_arrays,
    cli,
    cli_json,
    commits,
    drawn,
    flat,
    outputs,
    write,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import strewn
from strewn.tasks.registry import DESIGNS

Z90 = stats.norm.ppf(0.9)
GUMBEL_SCALE = 350 * math.sqrt(6) / math.pi
# Each with the distribution that it means.
CONTINUOUS = {
    "cut below": (
        {"dist": "normal", "mean": 10, "std": 2, "min": 9},
        stats.truncnorm(-0.5, np.inf, 10, 2),
    ),
    "cut far up": (NORMAL | {"min": 12}, stats.truncnorm(12, np.inf)),
    "cut far down": (NORMAL | {"min": -31, "max": -30}, stats.truncnorm(-31, -30)),
    "cut exponential": (
        {"dist": "exponential", "mean": 2, "min": 200, "max": 204},
        stats.truncexpon(2, 200, 2),
    ),
    "cut scipy": ({"dist": "scipy.pareto", "b": 0.8, "max": 50}, stats.truncpareto(0.8, 50)),
    "uniform share": (
        {"dist": "uniform", "nominal": -200, "tolerance": "1.5%"},
        stats.uniform(-203, 6),
    ),
    "normal tolerance": ({"dist": "normal", "nominal": 5, "tolerance": 0.3}, stats.norm(5, 0.1)),
    "triangular tolerance": (
        {"dist": "triangular", "nominal": 5, "tolerance": "± 20 %"},
        stats.triang(0.5, 4, 2),
    ),
    "gumbel": (
        {"dist": "gumbel", "mean": 1500, "std": 350},
        stats.gumbel_r(1500 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE),
    ),
    "weibull": (
        {"dist": "weibull", "mean": math.sqrt(math.pi), "variance": 4 - math.pi},
        stats.weibull_min(2, scale=2),
    ),
    "gamma": ({"dist": "gamma", "mean": 6, "cv": 0.5}, stats.gamma(4, scale=1.5)),
    "beta": (
        {"dist": "beta", "mean": 14, "std": 2, "min": 10, "max": 20},
        stats.beta(2, 3, 10, 10),
    ),
    "exponential": ({"dist": "exponential", "rate": 4}, stats.expon(0, 0.25)),
    "moved exponential": ({"dist": "exponential", "mean": 5, "std": 2}, stats.expon(3, 2)),
    "loguniform": ({"dist": "loguniform", "min": 0.1, "max": 10}, stats.loguniform(0.1, 10)),
    "pert": ({"dist": "pert", "min": 1, "mode": 2, "max": 5}, stats.beta(2, 4, 1, 4)),
    "quantiles": (
        {"dist": "lognormal", "quantiles": {"0.1": 5, "0.9": 20}},
        stats.lognorm(math.log(2) / Z90, scale=10),
    ),
    "histogram": (
        {"dist": "histogram", "edges": [0, 60, 70, 150], "weights": [2, 0, 1]},
        stats.rv_histogram(([2, 0, 1], [0, 60, 70, 150]), density=False)(),
    ),
}
LISTED = {
    "numbers": ({"dist": "choice", "values": [7, 1, 2.5], "weights": [1, 2, 5]}, 2.6875),
    "flags": ({"dist": "choice", "values": [True, False], "weights": [1, 3]}, 0.25),
    "data": ({"dist": "data", "values": [3, 1, 4, 1, 5, 9, 2, 6]}, 3.875),
}


def points(entry, runs=64, **design):
    return np.sort(drawn([entry], runs=runs, placement="midpoint", **design).ravel())


def middles(runs=64):
    return (np.arange(runs) + 0.5) / runs


def refusal(**tables):
    with pytest.raises(strewn.StudyError) as error:
        strewn.Study(**{"outputs": {"y": "1"}, "design": {"runs": 8}} | tables)
    return str(error.value)


@pytest.mark.parametrize(("entry", "meant"), CONTINUOUS.values(), ids=CONTINUOUS)
def test_a_continuous_form_is_the_distribution_that_it_means(entry, meant):
    np.testing.assert_allclose(points(entry), meant.ppf(middles()), rtol=1e-9)
    study = strewn.Study(inputs={"x": entry}, outputs={"y": "x"}, design={"runs": 8})
    shown = strewn.check(study)["inputs"]["x"]
    assert (shown["mean"], shown["std"]) == pytest.approx((meant.mean(), meant.std()), rel=1e-6)


@given(st.floats(-35, 34), st.floats(0.01, 30))
def test_truncation_keeps_its_digits_anywhere_in_a_tail(low, width):
    found = points(NORMAL | {"min": low, "max": low + width}, 16)
    np.testing.assert_allclose(
        found, stats.truncnorm(low, low + width).ppf(middles(16)), rtol=1e-9, atol=1e-10
    )


def test_a_lognormal_cut_far_out_is_the_exponential_of_a_cut_normal():
    found = points({"dist": "lognormal", "log_mean": 0, "log_std": 1, "min": math.exp(15)})
    np.testing.assert_allclose(np.log(found), stats.truncnorm(15, np.inf).ppf(middles()), rtol=1e-9)


@pytest.mark.parametrize(
    "family",
    ["normal", "lognormal", "uniform", "gumbel", "weibull", "gamma", "exponential", "loguniform"],
)
@given(st.floats(1e-6, 1e6), st.floats(1.01, 50))
def test_a_family_passes_through_its_two_quantiles(family, low, ratio):
    found = points({"dist": family, "quantiles": {"0.05": low, "0.75": low * ratio}}, 10)
    assert found[[0, 7]] == pytest.approx([low, low * ratio], rel=1e-8)


@given(st.floats(1e-3, 1e6), st.floats(0.002, 3))
def test_a_weibull_has_the_mean_and_spread_that_were_asked_for(mean, cv):
    levels = middles(2)
    found = np.log(points({"dist": "weibull", "mean": mean, "cv": cv}, 2))
    slope, place = np.polyfit(np.log(-np.log1p(-levels)), found, 1)
    first, second = math.exp(place) ** np.arange(1, 3) * special.gamma(1 + slope * np.arange(1, 3))
    assert (first, math.sqrt(second / first**2 - 1)) == pytest.approx((mean, cv), rel=1e-5)


@pytest.mark.parametrize("method", [name for name in DESIGNS if name != "table"])
def test_every_design_takes_every_form(sweep, method):
    entries = [(entry, meant.mean()) for entry, meant in CONTINUOUS.values()]
    for entry, mean in LISTED.values():
        if DESIGNS[method].weighted and method != "factorial":
            message = refusal(inputs={"x": entry}, design={"method": method})
            assert message.startswith(f'inputs.x: it is discrete with few values, and "{method}"')
        else:
            entries.append((entry, mean))
    for group in (entries[i : i + 4] for i in range(0, len(entries), 4)):
        result = sweep(
            inputs={f"x{i}": entry for i, (entry, _) in enumerate(group)},
            outputs={f"y{i}": f"x{i}" for i in range(len(group))},
            design={"method": method, "runs": 4096},
        )
        for found, (entry, mean) in zip(outputs(result).values(), group, strict=True):
            near = 1e-5 if DESIGNS[method].weighted else 0.08
            assert abs(found["mean"] - mean) <= near * found["std"], entry


@pytest.mark.parametrize("method", [name for name in DESIGNS if name != "table"])
def test_text_is_drawn_as_itself_or_refused_by_name(sweep, method):
    metal = {"dist": "choice", "values": ["steel", "tin", "lead"], "weights": [5, 2, 1]}
    tables = {
        "inputs": {"metal": metal, "x": NORMAL},
        "outputs": {"y": 'x + 8 * (metal == "tin")'},
        "design": {"method": method, "runs": 4096},
    }
    if DESIGNS[method].weighted and method != "factorial":
        assert all(word in refusal(**tables) for word in ("metal", method))
    else:
        assert outputs(sweep(**tables))["y"]["mean"] == pytest.approx(2, abs=0.2)


def test_every_form_resumes_bit_for_bit_without_its_files(here, sweep, client):
    write("site.csv", "speed,gust\n" + "".join(f"{i},{i * 1.5}\n" for i in range(30)))
    write("state.csv", "p,q\n4,1\n1,9")
    inputs = {f"x{i}": each[0] for i, each in enumerate((CONTINUOUS | LISTED).values())} | {
        "speed": {"dist": "data", "file": "site.csv"},
        "gust": {"dist": "data", "file": "site.csv"},
        "metal": {"dist": "choice", "values": ["steel", "tin"]},
        "mesh": {"value": "fine"},
        "p": {"dist": "normal", "mean": 1},
        "q": {"dist": "lognormal", "mean": 10},
        "both": {"formula": "p * q"},
    }
    tables = {
        "inputs": inputs,
        "correlation": {"covariance": "state.csv"},
        "outputs": {"y": 'both + gust - speed + (metal == "tin") + (mesh == "fine")'},
        "design": {"method": "sobol", "runs": 256},
    }
    whole, broken = sweep(**tables), sweep(**tables, chunk_size=50)
    for name in ("site.csv", "state.csv"):
        Path(name).unlink()
    for record in commits(broken.store)[1::2]:
        record.unlink()
    assert strewn.resume(broken.store, client).summary()["chunks"]["computed"] == 3
    assert_same_arrays(whole, broken)


def test_a_model_gets_text_flags_and_whole_numbers_as_they_were_given(sweep):
    def model(metal, mesh, coated, teeth, hits, layers, gap):
        kinds = list(map(type, (metal, mesh, coated, teeth, hits, layers, gap)))
        assert kinds == [str, str, bool, int, int, int, float]
        return {"y": len(metal + mesh) + coated + len(range(teeth))}

    inputs = {
        "metal": {"dist": "choice", "values": ["steel", "tin"]},
        "mesh": {"value": "fine"},
        "coated": {"dist": "choice", "values": [False, True]},
        "teeth": {"dist": "choice", "values": [20, 40]},
        "hits": {"dist": "scipy.poisson", "mu": 3},
        "layers": {"formula": "ceil(3 * gap)"},
        "gap": UNIT,
    }
    table = sweep(model=model, inputs=inputs, design={"runs": 16}).to_pandas()
    wanted = table["metal"].astype(str).str.len() + 4 + table["coated"].astype(bool)
    assert (table["y"] == wanted + table["teeth"]).all()


def test_a_template_gets_them_so_too(here, sweep):
    write("deck.in", "{teeth} {metal} {coated}")
    check = "read n m c < deck; test $m$c = tintrue && echo y $(($n + 1))"
    result = sweep(
        model={
            "command": ["sh", "-c", check],
            "templates": {"deck": "deck.in"},
            "read": {"y": {"after": "y"}},
        },
        inputs={
            "teeth": {"dist": "scipy.randint", "low": 5, "high": 9},
            "metal": {"value": "tin"},
            "coated": {"value": True},
        },
        design={"runs": 8},
    )
    assert sorted(flat(result)["y"]) == [6, 6, 7, 7, 8, 8, 9, 9]


def test_one_files_inputs_share_a_row(here, sweep):
    write("site.csv", "Speed (m/s);note;gust\n1,5;calm;10\n2,5;fresh;30\n7,25;gale;20\n")
    inputs = {
        "speed": {"dist": "data", "file": "site.csv"},
        "peak": {"dist": "data", "file": "./site.csv", "column": "gust"},
        "note": {"dist": "data", "file": "site.csv"},
    }
    formula = {"y": 'speed + peak + (note == "gale")'}
    table = sweep(inputs=inputs, outputs=formula, design={"runs": 30}).to_pandas()
    counts = table[["speed", "note", "peak", "y"]].astype({"note": str}).value_counts().to_dict()
    assert counts == {
        (1.5, "calm", 10, 11.5): 10,
        (2.5, "fresh", 30, 32.5): 10,
        (7.25, "gale", 20, 28.25): 10,
    }


def test_a_derived_input_may_come_first_and_fails_a_run_alone(sweep):
    inputs = {"area": {"formula": "side**2"}, "side": {"formula": "sqrt(x - 0.25)"}, "x": UNIT}
    result = sweep(model=lambda area: area, inputs=inputs, design={"runs": 16})
    data, (failure,) = flat(result), result.summary()["failures"]
    assert (failure["count"], failure["reason"]) == (4, "input side is not a finite number")
    np.testing.assert_allclose(data["value"], np.where(data["x"] < 0.25, np.nan, data["x"] - 0.25))


COVARIANCE = np.array([[4, 1.2, -0.003], [1.2, 1, 0], [-0.003, 0, 1e-4]])
LABELLED = pd.DataFrame(COVARIANCE, list("abc"), list("abc")).loc[list("cab"), list("bca")]
MEANS = {name: {"dist": "normal", "mean": 5} for name in "abc"}
SPREADS = {
    k: {"dist": "normal", "mean": 5, "std": s} for k, s in zip("abc", (2, 1, 0.01), strict=True)
}


@pytest.mark.parametrize(
    ("inputs", "correlation"),
    [
        (MEANS, {"covariance": "state.csv"}),
        (MEANS, {"covariance": COVARIANCE}),
        (MEANS, {"covariance": LABELLED}),
        (SPREADS, COVARIANCE / np.outer([2, 1, 0.01], [2, 1, 0.01])),
        ({("a", "b", "c"): stats.multivariate_normal([5, 5, 5], COVARIANCE)}, None),
    ],
)
def test_a_covariance_comes_out_as_it_went_in(here, sweep, inputs, correlation):
    LABELLED.loc[list("bca")].to_csv("state.csv")
    result = sweep(
        inputs=inputs,
        correlation=correlation,
        outputs={f"y{name}": name for name in "abc"},
        design={"method": "unscented"},
    )
    found = result.summary()["cases"][0]["covariance"]["matrix"]
    np.testing.assert_allclose(found, COVARIANCE, atol=1e-12)


def from_scipy():
    yield stats.rv_histogram(([1, 3], [0, 1, 5]), density=True)
    yield stats.rv_histogram(([1, 3], [0, 1, 5]), density=False)(loc=2, scale=3)
    yield stats.rv_discrete(values=([1, 4, 9], [0.2, 0.5, 0.3]))
    if hasattr(stats, "Normal"):
        yield stats.Normal(mu=2, sigma=3)
        yield 2 * stats.Uniform(a=1, b=4) + 1
        yield stats.truncate(stats.Normal(), lb=1)
        yield 2 * stats.truncate(stats.Normal(mu=1, sigma=2), lb=0) + 1
        yield stats.truncate(2 * stats.Normal() + 1, ub=0)
        yield -3 * stats.Uniform(a=1, b=2)
        yield stats.make_distribution(stats.weibull_min)(c=1.5)


@pytest.mark.parametrize("given", list(from_scipy()))
def test_scipys_own_objects(given):
    quantile = getattr(given, "ppf", None) or given.icdf
    np.testing.assert_allclose(points(given), quantile(middles()), rtol=1e-9)


@pytest.mark.parametrize("kind", [np.array, pd.Series])
def test_an_array_is_measured_data(kind):
    assert points(kind([4.5, 1, 2, 2]), 8).tolist() == [1, 1, 2, 2, 2, 2, 4.5, 4.5]


def test_a_design_that_was_written_out_runs_as_a_table_of_points(here):
    study = """
        [outputs]
        y = 'x * 2 + (metal == "tin")'
        [design]
        {}
        """
    inputs = """runs = 20
        [inputs]
        x = { dist = "gumbel", mean = 1e-9, std = 3e-10 }
        metal = { dist = "choice", values = ["steel", "tin"] }"""
    write("drawn.toml", study.format(inputs))
    write("given.toml", study.format('method = "table"\n        file = "points.csv"'))
    assert cli_json("sample", "drawn.toml", "-o", "points.csv")["rows"] == 20
    assert not Path("drawn.zarr").exists()
    assert "exists" in cli("sample", "drawn.toml", "-o", "points.csv", status=2).stderr
    for name in ("drawn", "given"):
        cli("run", f"{name}.toml")
    assert flat("drawn.zarr")["y"].tolist() == flat("given.zarr")["y"].tolist()


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        (NORMAL | {"min": 50}, "next to no probability"),
        (NORMAL | {"min": 2, "max": 1}, "must be below max"),
        ({"dist": "scipy.poisson", "mu": 2, "min": 1}, "only a continuous input"),
        ({"dist": "uniform", "nominal": 0, "tolerance": "1%"}, "more than 0"),
        ({"dist": "normal", "mean": 1, "tolerance": 0.1}, "not a mix"),
        ({"dist": "normal", "quantiles": {"10": 1, "90": 2}}, "from 0 to 1"),
        ({"dist": "normal", "quantiles": {"0.1": 2, "0.9": 1}}, "two that rise"),
        ({"dist": "beta", "mean": 0.5, "std": 0.6}, "below 0.5"),
        ({"dist": "choice", "values": [1, "tin"]}, "tin"),
        ({"dist": "choice", "values": [1, 2], "weights": [1]}, "1 for 2 values"),
        ({"dist": "histogram", "edges": [0, 2, 1], "weights": [1, 1]}, "each above the last"),
        ({"dist": "data", "values": [1, math.nan]}, "nan"),
        ({"dist": "data", "file": "site.csv", "column": "sped"}, 'did you mean "speed"'),
        ({"dist": "data", "file": "site.csv", "column": "gust"}, "missing value"),
        ({"dist": "data", "file": "site.csv", "column": "speed", "unit": "kt"}, "m/s"),
        ({"dist": "data", "values": [3.1, 2.7, -999, 4.4]}, "value 3: -999 looks like a mark"),
        ({"dist": "data", "file": "summed.csv", "column": "speed"}, "row 4"),
        ({"formula": "x + 1"}, "use each other"),
        ("fine", '{ value = "fine" }'),
    ],
)
def test_a_wrong_form_is_refused_with_its_name_and_the_cause(here, entry, said):
    write("site.csv", "speed (m/s),gust\n1,2\n3,-999\n4,5\n")
    write("summed.csv", "day,speed\nmon,1\ntue,3\nTotal,4\n")
    message = refusal(inputs={"x": entry})
    assert "inputs" in message
    assert said in message


@pytest.mark.parametrize(
    ("values", "stated"),
    [(["01", "7075"], True), (["tin", "304"], True), (["6061-T6", "tin"], False)],
)
def test_a_tables_names_may_look_like_numbers(here, sweep, values, stated):
    write("points.csv", "\n".join(["alloy,x", f"{values[0]},1", f"{values[1]},2"]))
    result = sweep(
        inputs={"alloy": {"dist": "choice", "values": values}} if stated else {},
        outputs={"y": f'x * (alloy == "{values[1]}")'},
        design={"method": "table", "file": "points.csv"},
    )
    assert flat(result)["y"].tolist() == [0, 2]
