"""A Python function that is called with arrays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.models.python.function_model import FunctionModel, record
from strewn.tasks.models.python.messages import Fault
from strewn.tasks.models.python.session import ProcessLostError
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.outcome import OK

_MOST_IN_A_CALL = 65_536  # bounds the function's own temporary arrays
_MOST_IN_A_GROUP = 4096
_AUDITED_FROM = 256  # runs, beside which one more costs little

_COUPLED = (
    "The vectorized model gave a run another result alone than among others. If it mixes runs "
    "(a sum or norm with no axis, or any()), its results are wrong; if it draws random numbers, "
    "give it an `rng` parameter."
)
_NOISE_IN_TOTALS = (
    "A vectorized model draws afresh for each run, so every total index includes the share of its "
    "noise. Make the noise an input, or the model a plain one."
)
_REDRAWN = (
    "A vectorized call that uses `rng` failed, so its runs were repeated singly with new draws. "
    "Failures that depend on those draws are undercounted: return NaN instead of raising."
)


def _group_around(run: int) -> range:
    """The runs that share a generator. Early groups are small, so a short sweep still spreads."""
    size = min(1 << max(run.bit_length() - 5, 0), _MOST_IN_A_GROUP)
    return range(start := run - run % size, start + size)


class VectorizedModel(FunctionModel):
    def evaluate(self, batch: Batch, rows: Ints) -> None:
        if self.parameters.takes_rng:
            if batch.sampler.design.groups.size > 1:
                batch.outcome.notes.add(_NOISE_IN_TOTALS)
            for block, size in self._groups(batch, rows):
                self._call_group(batch, block, size)
            return
        for start in range(0, len(rows), _MOST_IN_A_CALL):
            self._call_or_halve(batch, rows[start : start + _MOST_IN_A_CALL])
        if len(rows) >= _AUDITED_FROM:
            self.audit(batch)

    def audit(self, batch: Batch) -> None:
        rows = np.flatnonzero(batch.outcome.cause == OK)
        if self.parameters.takes_rng or len(rows) < 2:
            return
        if isinstance(alone := self._call(batch, rows[-1:]), Fault):
            return  # some correct functions cannot take a single run
        together = batch.outcome.values[:, batch.selector(rows)]
        largest = np.fmax(np.fmax.reduce(together, axis=1), -np.fmin.reduce(together, axis=1))
        tolerance = 1e-9 * np.nan_to_num(largest)
        if not np.isclose(alone[:, 0], together[:, -1], 0, tolerance, equal_nan=True).all():
            batch.outcome.notes.add(_COUPLED)

    def _call(self, batch: Batch, rows: Ints, *stream: int, attempt: int = 1) -> Floats | Fault:
        try:
            (reply,) = self.ask(batch, rows, *stream)
        except ProcessLostError as lost:
            if lost.blames_the_run(attempt):
                return lost.fault
            return self._call(batch, rows, *stream, attempt=attempt + 1)
        if reply.faults:
            return reply.faults[0]
        # One number for many runs is a constant, or else a reduction that forgot its axis.
        for i in {0, len(rows) // 2, len(rows) - 1} if reply.scalars and len(rows) > 1 else ():
            alone, outputs = self._call(batch, rows[i : i + 1], 1), list(reply.scalars)
            if isinstance(alone, Fault) or not np.array_equal(
                alone[outputs, 0], reply.values[outputs, 0], equal_nan=True
            ):
                return Fault(Status.BAD_RETURN, "returned one number for many runs")
        return reply.values

    def _call_or_halve(self, batch: Batch, rows: Ints, *stream: int) -> None:
        """A call that fails is split until each failure stands alone."""
        if not isinstance(result := self._call(batch, rows, *stream), Fault):
            batch.succeed(rows, result)
        elif len(rows) == 1:
            record(batch, rows, result)
        else:
            for half in np.array_split(rows, 2):
                self._call_or_halve(batch, half)
        batch.tick()

    @staticmethod
    def _groups(batch: Batch, rows: Ints) -> Iterator[tuple[Block, int]]:
        """The runs of each group that the design has, and the group's full size."""
        i = 0
        while i < len(rows):
            first = batch.block.position(int(rows[i]))
            group = _group_around(first.run)
            runs = range(group.start, min(group.stop, batch.sampler.design.runs))
            yield replace(Block.starting_at(first, 1), runs=runs), len(group)
            inside = min(runs.stop, batch.block.runs.stop) - first.run
            i = int(np.searchsorted(rows, rows[i] + inside))

    def _call_group(self, batch: Batch, block: Block, size: int) -> None:
        """Draws depend on the array's length, so a group runs whole wherever the chunk ends.

        At the end of the design its last run is repeated, so that more runs can be added later.
        """
        group = Batch.start(batch.sampler, block, batch.outcome.returns)
        group = replace(group, trace=batch.trace)
        group.outcome.files |= batch.outcome.files
        rows = np.arange(block.size)
        result = self._call(group, np.minimum(np.arange(size), block.size - 1), 0)
        if not isinstance(result, Fault):
            group.succeed(rows, result[:, : block.size])
        elif size == 1:
            record(group, rows, result)
        else:
            group.outcome.notes.add(_REDRAWN)
            for row in rows.reshape(-1, 1):
                self._call_or_halve(group, row, 1)
        if not batch.outcome.names and group.outcome.names:
            batch.name_outputs(group.outcome.returns)
        batch.outcome.absorb(group.outcome)
        batch.tick()
