"""How many runs a store holds, from as few of its records as will tell."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from strewn.storage.errors import DamagedChunk
from strewn.storage.first_release import extended_by_first_release
from strewn.storage.store import Commit, SweepStore


def record_of(store: SweepStore, chunk: int) -> Commit | None:
    with suppress(DamagedChunk):
        if commit := store.find_commit(chunk):
            return commit
    kept = store.load_kept(chunk)
    return kept and kept[0]


def stock(store: SweepStore) -> tuple[NDArray[np.bool_], dict[int, int]]:
    """Which chunks have every run, and how many runs each has of those that have only some."""
    layout, kept, committed = store.layout, store.kept(), store.committed()
    whole = np.zeros(layout.chunks, bool)
    whole[list(kept | committed)] = True
    doubtful = [*(kept - committed), *(() if store.was_finished() else _outgrown(store, committed))]
    begun = {}
    records = store.files.each(lambda chunk: record_of(store, chunk), doubtful)
    for chunk, record in zip(doubtful, records, strict=True):
        done = record.results["done"] if record else 0
        if done < math.prod(layout.extent(chunk)):
            whole[chunk], begun[chunk] = False, done
    return whole, begun


def _outgrown(store: SweepStore, chunks: set[int]) -> list[int]:
    """Those whose record may be from before the store grew past them."""
    layout = store.layout
    if extended_by_first_release(store.manifest):
        return list(chunks)
    sizes = [each.layout for each in store.manifest.earlier]
    sizes = [size for size in sizes if size.chunk_shape == layout.chunk_shape]

    def crosses_an_end(chunk: int) -> bool:
        region = layout.region(chunk)
        return any(size.overlapping(region) and not size.holds(region) for size in sizes)

    return list(filter(crosses_an_end, chunks)) if sizes else []
