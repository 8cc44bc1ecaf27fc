"""A Python function that is called once for each run."""

from collections import Counter

from strewn.tasks.arrays import Ints
from strewn.tasks.models.python.function_model import FunctionModel, record
from strewn.tasks.models.python.session import ProcessLostError
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.outcome import PENDING

_STRIP = 16_384  # runs whose inputs are Python objects at one time


class PlainModel(FunctionModel):
    vectorized = False

    def evaluate(self, batch: Batch, rows: Ints) -> None:
        for start in range(0, len(rows), _STRIP):
            self._settle(batch, rows[start : start + _STRIP])

    def _settle(self, batch: Batch, rows: Ints) -> None:
        attempts: Counter[int] = Counter()
        while len(rows):
            try:
                for reply in self.ask(batch, rows):
                    if len(reply.runs):
                        batch.succeed(rows[reply.runs], reply.values)
                    for run, fault in reply.faults.items():
                        record(batch, rows[run : run + 1], fault)
                    batch.tick()
            except ProcessLostError as lost:
                # Runs that had finished but were not yet sent are made again.
                unsent = rows[batch.outcome.cause[rows] == PENDING]
                culprit = rows[lost.run : lost.run + 1] if lost.run >= 0 else unsent[:1]
                attempts.update(culprit.tolist())
                if len(culprit) and lost.blames_the_run(attempts[int(culprit[0])]):
                    record(batch, culprit, lost.fault)
                    batch.tick()
            # This takes in a run that gave way to another, which it may do only so often.
            rows = rows[batch.outcome.cause[rows] == PENDING]
