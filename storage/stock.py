"""How many runs a store holds, from as few of its records as will tell."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from strewn.storage.errors import DamagedChunk
from strewn.storage.manifest import Manifest
from strewn.storage.store import Commit, SweepStore

_NOT_IN_ITS_ID = {
    "model": ("max_failed", "timeout", "python"),
    "cases": ("unused",),
    "design": ("runs", "replicates", "standard_error", "max_runs"),
}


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
        done = record.counts[0] if record else 0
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


def extended_by_first_release(manifest: Manifest) -> bool:
    """It left no note of that. But it made a store's id from the first size, in just this way."""
    if manifest.origin:
        return False
    study = {
        name: {key: part for key, part in table.items() if key not in _NOT_IN_ITS_ID.get(name, ())}
        for name, table in manifest.study.items()
        if name not in ("title", "limits", "analysis", "optimize")
    }
    if "correlation" in study:
        study["correlation"] = {"norm": "squares", "tolerance": 0.0} | study["correlation"]
    model = {key: part for key, part in manifest.model.items() if key not in ("root", "command")}
    layout = manifest.layout
    return manifest.id != Manifest.new_id(study, model, layout.shape, layout.chunk_shape)
