"""What every model must do: each built-in one, and each way of bringing one's own."""

import json
import pickle
import sys

import numpy as np
import pytest
from harness import EXAMPLES, NORMAL, write

import strewn
from strewn.study.model import build_model, stored_source
from strewn.tasks.registry import BUILTIN_MODELS
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.outcome import PENDING
from strewn.tasks.runs.returns import Returns

RUNS = 12
SOURCE = """
    import json, sys
    import numpy as np

    def f(x, rng):
        return {"y": np.where(x > -1, x + rng.random(np.shape(x) or None), np.nan)}

    if __name__ == "__main__":
        print(json.dumps({"y": float(sys.argv[1])}) if float(sys.argv[1]) > -1 else "no")
"""
OWN = {
    "formula": None,
    "python": {"python": "own.py:f"},
    "vectorized": {"python": "own.py:f", "vectorized": True},
    "command": {"command": [sys.executable, "own.py", "{x}"], "files": ["own.py"]},
}


def example_of(builtin):
    """A built-in model comes with an example."""
    path = next(
        p for p in sorted(EXAMPLES.glob("*/*.toml")) if f'"{builtin}"' in p.read_text("utf-8")
    )
    return strewn.Study.from_file(path, method="lhs", runs=RUNS, replicates=1)


@pytest.fixture(params=[*BUILTIN_MODELS, *OWN])
def study(request, here):
    if request.param in BUILTIN_MODELS:
        return example_of(request.param)
    write("own.py", SOURCE)
    formulas = {"z": "2 * y" if OWN[request.param] else "sqrt(x + 1)"}
    return strewn.Study(
        model=OWN[request.param], inputs={"x": NORMAL}, outputs=formulas, design={"runs": RUNS}
    )


def started(experiment, runs):
    names = ("y",) if experiment.model.outputs is None else experiment.model.outputs
    return Batch.start(experiment.sampler, Block(range(1), range(1), runs), Returns(names))


def evaluated(experiment, runs=range(RUNS)):
    outputs = experiment.evaluate(batch := started(experiment, runs))
    return np.array([*outputs.values(), batch.outcome.status()])


def test_each_run_gets_finite_outputs_or_a_reason(study):
    batch = started(study.experiment, range(RUNS))
    before = {name: values.copy() for name, values in batch.inputs.items()}
    values = np.array(list(study.experiment.evaluate(batch).values()))
    ok, tally = batch.outcome.status() == Status.OK, batch.outcome.tally()
    assert tally.done == RUNS
    assert np.isfinite(values[:, ok]).all()
    assert np.isnan(values[:, ~ok]).all()
    assert sum(each.count for each in tally.failures if each.reason) == tally.failed < RUNS
    assert tally.failed or study.tables.model.builtin
    np.testing.assert_equal(batch.inputs, before)


def test_a_run_depends_on_neither_its_neighbours_nor_its_worker(study):
    elsewhere = pickle.loads(pickle.dumps(study.experiment))
    parts = [evaluated(elsewhere, runs) for runs in (range(1), range(1, 8), range(8, RUNS))]
    np.testing.assert_array_equal(np.hstack(parts), evaluated(study.experiment))


def test_it_makes_only_the_runs_that_it_is_given(study):
    batch, rows = started(study.experiment, range(RUNS)), np.array([1, 4, 5])
    study.experiment.model.evaluate(batch, rows)
    assert np.flatnonzero(batch.outcome.cause != PENDING).tolist() == rows.tolist()


def test_its_identity_is_json_that_brings_it_back(study):
    identity = json.loads(json.dumps(study.experiment.model.identity()))
    again = build_model(study.tables, stored_source(identity))
    assert json.loads(json.dumps(again.identity())) == identity
    assert again.signature == study.experiment.model.signature


@pytest.mark.parametrize("builtin", BUILTIN_MODELS)
@pytest.mark.parametrize("value", [0, -1, 1e30, -1e30])
def test_a_built_in_model_has_a_reason_for_whatever_it_makes_of_wild_inputs(builtin, value):
    experiment = example_of(builtin).experiment
    batch = started(experiment, range(RUNS))
    for row, (name, values) in enumerate(batch.inputs.items()):
        batch.inputs[name] = np.where(np.arange(RUNS) == row % RUNS, float(value), values)
    with np.errstate(all="ignore"):
        experiment.model.evaluate(batch, np.arange(RUNS))
    assert not len(batch.outcome.pending())
    assert np.isfinite(batch.outcome.values[:, batch.outcome.status() == Status.OK]).all()
