"""A study that asks for another size than its store has. No finished run is hidden or lost by it.

More runs extend the store. Fewer take back an extension that finished no run; where it did, the
store stays as it is, and the study is answered from a window on its first runs.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import replace

from strewn.cluster.carrying import carry_over, keep, show_kept
from strewn.cluster.run_reader import RunReader
from strewn.storage.creation import create_store, write_manifest
from strewn.storage.layout import Layout, Shape
from strewn.storage.manifest import EarlierSize, Manifest
from strewn.storage.store import SweepStore
from strewn.study.study import Study
from strewn.tasks.arrays import Json

_MOST_CARRIED_CHUNKS = 2000


def covers(larger: Shape, smaller: Shape) -> bool:
    return all(map(operator.ge, larger, smaller))


def precision_of(study: Json) -> Json:
    design = study["design"]
    keys = ("standard_error", "max_runs") if design.get("standard_error") else ()
    return {key: design.get(key) for key in keys}


def size_to_start_from(store: SweepStore, study: Study) -> Shape:
    """For a study that stops at a precision: where it ended, if another's extension broke off."""
    wanted, asked = precision_of(study.tables.to_json()), study.sampler.shape
    for size in reversed(store.manifest.earlier if wanted and not store.was_finished() else ()):
        if size.precision == wanted and covers(size.layout.shape, asked):
            return size.layout.shape
    return store.layout.shape


def size_problems(store: SweepStore, study: Study) -> Iterator[str]:
    sampler, (_, replicates, runs) = study.sampler, store.layout.shape
    group = sampler.design.groups.size
    change = f"design.runs: was {runs // group}, is now {sampler.design.runs // group}"
    if sampler.design.runs != runs and not sampler.design.extendable:
        yield change + (
            ".\nIts points depend on their number, so raise --replicates instead; only "
            "random, sobol and saltelli can take more runs, and not if a correlation reorders them"
        ) * (sampler.design.runs > runs)
    elif store.was_finished() and not earlier_layout(store.manifest, sampler.shape):
        if sampler.design.runs < runs:
            yield change
        if sampler.replicates < replicates:
            yield f"design.replicates: was {replicates}, is now {sampler.replicates}"


def earlier_layout(manifest: Manifest, shape: Shape) -> Layout | None:
    """Its chunks give the statistics that it gave then, to the bit."""
    return next((size.layout for size in manifest.earlier if size.layout.shape == shape), None)


def new_layout(reader: RunReader, shape: Shape, choose: Callable[[float], Layout]) -> Layout:
    """`choose` gives the chunks that a new store would get, from the seconds that a run takes."""
    old = reader.store.manifest
    same = Layout(shape, old.layout.chunk_shape)
    if same == old.layout or len(reader.chunks()) > _MOST_CARRIED_CHUNKS:
        return same
    if covers(old.layout.shape, shape):
        before = earlier_layout(old, shape)
        return before or (choose(old.seconds_per_run) if old.seconds_per_run else same)
    # Chunks that suited a small sweep would make a large one crawl.
    better = choose(old.seconds_per_run) if old.seconds_per_run else same
    return better if same.chunks > max(4 * better.chunks, 64) else same


def resized(
    reader: RunReader,
    layout: Layout,
    study: Json,
    leaving: EarlierSize,
    tick: Callable[[], None],
) -> SweepStore:
    """The store with this layout and study. One write makes the change, once all is ready."""
    store, old = reader.store, reader.store.manifest
    manifest = replace(old, layout=layout, study=study)
    if layout != old.layout and leaving not in old.earlier:
        manifest = replace(manifest, earlier=(*old.earlier, leaving))
    if manifest == old:
        return store
    manifest = replace(manifest, origin=old.identity)
    recut = layout.chunk_shape != old.layout.chunk_shape
    if recut or not covers(layout.shape, old.layout.shape):
        store.set_aside()
    if recut:
        manifest = replace(manifest, id=Manifest.new_id(old.id, layout.chunk_shape))
        carry_over(reader, SweepStore(store.location, manifest, token=store.token), tick)
        show_kept(store := create_store(store.location, manifest, recut=True))
        return store
    if reader.rescue:  # from here on, checkpoints are not read as runs
        for chunk in store.checkpointed() - store.committed():
            if piece := reader.read(chunk):
                keep(store, chunk, piece)
    return write_manifest(store.location, manifest)
