"""What a notebook's user calls, and what the notebook then shows."""

import gc
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import NORMAL, flat

import strewn

TABLES = {
    "inputs": {"load": NORMAL | {"unit": "kN"}, "span": 2},
    "outputs": {"moment": "span * sqrt(load + 2)"},
    "design": {"runs": 100, "replicates": 2},
}


def test_a_run_needs_no_store_and_leaves_none(here):
    script = f"import strewn; print(len(strewn.run(strewn.Study(**{TABLES})).to_pandas()))"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(here)}
    )
    assert int(printed) == 200
    assert not list(here.glob("**/*.zarr"))


@pytest.mark.parametrize("collecting", [True, False])
def test_loading_leaves_the_garbage_collector_as_it_was(monkeypatch, collecting):
    monkeypatch.delattr(strewn, "Study")
    (gc.enable if collecting else gc.disable)()
    try:
        assert strewn.Study
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_frame_has_each_run_with_its_case(sweep):
    cases = {"columns": {"span": [2, 3]}, "names": ["short", "long"]}
    result = sweep(**TABLES, cases=cases, chunk_size=30)
    frame = result.to_pandas()
    np.testing.assert_equal(frame["moment"].to_numpy(), flat(result)["moment"])
    assert frame.groupby("case", observed=True)["span"].mean().to_dict() == {"short": 2, "long": 3}
    assert frame["moment"].isna().sum() == result.summary()["failed"] > 0
    assert frame.attrs["units"] == {"load": "kN"}


def test_a_plot_shows_itself_and_has_no_offset_on_its_axes(sweep):
    result = sweep(inputs={"x": NORMAL}, outputs={"bore": "20 + 1e-5 * x"}, design={"runs": 500})
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].xaxis.get_offset_text().get_text() == ""
    assert "20.00000" in [each.get_text()[:8] for each in figure.axes[0].get_xticklabels()]
    with pytest.raises(strewn.StoreError, match='did you mean "bore"'):
        result.plot("bor")


def test_check_and_compare_show_tables_and_are_still_plain_data(here, client):
    study = strewn.Study(**TABLES | {"outputs": {"moment": "span * load"}})
    for found, word in (
        (strewn.check(study), "kN"),
        (strewn.compare(study, ["lhs", "famm"], client=client), "famm"),
    ):
        assert "<table" in found._repr_html_()
        assert word in found._repr_html_()
        assert pickle.loads(pickle.dumps(found)) == json.loads(json.dumps(found)) == found


def test_an_error_is_short_and_speaks_python(sweep):
    store = Path(sweep(**TABLES).store)
    with pytest.raises(strewn.StoreError) as raised:
        sweep(**TABLES | {"design": {"runs": 100, "seed": 1}}, store=store)
    (shown,) = raised.value._render_traceback_()
    assert shown.startswith("StoreError: ")
    assert "overwrite=True" in shown
    assert len(raised.traceback) <= 4
