"""Whether a study may go into a store. These checks need no cluster, and write nothing."""

import logging
import platform
from collections.abc import Callable
from importlib.metadata import version

from strewn import __version__
from strewn.cluster.chunk_size import asked_layout, largest_size
from strewn.storage.errors import StoreError
from strewn.storage.layout import Layout, Shape
from strewn.storage.space import check_room, occupied
from strewn.storage.store import SweepStore
from strewn.study.fields import located
from strewn.study.sampling import stored_record
from strewn.study.study import Study, as_recorded
from strewn.study.wiring import check_analyses
from strewn.sweeps.differences import differences
from strewn.sweeps.resizing import size_problems, size_to_start_from

log = logging.getLogger(__name__)

FirstSize = Callable[[Study, Shape | None], Study]  # given the size of its store, if it has one
_NUMERICAL = ("numpy", "scipy", "numba")


def library_versions() -> dict[str, str]:
    found = {name: version(name) for name in (*_NUMERICAL, "zarr", "dask", "distributed")}
    return {"strewn": __version__, "python": platform.python_version(), **found}


def check_fits(study: Study, location: str, layout: Layout, outputs: int) -> None:
    """For a new store, in place of any that is there."""
    sampler = study.sampler
    inputs = 0 if study.tables.design.outputs_only else len(sampler.random_names)
    arrays = inputs + outputs + sampler.design.weighted
    check_room(location, layout, arrays, layout.chunks, occupied(location))


def check_creatable(study: Study, location: str, chunk_size: int | None) -> None:
    sampler, known = study.sampler, study.experiment.model.outputs
    # A user's model has outputs that are unknown as yet, but at least one.
    outputs = (1 if known is None else len(known)) + len(study.tables.outputs)
    held = len(sampler.names) + outputs
    check_fits(
        study,
        location,
        asked_layout(sampler.shape, held, chunk_size or largest_size(held)),
        outputs,
    )


def refuse_if_any(location: str, found: list[str]) -> None:
    if found:
        raise StoreError(
            f"{location} holds a different study:\n"
            + "".join(f"  {line}\n" for line in found)
            + "Choose another --store, or replace this one with --overwrite"
        )


def admitted(store: SweepStore, study: Study, first_size: FirstSize) -> Study:
    """The study as it goes into this store: with its design's record, and at its first size."""
    record = stored_record(store.manifest)  # first, since a newer release's study is sure to differ
    refuse_if_any(store.location, differences(store, study))
    study = as_recorded(study, record)
    study = first_size(study, size_to_start_from(store, study))
    refuse_if_any(store.location, list(size_problems(store, study)))
    return study


def check_resumable(store: SweepStore, study: Study, chunk_size: int | None) -> None:
    manifest, shape = store.manifest, study.sampler.shape
    with located(study.file):
        check_analyses(study.tables, manifest.outputs)
    layout, arrays = Layout(shape, store.layout.chunk_shape), len(manifest.names) - 1
    missing = layout.chunks - len(store.committed())
    if shape != store.layout.shape and manifest.seconds_per_run:  # it may be cut into larger chunks
        layout = Layout.packing(shape, largest_size(arrays))
        missing = layout.chunks - store.layout.runs // layout.chunk_size
    missing = max(missing, 0)
    check_room(store.location, layout, arrays, missing)
    if (
        chunk_size
        and Layout.packing(store.layout.shape, chunk_size) != store.layout
        and chunk_size != store.layout.chunk_size
    ):
        log.warning("The store keeps its own chunk size of %d.", store.layout.chunk_size)
    versions = library_versions()
    if missing and (changed := [k for k in _NUMERICAL if manifest.versions[k] != versions[k]]):
        log.warning(
            "The store was begun with other versions of %s, so new runs may differ from theirs "
            "in the last digits.",
            ", ".join(changed),
        )
