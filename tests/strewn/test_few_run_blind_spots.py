"""What a few points cannot see is refused, or said."""

import math
from pathlib import Path

import numpy as np
import pytest
from harness import NORMAL, flat, outputs
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import strewn
from strewn.api.result import typed_summary
from strewn.render.report.page import write_report
from strewn.render.text.summary import summary_text
from strewn.results.stored import StoredSweep
from strewn.study.inputs import distribution, input_entry
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.inputs.gauss_rule import atom_rule, standard_moments
from strewn.tasks.registry import DESIGNS

SWITCH = {"k": stats.bernoulli(0.05), "v": {"dist": "normal", "mean": 6, "std": 0.5}}


def test_factorial_runs_a_switch_at_its_real_values(sweep):
    formulas = {"y": "80 if k else v", "on": "k == 1"}
    result = sweep(inputs=SWITCH, outputs=formulas, design={"method": "factorial"})
    y, on = outputs(result).values()
    variance = 0.05 * 80**2 + 0.95 * 36.25 - 9.7**2
    assert (y["mean"], y["std"], on["mean"]) == pytest.approx((9.7, variance**0.5, 0.05))
    assert set(flat(result)["k"]) == {0, 1}


def test_cases_may_differ_in_how_many_values_they_have(sweep):
    result = sweep(
        inputs={"k": stats.binom(1, 0.3, loc=0.1)},
        outputs={"y": "k == 1.1"},
        cases={"columns": {"k.n": [1, 4, 2], "k.p": [0.3, 0.3, 0]}},
        design={"method": "factorial"},
    )
    found = [case["outputs"]["y"]["mean"] for case in result.summary()["cases"]]
    assert found == pytest.approx([0.3, stats.binom(4, 0.3).pmf(1), 0])


