import pytest
from harness import UNIT

import strewn

TABLES = {"inputs": {"x": UNIT}, "outputs": {"y": "x"}, "design": {"method": "random", "runs": 20}}


@pytest.mark.parametrize("formula", ["x", "2 * x"])
def test_earlier_results_say_that_their_store_was_replaced(sweep, formula):
    ran = sweep(**TABLES, store="s")
    before, opened, data = ran.summary(), strewn.open("s"), ran.to_xarray()
    new = sweep(**TABLES | {"outputs": {"y": formula}}, store="s", overwrite=True)
    reads = [data.load, opened.summary]
    for old in ran, opened:
        reads += [old.to_xarray, old.status, old.verify, old.cancel]
        reads += [lambda old=old: old.export("a.csv"), lambda old=old: old.report("a.html")]
    for read in reads:
        with pytest.raises(strewn.StoreError, match="was replaced"):
            read()
    assert ran.summary()["cases"] == before["cases"]
    assert "was replaced" in ran.summary()["warnings"][-1]
    assert not new.summary()["warnings"]


@pytest.mark.parametrize(("runs", "chunk_size"), [(30, 16), (20_000, None)])
def test_an_open_dataset_outlasts_an_extension(sweep, runs, chunk_size):
    result = sweep(**TABLES, store="s", chunk_size=chunk_size)
    lazy, loaded = result.to_xarray(), result.to_xarray().load()
    sweep(**TABLES | {"design": {"method": "random", "runs": runs}}, store="s")
    assert lazy.load().equals(loaded)
    assert result.to_xarray().sizes["run"] == runs
