import numpy as np
import pytest
from harness import follow, samples_of
from hypothesis import given
from hypothesis import strategies as st

from strewn.tasks.estimators.quantiles import Bracket, quantiles
from strewn.tasks.statistics.sample import Column

LEVELS = [0, 1e-4, 0.01, 0.3, 0.5, 0.99, 1]
RNG = np.random.default_rng(0)
SHAPES = {
    "normal": RNG.normal(size=200_000),
    "cauchy": RNG.standard_cauchy(200_000),
    "600 decades": RNG.choice([-1, 1], 200_000) * 10 ** RNG.uniform(-300, 300, 200_000),
    "two values": RNG.integers(0, 2, 200_000).astype(float),
    "an atom at zero": np.maximum(RNG.normal(size=200_000), -0.0),
    "neighbouring floats": 1e9 + RNG.integers(0, 5, 200_000) * np.spacing(1e9),
    "subnormal": RNG.integers(-9000, 9000, 200_000) * 5e-324,
    "the whole range": RNG.uniform(-1, 1, 200_000) * 1.7e308,
    "one outlier": np.append(RNG.normal(size=200_000), 1e250),
}


def found(values, levels, budget):
    whole = Bracket(float(values.min()), float(values.max()), len(values))
    answer, passes = follow(quantiles(Column("y"), whole, levels, budget), samples_of(y=values))
    return list(answer.values()), passes


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("budget", "most_passes"), [(1 << 21, 4), (1, 9)])
def test_quantiles_equal_numpys_in_a_few_passes(name, budget, most_passes):
    values, passes = found(SHAPES[name], LEVELS, budget)
    assert values == np.quantile(SHAPES[name], LEVELS).tolist()
    assert passes <= most_passes


@given(
    st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=50),
    st.floats(0, 1),
    st.integers(1, 300),
)
def test_any_values_with_ties(values, level, repeats):
    values = np.tile(values, repeats)
    assert found(values, [level], budget=1)[0] == [np.quantile(values, level)]
