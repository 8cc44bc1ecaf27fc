"""The stored runs themselves: committed values only, checked as they are read."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from strewn.cluster.compute_task import Rescue
from strewn.cluster.pieces import Piece, gathered
from strewn.cluster.run_reader import Reader, RunReader, Window
from strewn.storage.arrays import Arrays
from strewn.storage.creation import looks_unchanged, open_store
from strewn.storage.errors import DamagedChunk, StoreChanged
from strewn.storage.layout import DIMENSIONS
from strewn.storage.manifest import STATUS
from strewn.storage.stock import extended_by_first_release
from strewn.storage.store import SweepStore
from strewn.study.sampling import stored_sampler, stored_tables
from strewn.tasks.models.formula import Formula
from strewn.tasks.runs.block import Block
from strewn.wording import fitting

if TYPE_CHECKING:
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


def chunk_tables(reader: Reader) -> Iterator[Arrays]:
    """Each chunk's finished runs as columns: their coordinates, then the arrays."""
    required = reader.store.was_finished()
    with reader.unchanged():
        for chunk in range(reader.store.layout.chunks) if required else reader.chunks():
            if piece := _read(reader, chunk, required, None):
                axes = [np.arange(axis.start, axis.stop) for axis in piece.block.axes]
                grids = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
                columns = dict(zip(DIMENSIONS, grids, strict=True)) | piece.arrays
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
    layout = reader.store.layout
    block = Block(*layout.region(chunk := layout.number(block_id)))
    with fitting():
        piece = _read_later(reader, chunk, required, name)
    if not (piece and piece.fills(block)):
        piece = gathered(block, [name], [piece] if piece else [])
    return piece.arrays[name].reshape(block.shape)


def dataset(reader: Reader) -> "xarray.Dataset":
    import dask.array
    import xarray
    from dask.array.core import normalize_chunks

    store = reader.store
    layout, required = store.layout, store.was_finished()
    chunks = normalize_chunks(layout.chunk_shape, layout.shape)

    def lazy(name: str) -> Any:
        def block(block_id: Any = None) -> NDArray[Any]:
            return _block(reader, name, required, block_id)

        meta = np.empty((0, 0, 0), np.uint8 if name == STATUS else np.float64)
        return dask.array.map_blocks(block, chunks=chunks, dtype=meta.dtype, meta=meta)

    variables = {name: (DIMENSIONS, lazy(name)) for name in store.manifest.columns}
    attributes = {"title": store.manifest.study["title"]}
    constants = {name: ("case", values) for name, values in case_constants(store).items()}
    return xarray.Dataset(variables, {"case": list(store.manifest.cases), **constants}, attributes)
