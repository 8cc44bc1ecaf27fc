"""Adding, changing or dropping a formula runs no model again."""

from pathlib import Path

import numpy as np
import pytest
from harness import assert_same_arrays, commits, every_moment, flat, outputs, python_study

import strewn

MODEL = """
    def simulate(x):
        with open("calls.log", "a") as log:
            log.write(".")
        assert x < 0.9
        return {"y": x - 0.25, "t": [0, 1, 2], "wave": [x, -x, 3 * x]}
    """


def study(formulas, runs=40, design=""):
    tables = f'method = "random"\n{design}\n[outputs]\nwave = {{ axis = "t" }}\n{formulas}'
    return strewn.Study.from_file(python_study(MODEL, runs, tables=tables))


def calls():
    return Path("calls.log").stat().st_size


CHANGES = {
    "added": ("", 'z = "max(wave) + y"'),
    "changed": ('z = "y"', 'z = "2 * y"'),
    "dropped": ('z = "y"\nw = "z + 1"', 'w = "y + 1"'),
    "made to fail": ('z = "y"', 'z = "log(y)"'),
    "mended": ('z = "log(y)"', 'z = "log(y + 1)"'),
    "made optional": ('z = "log(y)"', 'z = { formula = "log(y)", optional = true }'),
    "given a unit": ('z = "y"', 'z = { formula = "y", unit = "mm" }\ny = { period = 9 }'),
}


@pytest.mark.parametrize("design", ["", "outputs_only = true"])
@pytest.mark.parametrize(("before", "after"), CHANGES.values(), ids=CHANGES)
def test_the_store_becomes_what_a_new_one_would_be(sweep, client, before, after, design):
    store = sweep(study(before, design=design), chunk_size=16).store
    fresh, made = sweep(later := study(after, design=design), chunk_size=16), calls()
    changed = sweep(later, store=store)
    assert calls() == made
    assert_same_arrays(changed, fresh)
    assert changed.summary()["cases"] == fresh.summary()["cases"]
    assert changed.summary()["failures"] == fresh.summary()["failures"]
    assert changed.verify(client)["ok"]
    assert strewn.resume(store, client).summary()["chunks"]["computed"] == 0


def test_a_formula_that_fails_runs_loses_none_of_them(sweep):
    first = sweep(study('z = "y"'), chunk_size=16)
    before, made = flat(first), calls()
    assert sweep(study('z = "log(y)"'), store=first.store).summary()["failed"] > 8
    after = flat(sweep(study('z = "y"'), store=first.store))
    assert calls() == made
    np.testing.assert_equal(after, before)


def test_a_formula_that_fails_too_many_changes_nothing(sweep):
    first = sweep(study('z = "y"'))
    before = flat(first)
    with pytest.raises(strewn.SweepError, match="formula z"):
        sweep(study('z = "log(y - 5)"'), store=first.store)
    np.testing.assert_equal(flat(first), before)
    assert strewn.open(first.store).status()["done"] == 40


def test_with_an_unfinished_sweep_and_more_runs_at_once(sweep):
    fresh = sweep(study('z = "3 * y"', 64))
    store, made = sweep(study('z = "y"'), chunk_size=16).store, calls()
    commits(store)[1].unlink()
    assert_same_arrays(sweep(study('z = "3 * y"', 64), store=store), fresh)
    assert calls() - made == 16 + 24


def test_a_kill_at_any_moment_leaves_the_old_formula_or_the_new_and_all_the_runs(
    sweep, client, monkeypatch
):
    fresh = sweep(study('z = "2 * y"'), chunk_size=16)
    first = sweep(study('z = "log(y)"'), chunk_size=16)
    means, made = [outputs(each)["z"]["mean"] for each in (first, fresh)], calls()
    with every_moment(first.store, monkeypatch) as moments:
        sweep(study('z = "2 * y"'), store=first.store)
    for moment in moments:
        summary = strewn.open(moment).summary(client)
        assert summary["done"] == 40
        assert summary["cases"][0]["outputs"]["z"]["mean"] in means
        assert_same_arrays(sweep(study('z = "2 * y"'), store=moment), fresh)
    assert calls() == made
