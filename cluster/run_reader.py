"""Reads a chunk's finished runs, wherever in the store they are at this moment."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strewn.cluster.pieces import Piece, gathered, trimmed
from strewn.cluster.whole_designs import sampler_for
from strewn.storage.arrays import Arrays
from strewn.storage.creation import check_unchanged
from strewn.storage.errors import DamagedChunk, StoreFailure
from strewn.storage.manifest import STATUS, Manifest
from strewn.storage.store import SweepStore
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.sampler import Sampler

SPOT_CHECKS = "spot_checks"


def spot_checks(inputs: Arrays, names: Iterable[str]) -> dict[str, list[float]]:
    """A few values of each input, kept in the chunk's record in place of all of them."""
    return {
        k: np.nan_to_num(inputs[k][[0, len(inputs[k]) // 2, -1]], False, 0, 0, 0).tolist()
        for k in names
    }


@dataclass(frozen=True)
class Reader(ABC):
    store: SweepStore

    @abstractmethod
    def chunks(self) -> list[int]:
        """Those that may have runs, in order."""

    @abstractmethod
    def read(
        self, chunk: int, names: Iterable[str] | None = None, required: bool = False
    ) -> Piece | None:
        """The named columns, or all, and the status. If `required`, to find none is damage."""

    @abstractmethod
    def drawing(self, sampler: Sampler) -> Self:
        """One that can give the inputs of a store that keeps only outputs."""

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """What was read within, or seemed damaged, counts only if the layout is still the same."""
        try:
            yield
        except DamagedChunk:
            check_unchanged(self.store)
            raise
        check_unchanged(self.store)


@dataclass(frozen=True)
class RunReader(Reader):
    sampler: Sampler | None = None
    rescue: Callable[[int], Piece | None] | None = None  # see `Rescue`

    def drawing(self, sampler: Sampler) -> Self:
        # A sampler can be large, so it travels with tasks only where they need it.
        return replace(self, sampler=sampler if self.store.manifest.outputs_only else None)

    def chunks(self) -> list[int]:
        # The kept ones first: such a file goes only once its chunk has a record.
        found = self.store.kept() | self.store.committed()
        return sorted(found | self.store.checkpointed() if self.rescue else found)

    def read(
        self, chunk: int, names: Iterable[str] | None = None, required: bool = False
    ) -> Piece | None:
        manifest = self.store.manifest
        wanted = {*(names or manifest.columns), STATUS}
        stored = [name for name in manifest.names if name in wanted]
        if (found := self.store.load(chunk, stored, required)) is None:
            return self.rescue(chunk) if self.rescue else None
        record, arrays = found
        block = Block(*self.store.layout.part(chunk, record.extent))
        piece = Piece(block, arrays, record.results, committed=bool(record.checksums))
        return piece if wanted <= arrays.keys() else self.with_inputs(piece)

    def with_inputs(self, piece: Piece) -> Piece:
        names = self.store.manifest.inputs
        if set(names) <= piece.arrays.keys():
            return piece
        assert self.sampler
        inputs = sampler_for(self.sampler, self.store, piece.block).draw(piece.block)
        for name, now in spot_checks(inputs, names).items():
            before = np.array(piece.results[SPOT_CHECKS][name])
            # Another maths library may round differently, which does no harm.
            if not np.allclose(now, before, rtol=1e-12, atol=1e-9 * np.ptp(before)):
                raise StoreFailure(
                    f"{self.store.location} keeps only outputs, and input {name} is not drawn "
                    "here as it was then. Use the library versions in its manifest"
                )
        return replace(piece, arrays=piece.arrays | {name: inputs[name] for name in names})


@dataclass(frozen=True)
class Window(Reader):
    """A store's runs as they would lie in one of another size, or with other chunks."""

    source: RunReader

    @classmethod
    def onto(cls, source: RunReader, manifest: Manifest) -> "Window":
        # Not ready, so that it takes none of the source's records for its own.
        return cls(SweepStore(source.store.location, manifest, ready=False), source)

    def drawing(self, sampler: Sampler) -> Self:
        return replace(self, source=self.source.drawing(sampler))

    def chunks(self) -> list[int]:
        regions = map(self.source.store.layout.region, self.source.chunks())
        return sorted({chunk for each in regions for chunk in self.store.layout.overlapping(each)})

    def sources(self, chunk: int) -> list[int]:
        return self.source.store.layout.overlapping(self.store.layout.region(chunk))

    def read(
        self, chunk: int, names: Iterable[str] | None = None, required: bool = False
    ) -> Piece | None:
        wanted = list(names or self.store.manifest.columns)
        pieces = (self.source.read(each, wanted) for each in self.sources(chunk))
        block = Block(*self.store.layout.region(chunk))
        return trimmed(gathered(block, wanted, filter(None, pieces), self.store.manifest.tails))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        with self.source.unchanged():
            yield
