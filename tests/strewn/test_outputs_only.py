from pathlib import Path

import numpy as np
import pytest
from harness import IMPACT, NORMAL, UNIT, cli, commits, statistics, stored

import strewn
from strewn.storage.records import seal, unseal


def study(correlation=None, **design):
    return strewn.Study(
        inputs={"a": NORMAL, "b": UNIT, "c": 2},
        cases={"columns": {"a": [0, 1]}},
        correlation=correlation,
        outputs={"y": "c * sqrt(a + 2) + b"},
        design=design,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "sobol", "runs": 128, "replicates": 2},
        {"method": "lhs", "runs": 100, "correlation": {"pairs": [["a", "b", 0.5]]}},
        {"method": "factorial", "levels": 3},
    ],
)
def test_everything_is_as_with_stored_inputs(here, client, options):
    full = strewn.run(study(**options), "full", client, chunk_size=40)
    lean = strewn.run(study(**options, outputs_only=True), "lean", client, chunk_size=40)
    assert stored("full").keys() - stored("lean").keys() == {"a", "b"}
    for design in Path("lean/_strewn/designs").glob("*"):
        design.unlink()
    assert statistics(strewn.open("lean").summary(client)) == statistics(full.summary())
    assert lean.to_xarray().load().identical(full.to_xarray().load())
    full.export("full.csv")
    lean.export("lean.csv")
    assert Path("lean.csv").read_bytes() == Path("full.csv").read_bytes()
    lean.report("lean.html", client)
    assert "What drives the outputs" in Path("lean.html").read_text("utf-8")


def test_it_can_be_extended(here, client):
    for runs in (50, 130):
        lean = strewn.run(study(method="random", runs=runs, outputs_only=True), "s", client)
    full = strewn.run(study(method="random", runs=130), "full", client)
    assert lean.to_xarray().load().identical(full.to_xarray().load())


def test_inputs_that_come_out_otherwise_are_refused(here):
    cli("run", IMPACT, "--runs", 50, "--outputs-only", "--store", "s")
    record = unseal(commits("s")[0].read_bytes())
    record["results"]["spot_checks"]["vx"][1] += 1e-3
    commits("s")[0].write_bytes(seal(record))
    data = strewn.open("s").to_xarray()
    assert np.isfinite(data["latitude"]).all()
    with pytest.raises(strewn.StoreFailure, match="input vx is not drawn here as it was"):
        data["vx"].load()
    refusal = cli("run", IMPACT, "--runs", 50, "--store", "s", status=2).stderr
    assert "outputs_only: was true" in refusal
