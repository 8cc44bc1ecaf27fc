import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from strewn.study.inputs import distribution, input_entry
from strewn.tasks.inputs.inverse_normal import inverse_normal

LOG_STD = math.sqrt(math.log(1 + 0.08**2))
FORMS = [
    ({"dist": "normal", "mean": 2, "std": 0.4}, stats.norm(2, 0.4)),
    ({"dist": "normal", "mean": 2, "variance": 9}, stats.norm(2, 3)),
    ({"dist": "Normal", "mean": -20, "cv": 0.1}, stats.norm(-20, 2)),
    ({"dist": "lognormal", "log_mean": 1, "log_std": 0.5}, stats.lognorm(0.5, scale=math.e)),
    *[
        (
            {"dist": "lognormal", "mean": 5, **spread},
            stats.lognorm(LOG_STD, scale=5 * math.exp(-(LOG_STD**2) / 2)),
        )
        for spread in ({"std": 0.4}, {"variance": 0.16}, {"cv": 0.08})
    ],
    ({"dist": "uniform", "min": 0.1, "max": 0.3}, stats.uniform(0.1, 0.2)),
    ({"dist": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "triangular", "min": 1, "mode": 1, "max": 5}, stats.triang(0, 1, 4)),
    ({"dist": "triangular", "min": 1, "mode": 5, "max": 5}, stats.triang(1, 1, 4)),
    ({"dist": "scipy.weibull_min", "c": 1.5, "scale": 2}, stats.weibull_min(1.5, scale=2)),
    ({"dist": "scipy.stats.binom", "n": 10, "p": 0.3}, stats.binom(10, 0.3)),
    (stats.beta(2, 5, 1, scale=3), stats.beta(2, 5, 1, 3)),
    (stats.poisson(3, 10), stats.poisson(3, 10)),
]


@pytest.mark.parametrize(("entry", "reference"), FORMS)
def test_each_form_agrees_with_scipy(entry, reference):
    made = distribution(input_entry(entry))
    levels = np.array([1e-12, 1e-3, 0.1, 0.25, 0.5, 0.9, 1 - 1e-9])
    assert made.quantile(levels) == pytest.approx(reference.ppf(levels), rel=1e-11)
    assert made.mean_and_std() == pytest.approx((reference.mean(), reference.std()), rel=1e-11)
    assert made.support() == pytest.approx(reference.support())


def test_the_inverse_normal_is_accurate_far_into_both_tails():
    tails = np.logspace(-300, -0.4, 20_000)
    levels = np.concatenate([tails, 1 - tails[tails > 2e-16], np.linspace(0.001, 0.999, 5000)])
    np.testing.assert_allclose(inverse_normal(levels), special.ndtri(levels), rtol=3e-15)


@given(st.lists(st.floats(1e-300, 1, exclude_max=True), min_size=1, max_size=70))
def test_the_inverse_normal_of_a_value_ignores_its_neighbours(levels):
    alone = [inverse_normal(np.array([level]))[0] for level in levels]
    assert inverse_normal(np.array(levels)).tolist() == alone


def test_the_nominal_value_is_one_that_the_input_can_take():
    assert distribution(input_entry(stats.bernoulli(0.3))).nominal() == 0
    assert distribution(input_entry(stats.cauchy(4))).nominal() == 4