@given(st.floats(0.01, 500), st.sampled_from([3, 5]))
def test_whole_values_keep_a_gauss_rules_moments(mean, levels):
    source = distribution(input_entry(stats.poisson(mean)))
    nodes, weights = atom_rule(source, levels)
    values = mean + math.sqrt(mean) * nodes
    assert values == pytest.approx(np.rint(values), abs=1e-6)
    moments = [weights @ nodes**order for order in range(5)]
    assert moments == pytest.approx([1, 0, 1, mean**-0.5, 3 + 1 / mean], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("method", ["unscented", "taguchi", "famm"])
@pytest.mark.parametrize("k", [stats.bernoulli(0.05), stats.randint(0, 3), stats.poisson(2)])
def test_the_other_designs_refuse_a_switch(method, k):
    with pytest.raises(strewn.StudyError, match=r'inputs\.k: it is discrete.*use "factorial"'):
        strewn.Study(inputs={"k": k}, outputs={"y": "k == 1"}, design={"method": method})


def test_a_correlated_switch_needs_a_sample_and_a_large_count_gets_a_warning(sweep):
    tables = {"correlation": {"pairs": [["k", "v", 0.2]]}, "outputs": {"y": "k * v"}}
    with pytest.raises(strewn.StudyError, match="correlated, discrete"):
        strewn.Study(inputs=SWITCH, **tables, design={"method": "factorial"})
    result = sweep(inputs={"k": stats.poisson(50)}, outputs={"y": "k"}, design={"method": "famm"})
    assert outputs(result)["y"]["std"] == pytest.approx(50**0.5)
    assert "between the whole values of k" in result.summary()["warnings"][0]


def test_correlated_inputs_get_no_shares(sweep, here):
    tables = {"correlation": {"pairs": [["a", "b", 0.9]]}, "design": {"method": "taguchi"}}
    both = sweep(inputs=dict.fromkeys("ab", NORMAL), outputs={"y": "b + 0 * a"}, **tables)
    assert outputs(both)["y"]["anova"] is None
    assert "no shares of their own: a, b" in summary_text(typed_summary(both), "s")
    both.report("r.html")
    assert "81%" not in (here / "r.html").read_text()
    three = sweep(inputs=dict.fromkeys("abc", NORMAL), outputs={"y": "b + 0 * a + c"}, **tables)
    assert outputs(three)["y"]["anova"] == {"a": None, "b": None, "c": pytest.approx(0.5)}


@pytest.mark.parametrize(
    ("names", "levels", "formula", "warned"),
    [
        ("abcd", 3, "a * b + 0 * c + 0 * d", True),
        ("abc", 2, "a * b + 0 * c", True),
        ("abcd", 3, "a + b + c + d", False),
        ("ab", 3, "a * b", False),
    ],
)
def test_an_interaction_may_be_aliased(sweep, names, levels, formula, warned):
    design = {"method": "taguchi", "levels": levels}
    result = sweep(inputs=dict.fromkeys(names, NORMAL), outputs={"y": formula}, design=design)
    assert any("aliased" in text for text in result.summary()["warnings"]) == warned
    assert ("aliased" in summary_text(typed_summary(result), "s")) == (len(names) > 2)


@pytest.mark.parametrize(
    ("method", "formula", "limit", "words"),
    [
        ("unscented", "a * b", {"max": 2}, "constant at this design's few points"),
        ("unscented", "(1 + a) * (1 + b) - a - b", {"max": 2}, "constant at this design's"),
        ("factorial", "hypot(a, b)", {"max": 3}, "end of its fitted shape"),
        ("factorial", "-hypot(a, b)", {"max": -3}, "end of its fitted shape"),
        ("factorial", "abs(a) + abs(b)", {"min": -1, "max": 4}, "end of its fitted shape"),
    ],
)
def test_a_limit_that_the_fit_cannot_see(sweep, method, formula, limit, words):
    tables = {"inputs": dict.fromkeys("ab", NORMAL), "outputs": {"y": formula}}
    summary = sweep(**tables, limits={"y": limit}, design={"method": method}).summary()
    assert any(words in text for text in summary["warnings"])


class Hermite(Weighted):
    """The recipe of docs/architecture.md: Gauss-Hermite points for one normal input."""

    name, moments, runs = "hermite", 4, 9

    def coordinates(self, shapes, runs):
        return np.polynomial.hermite_e.hermegauss(9)[0][None, runs.start : runs.stop]

    def weights(self, shapes, runs):
        weights = np.polynomial.hermite_e.hermegauss(9)[1]
        return (weights / weights.sum())[runs.start : runs.stop]


def test_a_new_design_of_four_moments_gives_four(sweep, monkeypatch):
    monkeypatch.setitem(DESIGNS, "hermite", Hermite)
    tables = {"inputs": {"a": NORMAL}, "outputs": {"y": "a**2"}, "limits": {"y": {"min": 6}}}
    y = outputs(sweep(**tables, design={"method": "hermite"}))["y"]
    assert (y["kurtosis"], y["probability"]) == pytest.approx((15, stats.chi2(1).sf(6)))


@pytest.mark.parametrize("frozen", [stats.vonmises(4), stats.exponnorm(1.5), stats.foldnorm(2)])
def test_a_family_with_slow_quantiles_has_its_moments_from_few_of_them(frozen, monkeypatch):
    asked, family = [], type(frozen.dist)
    original = family._ppf_single

    def counted(self, *arguments):
        asked.append(arguments)
        return original(self, *arguments)

    ends = frozen.ppf([1e-13, 1 - 1e-13])
    x = np.linspace(*ends, 20_001)
    mass = frozen.pdf(x) * np.gradient(x) * np.r_[0.5, np.ones(len(x) - 2), 0.5]
    z = (x - mass @ x) / np.sqrt(mass @ (x - mass @ x) ** 2)
    monkeypatch.setattr(family, "_ppf_single", counted)
    moments = standard_moments(distribution(input_entry(frozen)), 4)
    assert moments[3:] == pytest.approx([mass @ z**3, mass @ z**4], abs=2e-4)
    assert len(asked) < 3000


def test_an_output_of_discrete_inputs_alone_is_counted_exactly(sweep):
    result = sweep(
        inputs={"n": stats.binom(2, 0.5), **SWITCH},
        outputs={"y": "n + k", "z": "80 if k else v"},
        limits={"y": {"max": 1}, "z": {"max": 7}},
        analysis={"quantiles": [0, 0.5, 0.99]},
        design={"method": "factorial"},
    )
    y = outputs(result)["y"]
    assert y["probability"] == pytest.approx(0.75 * 0.95 + 0.25 * 0.05)
    assert list(y["quantiles"].values()) == [0, 1, 3]
    (warning,) = result.summary()["warnings"]
    assert warning.startswith("Output z")
    assert "72.50%" in summary_text(
        write_report(StoredSweep(result.store), Path("r.html"), None, None), "s"
    )
