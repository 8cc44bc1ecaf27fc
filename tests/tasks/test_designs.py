"""What every design must do, and then what each promises."""

import numpy as np
import pytest
from harness import design_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.sobol import direction_numbers
from strewn.tasks.registry import DESIGNS

CUBES = [name for name, design in DESIGNS.items() if issubclass(design, Cube)]
every_design = pytest.mark.parametrize("method", CUBES)


def points(method, inputs, runs, replicates=1, seed=0):
    """Shaped (input, replicate, run)."""
    design = design_of(method, inputs, runs, seed)
    return np.array([design.unit(i, range(replicates), range(runs)) for i in range(inputs)])


@every_design
@given(runs=st.integers(1, 5000), seed=st.integers(0, 2**63 - 1), data=st.data())
def test_any_part_can_be_made_alone(method, runs, seed, data):
    start = data.draw(st.integers(0, runs - 1))
    stop = data.draw(st.integers(start + 1, runs))
    whole = points(method, 2, runs, 3, seed)
    part = design_of(method, 2, runs, seed).unit(1, range(1, 3), range(start, stop))
    assert np.array_equal(part, whole[1, 1:3, start:stop])
    assert 0 < whole.min() <= whole.max() < 1


@every_design
def test_the_end_of_a_huge_design_is_cheap_and_inside_the_cube(method):
    values = design_of(method, 2, 10**12, 5).unit(0, range(1), range(10**12 - 2000, 10**12))
    assert 0 < values.min() <= values.max() < 1
    assert stats.kstest(values.ravel(), "uniform").pvalue > 1e-3


@every_design
@pytest.mark.parametrize("runs", [1, 2, 3, 4, 5, 8, 18, 19])
def test_each_run_is_uniform_in_the_cube_so_estimates_are_unbiased(method, runs):
    x, y = points(method, 2, runs, 20_000)
    for run in (0, runs - 1):
        counts, *_ = np.histogram2d(x[:, run], y[:, run], bins=7, range=[[0, 1], [0, 1]])
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@every_design
def test_seeds_replicates_and_inputs_all_differ(method):
    values = np.concatenate([points(method, 3, 64, 3, seed).ravel() for seed in (0, 1)])
    assert len(np.unique(values)) == len(values)


@pytest.mark.parametrize("method", ["lhs", "slhs", "tlhs"])
@given(st.integers(1, 30_000))
def test_a_latin_hypercube_has_one_run_in_each_interval(method, runs):
    cells = np.floor(points(method, 3, runs, 2) * runs)
    assert (np.sort(cells) == np.arange(runs)).all()


def test_a_latin_hypercube_is_as_efficient_as_scipys():
    def integrand(x):
        return np.exp(x[0] + 2 * x[1] * x[2]).mean(axis=-1)

    ours = integrand(points("lhs", 3, 200, 3000))
    engine = stats.qmc.LatinHypercube(3, seed=1)
    theirs = [integrand(engine.random(200).T) for _ in range(3000)]
    assert np.std(ours) == pytest.approx(np.std(theirs), rel=0.07)


@every_design
def test_the_first_part_is_a_fair_sample(method):
    values = design_of(method, 3, 10**6).unit(0, range(1), range(5000))
    assert stats.kstest(values.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_more_runs_keep_the_earlier_ones(method):
    assert np.array_equal(points(method, 2, 100), points(method, 2, 1000)[..., :100])


def test_unscrambled_sobol_points_are_scipys():
    theirs = stats.qmc.Sobol(1000, scramble=False).random_base2(15)
    for column in (0, 1, 2, 5, 39, 400, 999):
        # Point 2^(k+1) − 1 in Gray-code order is direction k alone.
        expected = theirs[2 ** np.arange(1, 16) - 1, column]
        assert np.array_equal(direction_numbers(column)[:15] / 2.0**64, expected)


def test_scrambled_sobol_points_are_still_a_net():
    x, y, *others = points("sobol", 8, 1024, seed=3)[:, 0]
    for bits in range(11):
        boxes = np.floor(x * 2**bits) * 2 ** (10 - bits) + np.floor(y * 2 ** (10 - bits))
        assert len(np.unique(boxes)) == 1024
    assert all(len(np.unique(np.floor(column * 1024))) == 1024 for column in others)


def test_scrambled_sobol_is_as_accurate_as_scipys():
    def error(x):
        return np.prod(1 + (x - 0.5), axis=0).mean(axis=-1) - 1

    ours = error(points("sobol", 4, 256, 500))
    theirs = [error(stats.qmc.Sobol(4, seed=seed).random(256).T) for seed in range(500)]
    assert np.median(np.abs(ours)) == pytest.approx(np.median(np.abs(theirs)), rel=0.3)
