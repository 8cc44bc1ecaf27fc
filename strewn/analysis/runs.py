"""The stored runs themselves: committed values only, checked as they are read."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from strewn.cluster.run_reader import RunReader
from strewn.storage.arrays import Arrays
from strewn.storage.errors import DamagedChunk
from strewn.storage.layout import DIMENSIONS
from strewn.storage.manifest import NOT_RUN, STATUS
from strewn.storage.store import SweepStore
from strewn.study.sampling import stored_sampler

if TYPE_CHECKING:
    import xarray


def run_reader(store: SweepStore) -> RunReader:
    if not store.manifest.outputs_only:
        return RunReader(store, None)
    return RunReader(store, stored_sampler(store.manifest))


def _read(reader: RunReader, chunk: int, required: bool, names: list[str] | None) -> Arrays | None:
    store = reader.store
    try:
        commit = store.find_commit(chunk, required)
        return reader.read(commit, names) if commit else None
    except DamagedChunk as damage:
        raise DamagedChunk(
            f"{store.location} is damaged: {damage}. `strewn resume` computes it again"
        ) from None


def chunk_tables(store: SweepStore) -> Iterator[Arrays]:
    """Each finished chunk as columns: its runs' coordinates, then the arrays."""
    required, reader = store.was_finished(), run_reader(store)
    for chunk in range(store.layout.chunks) if required else sorted(store.committed()):
        if arrays := _read(reader, chunk, required, None):
            axes = [np.arange(axis.start, axis.stop) for axis in store.layout.region(chunk)]
            grids = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
            yield dict(zip(DIMENSIONS, grids, strict=True)) | arrays


def case_constants(store: SweepStore) -> Arrays:
    """The constants that the cases set, which have no array of their own."""
    columns = store.manifest.study.get("cases", {}).get("columns", {})
    names = [name for name in columns if "." not in name and name not in store.manifest.inputs]
    return {name: np.array(columns[name], np.float64) for name in names}


def _block(reader: RunReader, name: str, required: bool, block_id: Any) -> NDArray[Any]:
    chunk = reader.store.layout.number(block_id)
    extent = reader.store.layout.extent(chunk)
    if arrays := _read(reader, chunk, required, [name]):
        return arrays[name].reshape(extent)
    return np.full(extent, NOT_RUN, np.uint8) if name == STATUS else np.full(extent, np.nan)


def dataset(store: SweepStore) -> "xarray.Dataset":
    import dask.array
    import xarray
    from dask.array.core import normalize_chunks

    layout, required, reader = store.layout, store.was_finished(), run_reader(store)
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
