"""A block's inputs and outcome together: what a model works on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Failure, Given, Status, failure_kind
from strewn.tasks.runs.outcome import OK, PENDING, Outcome
from strewn.tasks.runs.returns import NOTHING, Returns
from strewn.tasks.runs.sampler import Inputs, Sampler

_ENDLESS = (math.inf, -math.inf)  # JSON has neither these nor NaN


@dataclass
class Trace:
    """For one run that a person is looking into. The model fills in what applies to it."""

    folder: str | None = None  # to run in, and to keep
    command: list[str] = field(default_factory=list)
    printed: list[str] = field(default_factory=list)
    matches: dict[str, str] = field(default_factory=dict)  # by output, what it was read from


@dataclass
class Batch:
    sampler: Sampler
    inputs: Inputs
    outcome: Outcome
    saver: Callable[["Batch"], None] | None = None
    trace: Trace | None = None
    _causes: dict[tuple[int, str], int] = field(default_factory=dict)

    @classmethod
    def start(cls, sampler: Sampler, block: Block, returns: Returns = NOTHING) -> "Batch":
        return cls(sampler, sampler.draw(block), Outcome.blank(block, returns))

    @property
    def block(self) -> Block:
        return self.outcome.block

    def tick(self) -> None:
        """A model calls this whenever the outcome is in a state worth saving."""
        if self.saver:
            self.saver(self)

    def given(self, row: int) -> dict[str, Given]:
        """One run's inputs, as its model gets them."""
        each = self.inputs.items()
        return {k: self.sampler.as_given(k, values[row : row + 1]).item() for k, values in each}

    def stream(self, row: int) -> tuple[int, int]:
        """What names a run's own random numbers, which are the same in every case."""
        _, replicate, run = self.block.position(row)
        return replicate, self.sampler.design.stream_of(run)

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

    def name_outputs(self, returns: Returns) -> None:
        """For a model whose outputs are learnt from its first result."""
        self.outcome.returns = returns
        self.outcome.values = np.full((returns.width, self.block.size), np.nan)

    def succeed(self, rows: Ints, values: Floats) -> None:
        """Record results, shaped (value, row). A run fails if one is not finite, and must be."""
        where = self.selector(rows)
        self.outcome.values[:, where] = values
        self.outcome.cause[where] = OK
        if not np.isfinite(values).all():
            for name, at in (returns := self.outcome.returns).rows.items():
                lacking = returns.may_lack_values(name) and np.isnan(values[at])
                worst = np.abs(np.where(lacking, 0, values[at])).max(axis=0)
                self.fail_unless_finite(rows, worst, Status.NOT_FINITE, f"output {name}")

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
            inputs = {
                k: x if x == x and x not in _ENDLESS else str(x) for k, x in self.given(row).items()
            }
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
