"""Outputs that only some runs give."""

import numpy as np
import pytest
from harness import UNIT, assert_same_arrays, flat
from hypothesis import given
from hypothesis import strategies as st

import strewn
from strewn.study.study import with_tables
from strewn.tasks.runs.output_census import sampled_position


def absent_below(share):
    return lambda x: {"y": x} | ({"peak": 2 * x} if x > share else {})


@pytest.mark.parametrize("named", [{}, {"limits": {"peak": {"max": 1}}, "outputs": {"z": "peak"}}])
def test_runs_without_a_common_output_fail_whatever_the_seed(sweep, named):
    study = strewn.Study(model=absent_below(0.14), inputs={"x": UNIT}, design={"runs": 50}, **named)
    firsts = []
    for seed in range(6):
        result = sweep(study.with_design(seed=seed), chunk_size=50)
        data, (failure,) = flat(result), result.summary()["failures"]
        assert np.array_equal(np.isnan(data["peak"]), data["x"] < 0.14)
        assert failure["reason"] == "returned no output peak, which other runs gave"
        assert failure["count"] == 7
        firsts.append(data["x"][0])
    assert min(firsts) < 0.14


@pytest.mark.parametrize("share", [0.3, 0.5, 0.55, 0.97])
def test_neither_workers_nor_chunks_decide_the_outputs(sweep, share):
    study = strewn.Study(model=absent_below(share), inputs={"x": UNIT}, design={"runs": 100})
    first, second = sweep(study, chunk_size=50), strewn.run(study, "s", workers=1)
    assert_same_arrays(first, second)
    for key in ("warnings", "failures"):
        assert first.summary()[key] == second.summary()[key]
    assert ("peak" in flat(first)) == (share <= 0.5)
    assert share <= 0.5 or 'extra output "peak"' in first.summary()["warnings"][0]


def test_a_rare_output_that_the_study_names_is_sought(sweep):
    model = {"python": absent_below(0.98), "max_failed": 1}
    tables = {"inputs": {"x": UNIT}, "design": {"runs": 200}, "limits": {"peak": {"max": 1}}}
    assert sweep(model=model, **tables, chunk_size=100).summary()["failed"] == 196
    with pytest.raises(strewn.SweepError, match="returned no output peak"):
        sweep(model=absent_below(0.98), **tables)


def test_a_command_may_lack_an_output_at_its_nominal_inputs(sweep):
    text = """case $1 in 0.5*) echo '{"y": 1}';; *) echo '{"y": 1, "peak": 2}';; esac"""
    study = strewn.Study(
        model={"command": ["sh", "-c", text, "-", "{x}"]},
        inputs={"x": UNIT},
        outputs={"z": "peak + y"},
        design={"runs": 20},
    )
    assert "nominal run returned no output peak" in strewn.check(study)["warnings"][0]
    assert sweep(study).summary()["failed"] == 2
    with pytest.raises(strewn.StudyError, match='did you mean "peak"'):
        strewn.check(with_tables(study, outputs={"z": "peek"}))


@given(st.tuples(st.integers(1, 80), st.integers(1, 3), st.integers(1, 5)))
def test_the_sample_takes_each_run_once(shape):
    sampler = type("Sampler", (), {"shape": shape})
    positions = [sampled_position(sampler, place) for place in range(np.prod(shape))]
    assert sorted(positions) == list(np.ndindex(shape))
