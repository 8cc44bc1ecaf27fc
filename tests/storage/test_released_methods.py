"""The stores of `compare` and `optimize` that 0.1.0 wrote, and one of design version 2."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, assert_close, stored

import strewn


def saved(folder, name):
    shutil.copytree(ROOT / "tests/fixtures" / folder, ".", dirs_exist_ok=True)
    return json.loads(Path(f"{name}.json").read_text()), strewn.Study.from_file("study.toml")


def test_a_search_is_reported_and_resumed(here, client):
    before, study = saved("methods", "optimum")
    strewn.open("optimum").report("r.html", client)
    assert f"Objective {before['objective']:.6g}" in Path("r.html").read_text("utf-8")
    assert_close(strewn.optimize(study, "optimum", client), before | {"computed_chunks": 0})


def test_a_comparison_is_reported_and_resumed(here, client):
    before, study = saved("methods", "compared")
    strewn.open("compared").report("r.html", client)
    assert "differences from lhs" in Path("r.html").read_text("utf-8")
    now = strewn.compare(study, ["famm", "lhs"], "compared", client)
    assert [each["chunks"]["computed"] for each in now["methods"].values()] == [0, 0]
    errors = (each["cases"][0]["outputs"]["margin"]["famm"]["error"] for each in (now, before))
    assert next(errors)["std"] == pytest.approx(next(errors)["std"])


def test_a_store_of_design_version_2_opens_and_comes_back_the_same(here, client):
    (before, study), arrays = saved("design2", "sampled"), stored("sampled")
    now = strewn.open("sampled").summary(client)
    assert_close(now["correlation"], before["correlation"])
    assert now["cases"][0]["outputs"]["y"]["mean"] == pytest.approx(arrays["y"].mean())
    assert now["state"] == "complete"
    shutil.rmtree("sampled/_strewn/commits")
    extended = stored(strewn.run(study.with_design(replicates=3), "sampled", client))
    for name, values in arrays.items():
        np.testing.assert_allclose(extended[name][:, :2], values, rtol=1e-12)
