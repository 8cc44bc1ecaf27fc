"""The task that brings one chunk to done: design, model, commit. It is idempotent."""

import time
from dataclasses import dataclass, replace

from strewn.cluster.carrying import checkpoint_of, keep, model_outputs
from strewn.cluster.chunk_report import ChunkReport
from strewn.cluster.data_record import known_work_files, record_files
from strewn.cluster.pieces import Piece
from strewn.cluster.run_reader import SPOT_CHECKS, RunReader, spot_checks
from strewn.cluster.whole_designs import sampler_for
from strewn.storage.errors import DamagedChunk
from strewn.storage.manifest import STATUS, WEIGHT, Manifest
from strewn.storage.store import SweepStore
from strewn.tasks.batch import Batch
from strewn.tasks.block import Block
from strewn.tasks.experiment import Experiment
from strewn.tasks.failures import Tally
from strewn.tasks.outcome import OK, PENDING, Outcome

CHECKPOINT_SECONDS = 3


def started(experiment: Experiment, store: SweepStore, chunk: int) -> Batch:
    block = Block(*store.layout.region(chunk))
    sampler = sampler_for(experiment.sampler, store, block)
    return Batch.start(sampler, block, model_outputs(experiment, store))


def evaluated(experiment: Experiment, batch: Batch, manifest: Manifest) -> Piece:
    arrays = {name: batch.inputs[name] for name in manifest.inputs} | experiment.evaluate(batch)
    if manifest.weighted:
        arrays[WEIGHT] = batch.sampler.weights(batch.block)
    return Piece.of(batch.outcome, arrays | {STATUS: batch.outcome.status()})


def first_runs(experiment: Experiment) -> Tally:
    """Enough to tell a model that never works, before it replaces a store."""
    sampler = experiment.sampler
    block = Block(range(1), range(1), range(min(sampler.design.runs, 64)))
    batch = Batch.start(sampler, block, experiment.model.outputs or ())
    experiment.evaluate(batch)
    return batch.outcome.tally()


@dataclass(frozen=True)
class ComputeChunk:
    experiment: Experiment
    store: SweepStore
    retry_failed: bool = False

    def __call__(self, chunk: int) -> ChunkReport:
        self.store.check_driver()
        reader, manifest = RunReader(self.store, self.experiment.sampler), self.store.manifest
        try:
            known = reader.read(chunk, manifest.names)
        except DamagedChunk as damage:
            return replace(self._compute(chunk, None), damage=str(damage))
        if (
            known
            and known.committed
            and known.fills(Block(*self.store.layout.region(chunk)))
            and not (self.retry_failed and known.results["failed"])
        ):
            return known.report(manifest.outputs)
        return self._compute(chunk, known and reader.with_inputs(known))

    def _compute(self, chunk: int, known: Piece | None) -> ChunkReport:
        manifest, batch = self.store.manifest, started(self.experiment, self.store, chunk)
        checkpoint = checkpoint_of(self.store, chunk)
        self._restore(batch, known, checkpoint)
        computed = not (known and known.fills(batch.block)) or len(batch.outcome.pending()) > 0
        batch.outcome.files |= known_work_files(self.experiment, self.store)
        batch.tick = checkpointer = _Checkpointer(self.store, chunk, batch)
        piece = evaluated(self.experiment, batch, manifest)
        del batch.tick  # a cycle would keep the chunk's arrays until the next garbage collection

        assert piece.fills(batch.block), "the model left a run unsettled"
        report = replace(piece.report(manifest.outputs), computed=computed)
        results = piece.results | report.to_json()
        if manifest.outputs_only:
            results[SPOT_CHECKS] = spot_checks(batch.inputs, manifest.inputs)
        record_files(self.store, batch.outcome)
        if known and known.committed:  # its arrays are about to stop matching its record
            keep(self.store, chunk, known)
        self.store.commit(chunk, piece.arrays, results)
        if known:
            self.store.drop_kept(chunk)
        if checkpoint or checkpointer.used:
            self.store.drop_checkpoint(chunk)
        return report

    def _restore(self, batch: Batch, known: Piece | None, checkpoint: Outcome | None) -> None:
        saved = [checkpoint] if checkpoint else []
        if known:
            saved.insert(0, outcome := known.outcome(batch.outcome.names))
            outcome.marks = batch.sampler.marks(known.arrays, known.block.size)
        if not saved:
            return
        # A success counts before a failure of the same run, which a retry may have left behind.
        joined = Outcome.blank(batch.block, batch.outcome.names)
        for outcome in saved:
            joined.absorb(outcome)
            joined.cause[joined.cause != OK] = PENDING
        for outcome in () if self.retry_failed else saved:
            joined.absorb(outcome)
        batch.restore(joined)


class _Checkpointer:
    """Saves finished runs every few seconds, however wrong the guess at their cost was."""

    def __init__(self, store: SweepStore, chunk: int, batch: Batch) -> None:
        self.store, self.chunk, self.batch = store, chunk, batch
        self.saved, self.used = time.monotonic(), False

    def __call__(self) -> None:
        if time.monotonic() - self.saved > CHECKPOINT_SECONDS:
            if len(self.batch.outcome.pending()):
                record_files(self.store, self.batch.outcome)
                self.store.save_checkpoint(self.chunk, *self.batch.marked().pack())
                self.used = True
            self.saved = time.monotonic()
