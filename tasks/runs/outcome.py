"""What is known so far about the runs of a block."""

from dataclasses import dataclass, field, replace

import numpy as np

from strewn.tasks.arrays import Codes, Floats, Ints, Json, Keys
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Failure, Status, Tally
from strewn.tasks.runs.file_uses import FileUse
from strewn.tasks.runs.returns import Curve, Returns

PENDING, OK = -1, 0


@dataclass
class Outcome:
    """`cause` holds PENDING, OK, or a failure's place in `failures`, counted from 1."""

    block: Block
    returns: Returns
    values: Floats  # shaped (value, run); see `Returns.rows`
    cause: Ints
    marks: Keys  # see `Sampler.marks`; filled in only when the outcome is saved
    failures: list[Failure] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    # Not packed: a store has its own record of these, made before any run is saved.
    files: set[FileUse] = field(default_factory=set)

    @classmethod
    def blank(cls, block: Block, returns: Returns) -> "Outcome":
        values = np.full((returns.width, block.size), np.nan)
        return cls(
            block, returns, values, np.full(block.size, PENDING), np.zeros(block.size, np.uint64)
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.returns.names

    def pending(self) -> Ints:
        return np.flatnonzero(self.cause == PENDING)

    def absorb(self, other: "Outcome") -> None:
        """Take the other's results for the runs that are still pending here."""
        mine, theirs = self.block.window(other.block), other.block.window(self.block)
        cause = self.cause.reshape(self.block.shape)[mine]
        known = other.cause.reshape(other.block.shape)[theirs]
        taken = (cause == PENDING) & (known != PENDING)
        cause[taken] = np.where(known > OK, known + len(self.failures), OK)[taken]
        marks = other.marks.reshape(other.block.shape)[theirs]
        self.marks.reshape(self.block.shape)[mine][taken] = marks[taken]
        self.failures += other.failures
        self.notes |= other.notes
        self.files |= other.files
        if (taken := taken & (known == OK)).any():
            for name, rows in self.returns.rows.items():
                source = other.values[other.returns.rows[name]].reshape(-1, *other.block.shape)
                target = self.values[rows].reshape(-1, *self.block.shape)
                np.copyto(target[:, *mine], source[:, *theirs], where=taken)

    def status(self) -> Codes:
        codes = [Status.OK, *(failure.status for failure in self.failures), Status.NOT_RUN]
        return np.array(codes, np.uint8)[self.cause]

    def tally(self) -> Tally:
        counts = np.bincount(self.cause[self.cause > OK], minlength=len(self.failures) + 1)[1:]
        counted = [
            replace(failure, count=int(count))
            for failure, count in zip(self.failures, counts, strict=True)
            if count
        ]
        done = int(np.count_nonzero(self.cause != PENDING))
        return Tally.of(done, int(counts.sum()), counted, self.notes)

    def pack(self) -> tuple[Json, bytes]:
        """As JSON and raw numbers, which are safe to read back."""
        header = {
            "names": self.names,
            "curves": {name: [each.axis, each.at] for name, each in self.returns.curves.items()},
            "failures": [failure.to_json() for failure in self.failures],
            "notes": sorted(self.notes),
        }
        arrays = self.cause.astype("<i8"), self.marks.astype("<u8"), self.values.astype("<f8")
        return header, b"".join(array.tobytes() for array in arrays)

    @classmethod
    def unpack(cls, block: Block, header: Json, numbers: bytes) -> "Outcome":
        curves = {k: Curve(axis, tuple(at)) for k, (axis, at) in header.get("curves", {}).items()}
        returns = Returns(tuple(header["names"]), curves)
        cause = np.frombuffer(numbers, "<i8", block.size)
        marks = np.frombuffer(numbers, "<u8", block.size, cause.nbytes)
        values = np.frombuffer(numbers, "<f8", offset=2 * cause.nbytes).reshape(
            returns.width, block.size
        )
        failures = list(map(Failure.from_json, header["failures"]))
        return cls(block, returns, values, cause, marks, failures, set(header["notes"]))
