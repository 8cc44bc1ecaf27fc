"""A block's inputs and outcome together: what a model works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Failure, Status, failure_kind
from strewn.tasks.runs.outcome import OK, PENDING, Outcome
from strewn.tasks.runs.sampler import Inputs, Sampler


@dataclass
class Batch:
    sampler: Sampler
    inputs: Inputs
    outcome: Outcome
    saver: Callable[["Batch"], None] | None = None
    _causes: dict[tuple[int, str], int] = field(default_factory=dict)

    @classmethod
    def start(cls, sampler: Sampler, block: Block, outputs: tuple[str, ...]) -> "Batch":
        return cls(sampler, sampler.draw(block), Outcome.blank(block, outputs))

    @property
    def block(self) -> Block:
        return self.outcome.block

    def tick(self) -> None:
        """A model calls this whenever the outcome is in a state worth saving."""
        if self.saver:
            self.saver(self)

    def marked(self) -> Outcome:
        """The outcome, ready to be saved."""
        self.outcome.marks = self.sampler.marks(self.inputs, self.block.size)
        return self.outcome

    def restore(self, saved: Sequence[Outcome], retry_failed: bool = False) -> None:
        """Take saved results, except any that another machine made from other inputs."""
        if not saved:
            return
        # A success counts before a failure of the same run, which a retry may have left behind.
        for outcome in saved:
            self.outcome.absorb(outcome)
            self.outcome.cause[self.outcome.cause != OK] = PENDING
        for outcome in () if retry_failed else saved:
            self.outcome.absorb(outcome)
        marks = self.outcome.marks
        self.outcome.cause[marks != self.marked().marks] = PENDING

    def name_outputs(self, names: tuple[str, ...]) -> None:
        """For a model whose outputs are learnt from its first result."""
        self.outcome.names = names
        self.outcome.values = np.full((len(names), self.block.size), np.nan)

    def succeed(self, rows: Ints, values: Floats) -> None:
        """Record results, shaped (output, row). A run with any that is not finite fails."""
        where = self.selector(rows)
        self.outcome.values[:, where] = values
        self.outcome.cause[where] = OK
        if not np.isfinite(values).all():
            for name, column in zip(self.outcome.names, values, strict=True):
                self.fail_unless_finite(rows, column, Status.NOT_FINITE, f"output {name}")

    def fail_unless_finite(self, rows: Ints, values: Floats, status: Status, subject: str) -> None:
        for test, word in ((np.isnan, "NaN"), (np.isinf, "infinite")):
            bad = rows[test(values)]
            self.fail(bad[self.outcome.cause[bad] == OK], status, f"{subject} is {word}")

    def fail(self, rows: Ints, status: Status, reason: str, traceback: str = "") -> None:
        if not len(rows):
            return
        failures, kind = self.outcome.failures, failure_kind(status, reason)
        if kind not in self._causes:
            row = int(rows[0])
            inputs = {name: values[row].item() for name, values in self.inputs.items()}
            position = self.block.position(row)
            failures.append(Failure(int(status), reason, position, inputs, traceback))
            self._causes[kind] = len(failures)
        cause = self._causes[kind]
        if (first := failures[cause - 1]).reason != reason and not first.varies:
            failures[cause - 1] = replace(first, varies=True)
        self.outcome.cause[rows] = cause
        self.outcome.values[:, rows] = np.nan

    @staticmethod
    def selector(rows: Ints) -> Ints | slice:
        """Ascending rows as a slice where they have no gaps, which indexes far faster."""
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            return slice(rows[0], rows[-1] + 1)
        return rows
