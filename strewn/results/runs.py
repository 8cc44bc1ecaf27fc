"""The stored runs themselves: committed values only, checked as they are read."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from strewn.cluster.compute_task import Rescue
from strewn.cluster.pieces import Piece, gathered
from strewn.cluster.run_reader import Reader, RunReader, Window
from strewn.storage.arrays import Arrays, blank_arrays
from strewn.storage.creation import looks_unchanged, open_store
from strewn.storage.errors import DamagedChunk, StoreChanged
from strewn.storage.layout import DIMENSIONS
from strewn.storage.manifest import STATUS
from strewn.storage.stock import extended_by_first_release
from strewn.storage.store import SweepStore
from strewn.study.sampling import stored_sampler, stored_tables
from strewn.tasks.formula import Formula
from strewn.tasks.runs.block import Block
from strewn.wording import fitting

if TYPE_CHECKING:
    import pandas
    import xarray


def run_reader(store: SweepStore, inputs: bool = True) -> RunReader:
    """Without `inputs`, it cannot draw those of a store that keeps only outputs."""
    manifest = store.manifest
    if extended_by_first_release(manifest) and not store.was_finished():
        tables = stored_tables(manifest)
        formulas = {name: Formula(text) for name, text in tables.outputs.items()}
        sampler = stored_sampler(manifest, tables)
        return RunReader(store, sampler, Rescue(store, sampler, formulas))
    return RunReader(store, stored_sampler(manifest) if inputs and manifest.outputs_only else None)


def _read(reader: Reader, chunk: int, required: bool, names: list[str] | None) -> Piece | None:
    try:
        return reader.read(chunk, names, required)
    except DamagedChunk as damage:
        raise DamagedChunk(
            f"{reader.store.location} is damaged: {damage}. `strewn resume` computes it again"
        ) from None


def coordinates_of(block: Block) -> Arrays:
    axes = [np.arange(axis.start, axis.stop) for axis in block.axes]
    grids = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    return dict(zip(DIMENSIONS, grids, strict=True))


def chunk_tables(reader: Reader, names: list[str] | None = None) -> Iterator[Arrays]:
    """Each chunk's finished runs as columns: their coordinates, then the arrays."""
    required = reader.store.was_finished()
    with reader.unchanged():
        for chunk in range(reader.store.layout.chunks) if required else reader.chunks():
            if piece := _read(reader, chunk, required, names):
                columns = coordinates_of(piece.block) | piece.arrays
                rows = slice(None) if piece.fills(piece.block) else piece.done.ravel()
                yield {name: values[rows] for name, values in columns.items()}


def case_constants(store: SweepStore) -> Arrays:
    """The constants that the cases set, which have no array of their own."""
    columns = store.manifest.study.get("cases", {}).get("columns", {})
    names = [name for name in columns if "." not in name and name not in store.manifest.inputs]
    return {name: np.array(columns[name], np.float64) for name in names}


def _read_later(reader: Reader, chunk: int, required: bool, name: str) -> Piece | None:
    """A dataset outlives its opening, and the store may have been extended or replaced since."""
    store = reader.store
    with suppress(DamagedChunk, StoreChanged):
        piece = reader.read(chunk, [name], required)
        if (piece and piece.committed) or looks_unchanged(store):
            return piece
    now = run_reader(open_store(store.location, store.manifest.identity))
    if now.store.manifest.id == store.manifest.id and now.store.layout == store.layout:
        return _read(now, chunk, required, [name])
    return _read(Window.onto(now, store.manifest), chunk, required, [name])


def _block(reader: Reader, name: str, required: bool, block_id: Any) -> NDArray[Any]:
    layout, tails = reader.store.layout, reader.store.manifest.tails
    block = Block(*layout.region(chunk := layout.number(block_id[:3])))
    with fitting():
        piece = _read_later(reader, chunk, required, name)
    if not (piece and piece.fills(block)):
        piece = gathered(block, [name], [piece] if piece else [], tails)
    return piece.arrays[name].reshape(*block.shape, *tails.get(name, ()))


def dataset(reader: Reader) -> "xarray.Dataset":
    import dask.array
    import xarray
    from dask.array.core import normalize_chunks

    store = reader.store
    layout, required = store.layout, store.was_finished()
    chunks = normalize_chunks(layout.chunk_shape, layout.shape)

    manifest = store.manifest

    def lazy(name: str) -> Any:
        def block(block_id: Any = None) -> NDArray[Any]:
            return _block(reader, name, required, block_id)

        tail, axis = manifest.tails.get(name, ()), manifest.curves.get(name)
        meta = np.empty((0,) * (3 + len(tail)), np.uint8 if name == STATUS else np.float64)
        shape = chunks + ((tail,) if tail else ())
        values = dask.array.map_blocks(block, chunks=shape, dtype=meta.dtype, meta=meta)
        return DIMENSIONS + (axis[:1] if axis else ()), values, manifest.attributes.get(name)

    along = {name: ("case", values) for name, values in case_constants(store).items()}
    along |= {name: (name, np.array(at)) for name, at in manifest.curves.values()}
    coordinates = {name: (*each, manifest.attributes.get(name)) for name, each in along.items()}
    variables, title = {name: lazy(name) for name in manifest.columns}, manifest.study["title"]
    return xarray.Dataset(
        variables, {"case": list(manifest.cases), **coordinates}, {"title": title}
    )


def frame(reader: Reader) -> "pandas.DataFrame":
    """Without the curves."""
    import pandas

    manifest, constants = reader.store.manifest, case_constants(reader.store)
    names = [name for name in manifest.columns if name not in manifest.curves]
    parts = list(chunk_tables(reader, names))
    empty = {name: np.empty(0, int) for name in DIMENSIONS} | blank_arrays(names, 0, {})
    columns: dict[str, object] = {}
    for name, start in empty.items():
        values = np.concatenate([start, *(part[name] for part in parts)])
        labels = (
            manifest.cases if name == "case" else manifest.attributes.get(name, {}).get("labels")
        )
        columns[name] = (
            pandas.Categorical.from_codes(values.astype(int), labels) if labels else values
        )
        if name == "case":
            cases = values
        if name == "run":
            columns |= {key: each[cases] for key, each in constants.items()}
    found = pandas.DataFrame(columns).sort_values(list(DIMENSIONS), ignore_index=True)
    found.attrs["units"] = {k: x["units"] for k, x in manifest.attributes.items() if "units" in x}
    return found
