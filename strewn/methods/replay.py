"""Repeats one run of a store in the foreground, and says whether it comes out the same."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from strewn.cluster.carrying import stored_returns
from strewn.cluster.pieces import gathered
from strewn.cluster.whole_designs import sampler_for
from strewn.results.preview import Replay, Value
from strewn.results.runs import run_reader
from strewn.results.stored import StoredSweep
from strewn.storage.creation import enclosing_store
from strewn.storage.manifest import STATUS, Manifest
from strewn.sweeps.sweep import stored_study
from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.estimators.base import known
from strewn.tasks.models.python.function_model import FunctionModel
from strewn.tasks.runs.batch import Batch, Trace
from strewn.tasks.runs.block import Block, Position


def first_values(outputs: Mapping[str, Floats]) -> dict[str, Value]:
    """Of the first run."""
    each = ((name, values[0].tolist()) for name, values in outputs.items())
    return {k: list(map(known, x)) if isinstance(x, list) else known(x) for k, x in each}


def replayed(
    location: str, case: str | None, replicate: int, run: int, folder: Path | None, debug: bool
) -> tuple[Replay, list[str]]:
    """With what a solver printed. This runs the model's source that the store holds."""
    store = StoredSweep(location).opened()
    study, manifest = stored_study(location)[0], store.manifest
    block = Block.starting_at(_position(manifest, case, replicate, run), 1)
    experiment, (chunk,) = study.experiment, store.layout.overlapping(block.axes)
    piece = run_reader(store).read(chunk)
    kept = gathered(block, manifest.columns, [piece] if piece else [], manifest.tails)
    if isinstance(model := experiment.model, FunctionModel):
        data = replace(model.data, attended=True, debug=debug)
        experiment = replace(
            experiment, model=type(model)(model.source, data, None if debug else model.timeout)
        )
    elif debug:
        raise StudyError("--debug is for a Python model; a command's folder is kept, to run it in")
    own_folder = study.tables.model.command or study.tables.model.scratch
    if folder and not own_folder:
        raise StudyError("--dir is for a command, or a Python model with scratch = true")
    trace = Trace(_new_folder(folder, run) if own_folder else None)
    sampler, returns = (
        sampler_for(study.sampler, store, block),
        stored_returns(experiment, manifest),
    )
    batch = replace(Batch.start(sampler, block, returns), trace=trace)
    if stored := kept.fills(block):  # another machine may round them differently
        batch.inputs |= {name: kept.arrays[name] for name in manifest.inputs}
    now, failure = experiment.evaluate(batch), next(iter(batch.outcome.tally().failures), None)
    before, status = {name: kept.arrays[name] for name in now}, kept.arrays[STATUS][0]
    same = status == batch.outcome.status()[0] and all(
        np.allclose(now[name], before[name], 1e-12, 0, equal_nan=True) for name in now
    )
    found = Replay(
        *(manifest.cases[block.cases[0]], replicate, run, batch.given(0)),
        outputs={} if failure else first_values(now),
        stored=({} if status else first_values(before)) if stored else None,
        error=failure.explanation if failure else None,
        matches=bool(same) if stored else None,
        folder=trace.folder,
        command=trace.command,
    )
    return found, trace.printed


def _position(manifest: Manifest, case: str | None, replicate: int, run: int) -> Position:
    if case is None and len(manifest.cases) > 1:
        raise StudyError(f"the store has {len(manifest.cases):,} cases; name one with --case")
    if case is not None and case not in manifest.cases:
        raise StudyError(f'there is no case "{case}"{suggestion(case, manifest.cases)}')
    _, replicates, runs = manifest.layout.shape
    for what, number, count in (("replicate", replicate, replicates), ("run", run, runs)):
        if not 0 <= number < count:
            raise StudyError(f"there is no {what} {number}: they go from 0 to {count - 1:,}")
    return Position(0 if case is None else manifest.cases.index(case), replicate, run)


def _new_folder(asked: Path | None, run: int) -> str:
    """A solver would read what an earlier one left, or write over a user's files."""
    names = (Path(f"replay-{run}" + f".{again}" * (again > 1)) for again in itertools.count(1))
    folder = asked or next(name for name in names if not os.path.lexists(name))
    try:
        if store := enclosing_store(folder):
            raise StudyError(f"{folder} is inside the store {store}; name another with --dir")
        folder.mkdir(parents=True, exist_ok=True)
        if os.listdir(folder):
            raise StudyError(f"{folder} is not empty; name a new folder with --dir")
    except OSError as error:
        raise StudyError(f"cannot make the folder {folder}: {error.strerror}") from None
    return str(folder.resolve())
