import re

import numpy as np
import pytest
from harness import design_of
from hypothesis import given
from hypothesis import strategies as st

from strewn import StudyError


@pytest.mark.parametrize("method", ["slhs", "tlhs"])
@given(st.integers(1, 4), st.integers(2, 4), st.integers(1, 20), st.integers(0, 2), st.data())
def test_hypercube_stratum_and_block_properties(method, stratified, divisions, each, others, data):
    runs, inputs = each * divisions**stratified, stratified + others
    chosen = sorted(data.draw(st.permutations(range(inputs)))[:stratified])
    names = tuple(f"x{i}" for i in chosen)
    design = design_of(method, inputs, runs, each, divisions=divisions, stratify=names)
    size = data.draw(st.integers(max(runs // 20, 1), runs))
    chunks = [range(start, min(start + size, runs)) for start in range(0, runs, size)]
    unit = np.array(
        [np.hstack([design.unit(i, range(3, 4), c)[0] for c in chunks]) for i in range(inputs)]
    )

    assert (np.sort(np.floor(unit * runs)) == np.arange(runs)).all()
    stratum = np.ravel_multi_index((unit[chosen] * divisions).astype(int), [divisions] * stratified)
    assert (np.bincount(stratum) == each).all()
    if method == "tlhs":
        blocks = (unit[chosen] * divisions * each).astype(int) % each
        by_stratum = blocks[:, np.argsort(stratum)].reshape(stratified, -1, each)
        assert (np.sort(by_stratum) == np.arange(each)).all()


@pytest.mark.parametrize("method", ["slhs", "tlhs"])
@pytest.mark.parametrize(("inputs", "runs"), [(2, 4), (2, 8), (2, 12), (3, 16), (3, 12)])
def test_the_estimator_is_unbiased_at_tiny_sizes(method, inputs, runs):
    design = design_of(method, inputs, runs)
    unit = np.array([design.unit(i, range(40_000), range(runs)) for i in range(inputs)])
    means = np.exp(2 * unit.sum(axis=0)).mean(axis=1)
    assert abs(means.mean() - (np.expm1(2) / 2) ** inputs) < 3.5 * means.std() / 200


@pytest.mark.parametrize(
    ("inputs", "runs", "options", "expected", "remark"),
    [
        (6, 128, {}, (2, 2, 6), None),
        (6, 10**6, {}, (10, 1, 6), None),
        (2, 144, {"per_stratum": 4}, (6, 4, 2), None),
        (2, 144, {"divisions": 3}, (3, 16, 2), None),
        (6, 100, {"stratify": ("x5", "x1")}, (10, 1, 2), None),
        (1, 7, {}, (7, 1, 1), None),
        (6, 120, {}, (2, 15, 3), "only x0, x1, x2 are stratified.*fits is 128"),
        (6, 101, {}, (1, 101, 0), "plain Latin hypercube.*fits is 128"),
        (60, 100, {}, (10, 1, 2), "Name fewer inputs"),
        (2, 1, {}, (1, 1, 0), "fits is 4"),
    ],
)
def test_the_form_is_chosen_from_the_runs(inputs, runs, options, expected, remark):
    design = design_of("tlhs", inputs, runs, **options)
    found = design.choices
    assert (found["divisions"], found["per_stratum"], len(found["stratify"])) == expected
    assert design.runs == runs
    assert len(design.remarks) == (remark is not None)
    assert remark is None or re.search(remark, design.remarks[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"divisions": 3}, "fits is 108"),
        ({"divisions": 2, "per_stratum": 3}, "fits is 24"),
        ({"stratify": ("x0", "x1", "x2")}, "fits is 104"),
        ({"stratify": ("x9",)}, "not a random input"),
    ],
)
def test_a_form_that_was_asked_for_and_cannot_be_had_is_refused(options, message):
    with pytest.raises(StudyError, match=message):
        design_of("tlhs", 3, 100, **options)
