"""To and from standard normal space."""

import numpy as np
import pytest
from harness import NORMAL, UNIT
from scipy import stats

import strewn
from strewn.tasks.runs.block import Block

MARGINALS = [
    (NORMAL | {"mean": 3, "std": 2}, stats.norm(3, 2)),
    ({"dist": "lognormal", "log_mean": 1, "log_std": 0.5}, stats.lognorm(0.5, scale=np.e)),
    (UNIT, stats.uniform()),
    *(
        ({"dist": "triangular", "min": 0, "mode": c, "max": 1}, stats.triang(c))
        for c in (0, 0.3, 1)
    ),
    (stats.gumbel_r(2, 0.5), stats.gumbel_r(2, 0.5)),
    (stats.weibull_min(1.5), stats.weibull_min(1.5)),
]


def joint_of(*inputs, **correlation):
    inputs = {f"x{i}": entry for i, entry in enumerate(inputs)}
    tables = {"correlation": correlation or None, "design": {"method": "random", "runs": 2000}}
    study = strewn.Study(inputs=inputs, outputs={"y": "+".join(inputs)}, **tables)
    return study.sampler.joint(0), study.sampler


@pytest.mark.parametrize(("entry", "reference"), MARGINALS)
def test_one_input_agrees_with_scipy_far_into_its_tails(entry, reference):
    (joint, _), scores = joint_of(entry), np.linspace(-6, 6, 49)
    values = np.where(
        scores < 0, reference.ppf(stats.norm.cdf(scores)), reference.isf(stats.norm.sf(scores))
    )
    np.testing.assert_allclose(joint.from_normal([scores])[0], values, rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(joint.to_normal(values[None])[0], scores, atol=1e-6)
    low, high = reference.support()
    assert joint.to_normal(np.array([[low - 1, high + 1]])).tolist() == [[-np.inf, np.inf]]


def test_a_discrete_value_goes_to_the_middle_of_its_step():
    joint, _ = joint_of(stats.binom(2, 0.5))
    scores = joint.to_normal(values := np.array([[0.0, 1, 2]]))
    np.testing.assert_allclose(scores[0], stats.norm.ppf([1 / 8, 1 / 2, 7 / 8]), atol=1e-12)
    assert np.array_equal(joint.from_normal(scores), values)


def test_correlated_lognormals_have_the_closed_forms_copula():
    wide = {"dist": "lognormal", "log_mean": 0, "log_std": 1}
    joint, _ = joint_of(wide, UNIT, wide, pairs=[["x0", "x2", 0.5]])
    r = np.log1p(0.5 * (np.e - 1))
    scores = np.random.default_rng(0).normal(size=(3, 50))
    values = joint.from_normal(scores)
    np.testing.assert_allclose(
        np.log(values[2]), r * scores[0] + (1 - r * r) ** 0.5 * scores[2], atol=1e-6
    )
    np.testing.assert_allclose(joint.to_normal(values), scores, atol=1e-9)


def test_a_sweeps_runs_are_independent_normals_there():
    joint, sampler = joint_of(
        UNIT, stats.expon(), NORMAL, pairs=[["x0", "x1", -0.7], ["x1", "x2", 0.5]]
    )
    scores = joint.to_normal(
        np.array(list(sampler.draw(Block(*map(range, sampler.shape))).values()))
    )
    assert np.abs(np.corrcoef(scores) - np.eye(3)).max() < 4 / 2000**0.5
    assert min(stats.kstest(row, "norm").pvalue for row in scores) > 1e-3


def test_a_perfect_correlation_still_comes_back():
    joint, _ = joint_of(NORMAL, NORMAL, pairs=[["x0", "x1", -1]])
    values = joint.from_normal(np.array([[1.5], [7]]))
    np.testing.assert_allclose(
        joint.from_normal(joint.to_normal(values)), [[1.5], [-1.5]], atol=1e-6
    )
