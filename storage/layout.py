"""How a sweep's (case, replicate, run) grid is cut into chunks."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

DIMENSIONS = ("case", "replicate", "run")

Shape = tuple[int, int, int]
Region = tuple[range, range, range]


def _parts(length: int, size: int) -> int:
    return -(-length // size)


@dataclass(frozen=True)
class Layout:
    """Chunks are numbered in C order."""

    shape: Shape
    chunk_shape: Shape

    @classmethod
    def packing(cls, shape: Shape, size: int) -> "Layout":
        """Chunks of at most `size` runs. Small replicates, then small cases, share a chunk."""
        cases, replicates, runs = shape
        cases_each = min(max(size // (replicates * runs), 1), cases)
        return cls(shape, (cases_each, min(max(size // runs, 1), replicates), min(size, runs)))

    @cached_property
    def grid(self) -> Shape:
        cases, replicates, runs = map(_parts, self.shape, self.chunk_shape)
        return cases, replicates, runs

    @property
    def chunks(self) -> int:
        return math.prod(self.grid)

    @property
    def runs(self) -> int:
        return math.prod(self.shape)

    @property
    def chunk_size(self) -> int:
        return math.prod(self.chunk_shape)

    def coordinates(self, chunk: int) -> Shape:
        rest, run = divmod(chunk, self.grid[2])
        case, replicate = divmod(rest, self.grid[1])
        return case, replicate, run

    def number(self, coordinates: Shape) -> int:
        case, replicate, run = coordinates
        return (case * self.grid[1] + replicate) * self.grid[2] + run

    def region(self, chunk: int) -> Region:
        axes = zip(self.coordinates(chunk), self.chunk_shape, self.shape, strict=True)
        cases, replicates, runs = (
            range(i * size, min(i * size + size, end)) for i, size, end in axes
        )
        return cases, replicates, runs

    def extent(self, chunk: int) -> Shape:
        cases, replicates, runs = map(len, self.region(chunk))
        return cases, replicates, runs

    def part(self, chunk: int, extent: Sequence[int]) -> Region:
        """What the chunk held when it had this extent."""
        axes = zip(self.region(chunk), extent, strict=True)
        cases, replicates, runs = (range(axis.start, axis.start + size) for axis, size in axes)
        return cases, replicates, runs

    def holds(self, region: Region) -> bool:
        return all(axis.stop <= end for axis, end in zip(region, self.shape, strict=True))

    def runs_among(self, chosen: NDArray[np.bool_]) -> int:
        """In the chunks for which `chosen` is true."""
        axes = zip(self.shape, self.chunk_shape, strict=True)
        lengths = [np.diff(np.arange(0, end, size), append=end) for end, size in axes]
        return int(np.einsum("ijk,i,j,k", chosen.reshape(self.grid), *lengths))

    def overlapping(self, region: Region) -> list[int]:
        """The region may reach beyond the grid."""
        inside = [
            range(axis.start, min(axis.stop, end))
            for axis, end in zip(region, self.shape, strict=True)
        ]
        if not all(inside):
            return []
        axes = zip(inside, self.chunk_shape, strict=True)
        cases, replicates, runs = (
            range(axis[0] // size, axis[-1] // size + 1) for axis, size in axes
        )
        return list(map(self.number, itertools.product(cases, replicates, runs)))

    def label(self, chunk: int) -> str:
        """By coordinates, which stay the same if the grid grows."""
        return ".".join(map(str, self.coordinates(chunk)))

    def labelled(self, label: str) -> int | None:
        try:
            case, replicate, run = map(int, label.split("."))
        except ValueError:
            return None
        cases, replicates, runs = self.grid
        inside = 0 <= case < cases and 0 <= replicate < replicates and 0 <= run < runs
        return self.number((case, replicate, run)) if inside else None
