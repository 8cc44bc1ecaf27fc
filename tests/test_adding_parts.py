"""Adds a design, a model and an estimator to a copy of Strewn, as the architecture page says."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, flat, statistics, write

import strewn
from strewn.tasks.registry import BUILTIN_MODELS

STEP = re.compile(r"Add `(.*)` to `(\w+)`, for `(.*)\.py`:\n\n```python\n((?s:.*?))```")
STUDY = """
    model.builtin = "pendulum"
    inputs.length = { dist = "uniform", min = -1, max = 9 }
    inputs.gravity = 9.81
    design = { method = "shifted", runs = 1000, replicates = 8 }
"""


def extended(folder, *registries):
    """Returns a way to run that copy's command line."""
    package = Path(folder, "strewn")
    shutil.copytree(ROOT / "strewn", package)
    registry = package / "tasks/registry.py"
    steps = STEP.findall((ROOT / "docs/architecture.md").read_text("utf-8"))
    assert len(steps) == 3
    for entry, table, file, source in (step for step in steps if step[1] in registries):
        (package / f"{file}.py").write_text(source)
        text = re.sub(rf"(?m)^{table}:.*$", rf"\g<0>\n    {entry},", registry.read_text("utf-8"))
        line = f"from strewn.{file.replace('/', '.')} import {entry.split()[-1]}"
        registry.write_text(text.replace("\nfrom strewn", f"\n{line}\nfrom strewn", 1), "utf-8")

    def command(*arguments, status=0):
        # -S leaves out the installed Strewn.
        path = f"{Path(folder).resolve()}:{sysconfig.get_path('purelib')}"
        call = [sys.executable, "-S", "-m", "strewn", *map(str, arguments), "--json"]
        done = subprocess.run(call, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    return command


@pytest.mark.service
def test_a_toy_design_model_and_estimator_give_right_answers(here):
    whole = extended("whole", "DESIGNS", "BUILTIN_MODELS", "ESTIMATORS")
    summary = whole("run", write("toy.toml", STUDY), "--chunk-size", 300)
    period, scale = summary["cases"][0]["outputs"]["period"], 2 * np.pi / 9.81**0.5
    assert summary["failures"][0]["reason"] == "length and gravity must be positive"
    assert summary["failed"] == pytest.approx(800, abs=16)
    # The length is uniform up to 9 where the run succeeds.
    assert abs(period["mean"] - 2 * scale) < 4 * period["standard_error"] < 0.005
    assert period["rms"] == pytest.approx(scale * 4.5**0.5, rel=1e-3)
    assert period["rms"] == pytest.approx(np.nanmean(flat("toy.zarr")["period"] ** 2) ** 0.5)
    few = whole("run", "toy.toml", "--runs", 5, "--replicates", 1, "--store", "few")
    assert "Output period has too few runs for its RMS." in few["warnings"]

    shutil.rmtree("whole")
    lacking = extended("whole", "DESIGNS", "ESTIMATORS")
    assert statistics(lacking("summary", "toy.zarr")) == statistics(summary)
    assert 'unknown model "pendulum"' in lacking("resume", "toy.zarr", status=2)["error"]

    # A store from before the estimator has its statistic too.
    shutil.copytree(ROOT / "tests/fixtures/format1/finished", "old")
    found = lacking("summary", "old")["cases"][0]["outputs"]["flight_time"]["rms"]
    assert found == pytest.approx(np.mean(flat("old")["flight_time"][:40] ** 2) ** 0.5)


def test_a_store_is_read_without_its_model_though_that_added_inputs(sweep, monkeypatch):
    state = {"start_latitude": 10, "start_longitude": 20, "start_altitude": 1e4, "v_down": 0}
    speeds = {"v_north": 0, "v_east": 100, "breakup_speed": {"dist": "uniform", "min": 0, "max": 9}}
    result = sweep(
        model={"builtin": "drag_impact", "wind": [[0, 1, 1], [1e4, 5, 5]]},
        inputs=state | speeds | {"ballistic_coefficient": 500},
        design={"method": "unscented", "outputs_only": True},
    )
    runs = result.to_xarray().compute()
    monkeypatch.delitem(BUILTIN_MODELS, "drag_impact")
    reopened = strewn.open(result.store)
    assert statistics(reopened.summary()) == statistics(result.summary())
    assert "sees only the mean of breakup_speed" in reopened.report("r.html")["warnings"][0]
    assert reopened.to_xarray().equals(runs)
