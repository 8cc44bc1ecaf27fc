"""Evaluates batches of chosen points on the workers. No finished run is ever made twice."""

import math
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from strewn.cluster.chunk_size import largest_size
from strewn.cluster.compute_task import Checkpointer
from strewn.cluster.data_record import known_work_files
from strewn.cluster.graph import Graph
from strewn.cluster.probation import Probation
from strewn.storage.records import Journal
from strewn.tasks.arrays import Ints
from strewn.tasks.designs.base import Design
from strewn.tasks.models.base import NoModel
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.outcome import Outcome
from strewn.tasks.runs.returns import Returns
from strewn.tasks.runs.sampler import Case

_SHORTEST_SECONDS = 0.02  # of a task, where the cost of a run is known
_TASKS_PER_THREAD = 4  # where runs may differ in cost


def saved_runs(journal: Journal, batch: str, spans: Iterable[range]) -> list[Outcome]:
    loaded = ((runs, journal.load(batch, runs)) for runs in spans)
    return [Outcome.unpack(Block(range(1), range(1), runs), *each) for runs, each in loaded if each]


class Chosen(NamedTuple):
    """A batch of points."""

    name: str  # in the journal
    design: Design
    case: int


_Job = tuple[Chosen, range]


@dataclass(frozen=True)
class EvaluatePoints:
    """The task for some spans of batches. It is idempotent."""

    experiment: Experiment
    cases: Mapping[int, Case]
    journal: Journal
    returns: Returns
    retry_failed: bool

    def _restored(self, chosen: Chosen, runs: range, spans: Iterable[range]) -> Batch:
        own = self.cases[chosen.case]
        sampler = replace(self.experiment.sampler, cases=(own,), design=chosen.design)
        batch = Batch.start(sampler, Block(range(1), range(1), runs), self.returns)
        batch.restore(saved_runs(self.journal, chosen.name, spans), self.retry_failed)
        return batch

    def __call__(self, pickled: bytes) -> list[Outcome]:
        self.journal.check_driver()
        with Probation(self.experiment.model) as probation:
            return [self._made(probation, *job) for job in pickle.loads(pickled)]

    def _made(self, probation: Probation, chosen: Chosen, runs: range) -> Outcome:
        saver = Checkpointer(self.journal, partial(self.journal.save, chosen.name, runs), probation)
        batch = replace(self._restored(chosen, runs, [runs]), saver=saver)
        if len(batch.outcome.pending()):
            batch.outcome.files |= known_work_files(self.experiment, self.journal)
            self.experiment.run_model(batch)
            saver.keep(batch)
        return batch.outcome

    def on(
        self, graph: Graph, batches: Sequence[Chosen], most: int | None, note: Callable[[int], None]
    ) -> list[tuple[Batch, int]]:
        """Each whole batch, and how many of its runs had yet to be made. `note` hears of those."""
        wholes = {
            each.name: self._restored(each, range(each.design.runs), self.journal.spans(each.name))
            for each in batches
        }
        pending = {name: batch.outcome.pending() for name, batch in wholes.items()}
        tasks = self._tasks(graph, {each.name: each for each in batches}, pending, most)

        def take(index: int, outcomes: list[Outcome]) -> None:
            for (chosen, runs), outcome in zip(tasks[index], outcomes, strict=True):
                wholes[chosen.name].outcome.absorb(outcome)
                note(len(runs))

        pickled = list(map(pickle.dumps, tasks))  # or Dask would look through them at every hop
        if isinstance(self.experiment.model, NoModel):  # formulas leave a worker nothing to do
            graph.each_here(self, pickled, take)
        elif tasks:
            graph.each("points", self, pickled, take)
        return [(wholes[each.name], len(pending.pop(each.name, ()))) for each in batches]

    def _tasks(
        self,
        graph: Graph,
        batches: Mapping[str, Chosen],
        pending: Mapping[str, Ints],
        most: int | None,
    ) -> list[list[_Job]]:
        model, total = self.experiment.model, sum(map(len, pending.values()))
        size = -(-total // (graph.capacity * (1 if model.vectorized else _TASKS_PER_THREAD)))
        size = max(size, int(_SHORTEST_SECONDS / (model.seconds_per_run or math.inf)))
        largest = largest_size(len(self.experiment.sampler.names) + self.returns.width)
        size, tasks, room = min(most or size, largest), list[list[_Job]](), 0
        for name, rows in pending.items():
            for stretch in (
                np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ()
            ):
                for at in range(0, len(stretch), size):
                    runs = range(stretch[0], stretch[-1] + 1)[at : at + size]
                    if len(runs) > room:
                        tasks.append([])
                        room = size
                    tasks[-1].append((batches[name], runs))
                    room -= len(runs)
        return tasks
