"""Stores that earlier releases wrote must open and resume. Never regenerate them: add a folder.

`half` was killed within its third chunk, and half.csv and half.json come from an unbroken run.
The drivers' records and the model's folder were taken out, since they name a machine.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, assert_close, assert_same_arrays, statistics

import strewn
from strewn.storage.manifest import FORMAT

FIXTURES = ROOT / "tests" / "fixtures"
CORRECTED = {"sensitivity_error"}  # the first release understated it


@pytest.fixture(params=range(1, FORMAT + 1), autouse=True)
def _released(request, here):
    shutil.copytree(FIXTURES / f"format{request.param}", here, dirs_exist_ok=True)


def as_pinned(found, pinned):
    """Later releases may add keys and reword their messages."""
    if isinstance(pinned, dict):
        found = found | {key: pinned[key] for key in CORRECTED & pinned.keys()}
        return {key: as_pinned(found[key], part) for key, part in pinned.items()}
    if isinstance(pinned, list):
        return [as_pinned(*pair) for pair in zip(found, pinned, strict=True)]
    return pinned if isinstance(pinned, str) and " " in pinned else found


def assert_as_saved(name, result):
    pinned = statistics(json.loads(Path(f"{name}.json").read_text()))
    assert_close(as_pinned(result.summary(), pinned), pinned, 1e-8)
    result.export("now.csv")
    now, saved = (
        np.genfromtxt(file, delimiter=",", skip_header=1)[:, 1:]
        for file in ("now.csv", f"{name}.csv")
    )
    np.testing.assert_allclose(now, saved, rtol=1e-12)


def test_a_finished_store_opens_whole(client):
    result = strewn.open("finished")
    assert result.verify(client)["ok"]
    assert_as_saved("finished", result)
    again = strewn.run(strewn.Study.from_file("finished.toml"), "finished", client)
    assert again.summary()["chunks"]["computed"] == 0


def test_a_killed_sweep_takes_a_new_formula_and_more_replicates(client):
    text = Path("half.toml").read_text()
    Path("new.toml").write_text(text + "[outputs]\n" * ("[outputs]" not in text) + 'more = "2 * x"')
    study = strewn.Study.from_file("new.toml", replicates=3)
    assert_same_arrays(strewn.run(study, "half", client), strewn.run(study, "new", client))


def test_lost_chunks_come_back_the_same(client):
    for folder in ("commits", "designs"):
        shutil.rmtree(f"finished/_strewn/{folder}")
    assert_as_saved("finished", strewn.resume("finished", client))


@pytest.mark.parametrize("from_the_store_alone", [True, False])
def test_a_killed_sweep_resumes(client, from_the_store_alone):
    assert strewn.open("half").status()["done"] == 32
    if from_the_store_alone:
        Path("model.py").unlink()
        result = strewn.resume("half", client)
    else:
        result = strewn.run(strewn.Study.from_file("half.toml"), "half", client)
    assert result.summary()["chunks"] == {"total": 4, "computed": 2, "reused": 2}
    assert_as_saved("half", result)
