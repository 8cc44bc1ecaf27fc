import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import merge_all


def merged(data, cuts):
    return merge_all(Moments.of(list(part)) for part in np.split(data, sorted(cuts), axis=1))


@given(st.integers(0, 1000), st.sets(st.integers(1, 39_999), max_size=8))
def test_any_split_agrees_with_numpy_and_scipy(seed, cuts):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(3, 3)) @ rng.gamma(2, size=(3, 40_000))
    moments = merged(data, cuts)
    assert moments.mean == pytest.approx(data.mean(axis=1), rel=1e-11)
    assert moments.std == pytest.approx(data.std(axis=1, ddof=1), rel=1e-12)
    assert moments.skewness == pytest.approx(stats.skew(data, axis=1), rel=1e-10)
    assert moments.kurtosis == pytest.approx(stats.kurtosis(data, axis=1, fisher=False), rel=1e-11)
    assert moments.covariance == pytest.approx(np.cov(data), rel=1e-10)
    assert np.array_equal([moments.low, moments.high], [data.min(axis=1), data.max(axis=1)])


@pytest.mark.parametrize("cuts", [[], [1, 2, 700], range(1, 1000)])
def test_no_digits_are_lost_when_the_mean_dwarfs_the_spread(cuts):
    data = 1e12 + np.random.default_rng(0).exponential(1e-2, (1, 1000))
    exact = [Fraction(value) for value in data[0]]
    mean = sum(exact) / 1000
    second, third, fourth = (float(sum((x - mean) ** k for x in exact) / 1000) for k in (2, 3, 4))
    moments = merged(data, cuts)
    assert moments.mean[0] == float(mean)
    assert moments.std[0] == pytest.approx((second * 1000 / 999) ** 0.5, rel=1e-13)
    assert moments.skewness[0] == pytest.approx(third / second**1.5, rel=1e-12)
    assert moments.kurtosis[0] == pytest.approx(fourth / second**2, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-290, 1e-100, 1e100, 1e306])
def test_the_scale_does_not_matter(scale):
    data = np.random.default_rng(0).gamma(2, size=(1, 500))
    data[0, :10] = 0
    plain, scaled = merged(data, [10]), merged(data * scale, [10])
    assert scaled.std / scale == pytest.approx(plain.std, rel=1e-12)
    assert scaled.kurtosis == pytest.approx(plain.kurtosis, rel=1e-12)


def test_a_constant_has_exactly_no_spread():
    moments = merged(np.full((1, 1000), 0.1), [3, 500])
    assert (moments.mean[0], moments.std[0]) == (0.1, 0)
    assert np.isnan([moments.skewness, moments.kurtosis]).all()


@pytest.mark.parametrize("columns", [2, 101])
def test_json_keeps_every_bit(columns):
    moments = Moments.of(list(np.random.default_rng(0).normal(size=(columns, 9))))
    again = Moments.from_json(json.loads(json.dumps(moments.to_json(), allow_nan=False)))
    assert again.merge(again).to_json() == moments.merge(moments).to_json()
