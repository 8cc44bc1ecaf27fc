import itertools
import math

import numpy as np
import pytest
from harness import NORMAL, UNIT, drawn
from scipy import stats

from strewn import StudyError
from strewn.tasks.designs.reordering.design import REORDERINGS

SKEWED = {"dist": "lognormal", "log_mean": 0, "log_std": 0.8}


def all_pairs(inputs, value):
    return [[f"x{i}", f"x{j}", value] for i, j in itertools.combinations(range(inputs), 2)]


def upper(values):
    return np.corrcoef(values)[np.triu_indices(len(values), 1)]


def achieved(inputs, pairs, runs, design=None, **correlation):
    return upper(drawn(inputs, {"pairs": pairs, **correlation}, runs=runs, **design or {})[:, 0])


@pytest.mark.parametrize(
    ("inputs", "wanted"),
    [
        ([SKEWED, SKEWED], 0.6),
        ([SKEWED, UNIT], -0.7),
        ([stats.expon(), stats.beta(2, 5)], 0.9),
        ([stats.poisson(2), NORMAL], 0.5),
        ([stats.bernoulli(0.3), stats.bernoulli(0.6)], -0.4),
        ([NORMAL, NORMAL], -1),
    ],
)
def test_the_copula_reaches_the_requested_value(inputs, wanted):
    design = {"method": "sobol", "runs": 2**17}
    for kind, measure in (("pearson", stats.pearsonr), ("spearman", stats.spearmanr)):
        values = drawn(inputs, {"pairs": all_pairs(2, wanted), "kind": kind}, **design)
        assert measure(*values[:, 0]).statistic == pytest.approx(wanted, abs=2e-3)


def test_the_copula_matches_the_lognormal_closed_form_and_keeps_marginals():
    x, y = drawn([SKEWED] * 2, {"pairs": all_pairs(2, 0.6)}, method="sobol", runs=2**17)[:, 0]
    expected = math.log1p(0.6 * math.expm1(0.64)) / 0.64
    assert upper(np.log([x, y]))[0] == pytest.approx(expected, abs=1e-4)
    assert stats.kstest(y, stats.lognorm(0.8).cdf).statistic < 1e-3


@pytest.mark.parametrize("method", REORDERINGS)
@pytest.mark.parametrize("runs", [1, 2, 3, 6])
@pytest.mark.parametrize("placement", ["random", "mean"])
def test_reordering_ends_at_any_size_and_keeps_each_inputs_values(method, runs, placement):
    inputs, design = [NORMAL, SKEWED, stats.poisson(1)], {"runs": runs, "placement": placement}
    reordered = drawn(inputs, {"pairs": all_pairs(3, 0.5), "method": method}, **design)
    assert np.array_equal(np.sort(reordered), np.sort(drawn(inputs, **design)))


@pytest.mark.parametrize(
    ("method", "runs", "inputs", "bound"),
    [
        ("iman-conover", 1000, 10, 1e-2),
        ("spectral", 1000, 10, 1e-2),
        ("updated", 1000, 10, 2e-3),
        ("anneal", 16, 4, 3e-3),
        ("anneal", 64, 6, 1e-3),
        ("anneal", 1000, 10, 2e-5),
    ],
)
def test_the_largest_error(method, runs, inputs, bound):
    found = achieved([NORMAL] * inputs, all_pairs(inputs, 0.5), runs, method=method)
    assert np.abs(found - 0.5).max() < bound


@pytest.mark.parametrize("options", [{"norm": "max"}, {"kind": "spearman"}])
def test_annealing_other_measures(options):
    values = drawn(
        [SKEWED] * 6, {"pairs": all_pairs(6, 0.5), "method": "anneal", **options}, runs=64
    )[:, 0]
    measured = stats.rankdata(values, axis=1) if "kind" in options else values
    assert np.abs(upper(measured) - 0.5).max() < 1e-3


@pytest.mark.parametrize("norm", ["squares", "max"])
@pytest.mark.parametrize(("runs", "inputs"), [(5, 3), (4, 4), (7, 2), (6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_annealing_finds_the_exhaustive_optimum(norm, runs, inputs, seed):
    def energy(found):
        return ((found - 0.4) ** 2).sum() if norm == "squares" else np.abs(found - 0.4).max()

    best, annealed = (
        energy(
            achieved(
                [NORMAL] * inputs, all_pairs(inputs, 0.4), runs, {"seed": seed}, method=m, norm=norm
            )
        )
        for m in ("exhaustive", "anneal")
    )
    assert annealed == pytest.approx(best, rel=1e-9)


def test_the_exhaustive_search_is_exhaustive():
    x, y, z = drawn([NORMAL] * 3, runs=4)[:, 0]
    orders = itertools.product(itertools.permutations(y), itertools.permutations(z))
    least = min(((upper([x, *pair]) - 0.4) ** 2).sum() for pair in orders)
    found = achieved([NORMAL] * 3, all_pairs(3, 0.4), 4, method="exhaustive")
    assert ((found - 0.4) ** 2).sum() == pytest.approx(least)


def test_the_exhaustive_search_refuses_more_than_a_tiny_case():
    with pytest.raises(StudyError, match=r"about 10\^37 orders"):
        achieved([NORMAL] * 3, [], 20, method="exhaustive")


@pytest.mark.parametrize("method", ["anneal", "copula"])
@pytest.mark.parametrize(
    ("weight", "expected"), [(1, (0.5, 0.5, -0.5)), (100, (0.875, 0.875, 0.53))]
)
def test_an_impossible_target_ends_at_the_nearest_possible(method, weight, expected):
    pairs = [["x0", "x1", 0.9, weight], ["x0", "x2", 0.9, weight], ["x1", "x2", -0.9]]
    runs, design = (1000, None) if method == "anneal" else (2**14, {"method": "sobol"})
    found = achieved([NORMAL] * 3, pairs, runs, design, method=method)
    assert found == pytest.approx(expected, abs=3e-3)


def test_with_no_pairs_chance_correlation_is_removed():
    assert np.abs(upper(drawn([NORMAL] * 5, runs=50)[:, 0])).max() > 0.1
    assert np.abs(achieved([NORMAL] * 5, [], 50)).max() < 1e-3


def test_annealing_stops_at_its_tolerance():
    found = achieved([NORMAL] * 6, all_pairs(6, 0.5), 64, tolerance=0.005)
    assert 5e-4 < np.abs(found - 0.5).max() <= 0.005


def test_annealed_normals_have_normal_joint_tails():
    values = drawn([NORMAL] * 3, {"pairs": all_pairs(3, 0.6)}, runs=500, replicates=30)
    total = values.sum(axis=0).ravel() / math.sqrt(3 + 6 * 0.6)
    assert stats.kurtosis(total) == pytest.approx(0, abs=0.08)
    assert np.mean(np.abs(total) > 2) == pytest.approx(2 * stats.norm.sf(2), rel=0.08)
