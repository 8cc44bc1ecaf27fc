"""Evaluates a batch of chosen points on the workers. No finished run is ever made twice."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from strewn.cluster.chunk_size import largest_size
from strewn.cluster.compute_task import Checkpointer
from strewn.cluster.data_record import known_work_files, record_files
from strewn.cluster.graph import Graph
from strewn.storage.records import Journal
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.outcome import Outcome
from strewn.tasks.runs.returns import Returns

_TASKS_PER_THREAD = 4  # where runs may differ in cost


def saved_runs(journal: Journal, batch: str, spans: Iterable[range]) -> list[Outcome]:
    loaded = ((runs, journal.load(batch, runs)) for runs in spans)
    return [Outcome.unpack(Block(range(1), range(1), runs), *each) for runs, each in loaded if each]


@dataclass(frozen=True)
class EvaluatePoints:
    """The task for one span of a batch. It is idempotent."""

    experiment: Experiment  # whose design is the points
    journal: Journal
    batch: str  # its name there
    returns: Returns
    retry_failed: bool

    def _restored(self, runs: range, spans: Iterable[range]) -> Batch:
        saver = Checkpointer(self.journal, partial(self.journal.save, self.batch, runs))
        batch = Batch.start(self.experiment.sampler, Block(range(1), range(1), runs), self.returns)
        batch.restore(saved_runs(self.journal, self.batch, spans), self.retry_failed)
        return replace(batch, saver=saver)

    def __call__(self, runs: range) -> Outcome:
        self.journal.check_driver()
        batch = self._restored(runs, [runs])
        if len(batch.outcome.pending()):
            batch.outcome.files |= known_work_files(self.experiment, self.journal)
            self.experiment.run_model(batch)
            record_files(self.journal, batch.outcome)
            self.journal.save(self.batch, runs, *batch.marked().pack())
        return batch.outcome

    def on(self, graph: Graph) -> tuple[Batch, int]:
        """The whole batch, and how many of its runs had yet to be made."""
        sampler, model = self.experiment.sampler, self.experiment.model
        whole = self._restored(range(sampler.total), self.journal.spans(self.batch))
        pending = whole.outcome.pending()
        tasks = graph.threads * (1 if model.vectorized else _TASKS_PER_THREAD)
        size = min(-(-len(pending) // tasks), largest_size(len(sampler.names) + self.returns.width))
        stretches = np.split(pending, np.flatnonzero(np.diff(pending) > 1) + 1) if size else []
        spans = [range(each[0], each[-1] + 1) for each in stretches]
        parts = [span[at : at + size] for span in spans for at in range(0, len(span), size)]
        for outcome in graph.each("points", self, parts) if parts else ():
            whole.outcome.absorb(outcome)
        return whole, len(pending)
