"""What every registered design must do, alone and with a correlation on it."""

import pickle

import numpy as np
import pytest
from harness import NORMAL, UNIT, follow
from hypothesis import given
from hypothesis import strategies as st

import strewn
from strewn.study.study import as_recorded
from strewn.tasks.estimators.first_pass import case_samples
from strewn.tasks.registry import DESIGNS
from strewn.tasks.runs.block import Block
from strewn.tasks.statistics.sample import RUN_WEIGHTS, Column

INPUTS = {"a": NORMAL, "b": NORMAL | {"mean": 5, "std": 2}, "c": UNIT}
CORRELATIONS = {
    "plain": None,
    "copula": {"pairs": [["a", "b", 0.6]]},
    "reordered": {"pairs": [["a", "b", 0.6]], "method": "updated"},
}

DRAWN = [name for name in DESIGNS if name != "table"]


@pytest.fixture(
    scope="module",
    params=[(d, c) for d in DRAWN for c in CORRELATIONS if d != "saltelli" or c == "plain"],
    ids="-".join,
)
def study(request):
    return strewn.Study(
        inputs=INPUTS,
        outputs={"y": "a + b + c"},
        correlation=CORRELATIONS[request.param[1]],
        cases={"columns": {"b": [5, 50]}},
        design={"method": request.param[0], "runs": 512, "replicates": 3, "seed": 4},
    )


def whole(sampler):
    drawn = sampler.draw(Block(*map(range, sampler.shape)))
    return np.array([drawn[name].reshape(sampler.shape) for name in INPUTS])


@pytest.fixture(scope="module")
def points(study):
    return whole(study.sampler)


@given(data=st.data())
def test_any_block_can_be_drawn_alone_on_any_worker(study, points, data):
    starts = [data.draw(st.integers(0, length - 1)) for length in study.sampler.shape]
    stops = [
        data.draw(st.integers(a + 1, b)) for a, b in zip(starts, study.sampler.shape, strict=True)
    ]
    part = pickle.loads(pickle.dumps(study.sampler)).draw(Block(*map(range, starts, stops)))
    expected = points[(slice(None), *map(slice, starts, stops))]
    assert np.array_equal(list(part.values()), expected.reshape(3, -1))


def test_its_record_gives_the_same_points(study):
    record = study.sampler.design.record
    again = as_recorded(study, type(record)(record.version, {**record.resolved, "unknown": 1}))
    assert again is not study
    assert np.array_equal(whole(again.sampler), whole(study.sampler))


def test_what_it_says_of_itself_is_so(study):
    design, points = study.sampler.design, whole(study.sampler)
    assert study.sampler.replicates == (1 if design.weighted else 3)
    assert design.draw_weights([study.sampler.cases[0].marginals], range(design.runs)).sum() == (
        pytest.approx(1)
    )
    reseeded = whole(study.with_design(seed=5).sampler)
    assert np.array_equal(points, reseeded) == design.weighted
    if not design.weighted:
        longer = whole(study.with_design(runs=1024).sampler)[..., : design.runs]
        assert np.array_equal(points, longer) >= design.extendable
        assert np.array_equal(*np.sort(points[0, 0, :2])) == design.fixed_values
    assert bool(design.obstacle(design.runs, design.runs - 1, 0)) == design.weighted


@pytest.mark.parametrize("parts", [1, 3])
def test_its_estimate_has_the_inputs_own_moments(study, parts):
    sampler, samples = study.sampler, []
    for runs in np.array_split(np.arange(sampler.design.runs), parts):
        block = Block(range(1, 2), range(sampler.replicates), range(runs[0], runs[-1] + 1))
        arrays = sampler.draw(block)
        arrays[RUN_WEIGHTS.name] = np.tile(sampler.weights(block), sampler.replicates)
        samples.append(
            case_samples(block, arrays, np.zeros(block.size, np.uint8), sampler.design.groups)[1]
        )
    plan = sampler.design.estimate(sampler.cases[1].marginals, tuple(map(Column, INPUTS)))
    estimate, _ = follow(plan, samples)

    stds, correlation = np.array([1, 2, 12**-0.5]), np.eye(3)
    correlation[0, 1] = correlation[1, 0] = 0.6 * bool(study.tables.correlation)
    allowed = 1e-9 if sampler.design.weighted else 4 * (2 / 1536) ** 0.5
    means = np.array([spread.mean for spread in estimate.spreads])
    assert np.abs((means - [0, 50, 0.5]) / stds).max() < allowed
    assert np.abs(estimate.covariance / np.outer(stds, stds) - correlation).max() < allowed


def test_a_table_of_another_designs_points_is_drawn_and_read_alike(study):
    points = whole(study.sampler)[:, 0, 0]
    design = {"method": "table", "points": dict(zip(INPUTS, points, strict=True)), "replicates": 3}
    given = strewn.Study(outputs={"y": "a + b + c"}, design=design)
    sampler = pickle.loads(pickle.dumps(as_recorded(given, given.sampler.design.record).sampler))
    assert sampler.shape == (1, 1, points.shape[1])
    part = sampler.draw(Block(range(1), range(1), range(2, 5)))
    assert np.array_equal(list(part.values()), points[:, 2:5])
