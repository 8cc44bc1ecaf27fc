"""Why runs fail, and a count of failures that merges across chunks."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from enum import IntEnum

from strewn.tasks.arrays import Json
from strewn.tasks.runs.block import Position

Given = float | str  # an input's value
MAX_REASONS = 50
_NUMBER = re.compile(r"(?<![A-Za-z_\d])(0x[0-9a-f]+|[-+]?\d+\.?\d*(e[-+]?\d+)?)")


class Status(IntEnum):
    """The values of a store's `run_status`. They are part of the format."""

    OK = 0
    RAISED = 1
    NOT_FINITE = 2
    BAD_RETURN = 3
    FORMULA_NOT_FINITE = 4
    CRASHED = 5
    TIMED_OUT = 6
    COMMAND_FAILED = 7
    NEVER_LANDS = 10
    UNDERGROUND = 11
    INVALID_INPUT = 12
    NOT_CONVERGED = 13
    NEVER_ARRIVES = 14
    NOT_RUN = 255


# A run with this status rightly has no outputs. It is no fault, and no unknown.
VOID, ALL_VOID = Status.NEVER_LANDS, "no impact, since every run reaches orbit or escapes"


def failure_kind(status: int, reason: str) -> tuple[int, str]:
    """Messages that differ only in their numbers are one reason."""
    return status, _NUMBER.sub("#", reason)


@dataclass(frozen=True)
class Failure:
    """Runs that failed for one reason, with the first of them as the example."""

    status: int
    reason: str
    position: Position
    inputs: dict[str, Given]
    traceback: str = ""
    count: int = 1
    varies: bool = False  # whether other runs' messages had other numbers

    @property
    def kind(self) -> tuple[int, str]:
        return failure_kind(self.status, self.reason)

    def merge(self, other: "Failure") -> "Failure":
        first = self if self.position <= other.position else other
        varies = self.varies or other.varies or self.reason != other.reason
        return replace(first, count=self.count + other.count, varies=varies)

    @property
    def explanation(self) -> str:
        """A traceback ends with its reason, but what a solver printed does not."""
        if self.status in (Status.RAISED, Status.CRASHED):
            return self.traceback or self.reason
        return f"{self.reason}\n{self.traceback}".rstrip()

    def describe(self) -> str:
        """The example in full."""
        case, replicate, run = self.position
        where = f"run {run}" + (f" of replicate {replicate}" if replicate else "")
        where += f" of case {case}" if case else ""
        inputs = ", ".join(f"{name} = {value!r}" for name, value in self.inputs.items())
        return f"{where}, with {inputs or 'no inputs'}:\n{self.traceback or self.reason}"

    def to_json(self) -> Json:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Json) -> "Failure":
        return cls(**{**data, "position": Position(*data["position"])})


@dataclass(frozen=True)
class Tally:
    """Accounts for runs. Reasons beyond the first MAX_REASONS count in `failed` alone."""

    done: int = 0
    failed: int = 0
    failures: tuple[Failure, ...] = ()
    notes: frozenset[str] = frozenset()

    @classmethod
    def of(cls, done: int, failed: int, found: Iterable[Failure], notes: Iterable[str]) -> "Tally":
        kinds: dict[tuple[int, str], Failure] = {}
        for failure in found:
            kind = failure.kind
            kinds[kind] = kinds[kind].merge(failure) if kind in kinds else failure
        ordered = sorted(kinds.values(), key=lambda failure: failure.position)
        return cls(done, failed, tuple(ordered[:MAX_REASONS]), frozenset(notes))

    def merge(self, other: "Tally") -> "Tally":
        return Tally.of(
            self.done + other.done,
            self.failed + other.failed,
            self.failures + other.failures,
            self.notes | other.notes,
        )

    def example(self) -> Failure:
        """The failure most worth showing: the commonest of those with a traceback, if any."""
        return max(self.failures, key=lambda failure: (bool(failure.traceback), failure.count))

    def to_json(self) -> Json:
        failures = [failure.to_json() for failure in self.failures]
        notes = sorted(self.notes)
        return {"done": self.done, "failed": self.failed, "failures": failures, "notes": notes}

    @classmethod
    def from_json(cls, data: Json) -> "Tally":
        failures = tuple(map(Failure.from_json, data["failures"]))
        return cls(data["done"], data["failed"], failures, frozenset(data["notes"]))
