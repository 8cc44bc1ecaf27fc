"""A rectangle of runs."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Position(NamedTuple):
    case: int
    replicate: int
    run: int


@dataclass(frozen=True)
class Block:
    """Some runs of some replicates of some cases. Its rows are those runs in C order."""

    cases: range
    replicates: range
    runs: range

    @classmethod
    def starting_at(cls, first: Position, runs: int) -> "Block":
        case, replicate, run = first
        return cls(range(case, case + 1), range(replicate, replicate + 1), range(run, run + runs))

    @property
    def axes(self) -> tuple[range, range, range]:
        return self.cases, self.replicates, self.runs

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cases), len(self.replicates), len(self.runs)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def position(self, row: int) -> Position:
        rest, run = divmod(row, len(self.runs))
        case, replicate = divmod(rest, len(self.replicates))
        return Position(self.cases[case], self.replicates[replicate], self.runs[run])

    def window(self, other: "Block") -> tuple[slice, ...]:
        """The part of an array of this block's shape that the other block covers too."""
        return tuple(
            slice(max(theirs.start - mine.start, 0), max(theirs.stop - mine.start, 0))
            for mine, theirs in zip(self.axes, other.axes, strict=True)
        )
