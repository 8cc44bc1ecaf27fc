"""What is known so far about the runs of a block."""

from dataclasses import dataclass, field, replace

import numpy as np

from strewn.tasks.arrays import Codes, Floats, Ints, Json, Keys
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Failure, Status, Tally
from strewn.tasks.runs.file_uses import FileUse

PENDING, OK = -1, 0


@dataclass
class Outcome:
    """`cause` holds PENDING, OK, or a failure's place in `failures`, counted from 1."""

    block: Block
    names: tuple[str, ...]
    values: Floats  # (output, row)
    cause: Ints
    marks: Keys  # see `Sampler.marks`; filled in only when the outcome is saved
    failures: list[Failure] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    # Not packed: a store has its own record of these, made before any run is saved.
    files: set[FileUse] = field(default_factory=set)

    @classmethod
    def blank(cls, block: Block, names: tuple[str, ...]) -> "Outcome":
        values = np.full((len(names), block.size), np.nan)
        return cls(
            block, names, values, np.full(block.size, PENDING), np.zeros(block.size, np.uint64)
        )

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
            for name, target in zip(self.names, self.values, strict=True):
                source = other.values[other.names.index(name)].reshape(other.block.shape)
                target.reshape(self.block.shape)[mine][taken] = source[theirs][taken]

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
            "failures": [failure.to_json() for failure in self.failures],
            "notes": sorted(self.notes),
        }
        arrays = self.cause.astype("<i8"), self.marks.astype("<u8"), self.values.astype("<f8")
        return header, b"".join(array.tobytes() for array in arrays)

    @classmethod
    def unpack(cls, block: Block, header: Json, numbers: bytes) -> "Outcome":
        names = tuple(header["names"])
        cause = np.frombuffer(numbers, "<i8", block.size)
        marks = np.frombuffer(numbers, "<u8", block.size, cause.nbytes)
        values = np.frombuffer(numbers, "<f8", offset=2 * cause.nbytes).reshape(
            len(names), block.size
        )
        failures = list(map(Failure.from_json, header["failures"]))
        return cls(block, names, values, cause, marks, failures, set(header["notes"]))
