"""The public `Result`: a store, seen from Python."""

import logging
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from strewn.analysis.collector import collector_paused
from strewn.display.wording import fitting, public
from strewn.storage.creation import holds_store, open_store
from strewn.storage.errors import StoreChanged, StoreError, StoreFailure
from strewn.storage.files import files_at, locate
from strewn.storage.heartbeat import Heartbeat
from strewn.storage.inner import load_note
from strewn.storage.manifest import Manifest
from strewn.storage.store import SweepStore

if TYPE_CHECKING:
    import xarray
    from distributed import Client

    from strewn.cluster.run_reader import Reader

log = logging.getLogger(__name__)

T = TypeVar("T")

_READS = 5  # of a store that changes meanwhile


def _steadily(read: Callable[[], T]) -> T:
    with fitting():
        for _ in range(_READS - 1):
            with suppress(StoreChanged):
                return read()
        return read()


class Result:
    """A sweep, finished or not. Nothing here runs or unpickles anything from the store.

    Once another sweep has replaced it in its store, reading raises `StoreError`.
    """

    def __init__(
        self,
        store: str,
        summary: dict[str, Any] | None = None,
        identity: str | None = None,
        window: Manifest | None = None,
    ) -> None:
        self._store, self._summary = store, summary
        self._identity = identity  # None until its store has first been read
        self._window = window  # if the sweep is only the first runs of its store

    def __repr__(self) -> str:
        return f"<Result in {self._store}>"

    @property
    def store(self) -> str:
        """The store's full path."""
        return self._store

    def _opened(self) -> SweepStore:
        store = open_store(self._store, self._identity)
        self._identity = store.manifest.identity
        return store

    def _reader(self, inputs: bool = True) -> "Reader":
        from strewn.analysis.runs import run_reader
        from strewn.cluster.run_reader import Window

        reader = run_reader(self._opened(), inputs)
        return Window.onto(reader, self._window) if self._window else reader

    def _replaced(self) -> bool:
        with suppress(StoreError, StoreFailure):
            return self._identity not in (None, open_store(self._store).manifest.identity)
        return False

    @public
    def summary(self, client: "Client | None" = None) -> dict[str, Any]:
        """The statistics, as `--json` prints them. Damaged chunks are named and left out.

        A result from `run` or `resume` gives that call's summary. One from `open` reads the store
        as it is now, on `client` or else on local threads.
        """
        if self._summary is not None:
            with collector_paused(len(self._summary["cases"])):
                summary = dict(pickle.loads(pickle.dumps(self._summary)))  # quicker than deepcopy
            if self._replaced():
                log.warning(
                    warning := f"{self._store} was replaced: these are the statistics of the "
                    "earlier sweep, whose runs are gone."
                )
                summary["warnings"].append(warning)
            return summary
        from strewn.analysis.summary import summarise
        from strewn.cluster.survey import surveyed

        def read() -> dict[str, Any]:
            with surveyed(self._reader(inputs=False), client) as (graph, survey):
                return summarise(graph, survey)

        return _steadily(read)

    @public
    def status(self) -> dict[str, Any]:
        """Progress and state. It reads records but no values, so it is quick."""
        from strewn.analysis.status import status

        return status(self._store, self._identity)

    @public
    def cancel(self) -> bool:
        """Stop the sweep's driver and its jobs, leaving it resumable. False if none was running."""
        from strewn.detached.cancelling import cancel

        if self._replaced():
            self._opened()  # which says so: that driver is another sweep's
        return cancel(self._store)

    @public
    def verify(self, client: "Client | None" = None) -> dict[str, Any]:
        """Check every stored value. "ok" is false, and "damaged" names files, if any is wrong."""
        from strewn.analysis.runs import run_reader
        from strewn.analysis.verification import verification
        from strewn.cluster.survey import surveyed

        def read() -> dict[str, Any]:
            with surveyed(run_reader(self._opened(), inputs=False), client) as (_, survey):
                return verification(survey)

        return _steadily(read)

    @public
    def to_xarray(self) -> "xarray.Dataset":
        """Every run, loaded lazily. Runs not yet made are NaN, and a damaged chunk raises."""
        from strewn.analysis.runs import dataset

        return dataset(self._reader())

    @public
    def export(self, path: str | os.PathLike[str], client: "Client | None" = None) -> int:
        """Write the runs as .csv or .parquet, or the footprints as .geojson or .kml.

        Returns the number of rows or features. It replaces only an earlier export.
        """
        from strewn.analysis.export import export

        return _steadily(lambda: export(self._reader(), Path(path).expanduser(), client))

    @public
    def report(
        self,
        path: str | os.PathLike[str],
        client: "Client | None" = None,
        *,
        case: str | None = None,
    ) -> dict[str, Any]:
        """Write one self-contained HTML page, and return the summary that it shows.

        Of several cases, `case` is shown in detail; by default, the one with the highest risk.
        """
        from strewn.analysis.output_files import replacing
        from strewn.report.page import report_html

        def read(location: str) -> "Reader":
            return (self if location == self._store else Result(location))._reader()

        with replacing(Path(path).expanduser(), ".html") as temporary:
            page, summary = _steadily(lambda: report_html(self._store, read, case, client))
            temporary.write_text(page, "utf-8", errors="replace")
        return summary

    def _repr_html_(self) -> str | None:
        """A notebook shows the summary, unless getting it would mean a long wait."""
        if self._summary is None and not (
            holds_store(self._store) and self.status()["done"] <= 10**7
        ):
            return None
        from strewn.report.page import summary_html

        return summary_html(self.summary())


def open(store: str | os.PathLike[str]) -> Result:
    """An existing store, for reading."""
    location = locate(store)
    notes = (load_note(location, kind) for kind in ("request", "compare", "optimize"))
    if not holds_store(location) and any(notes):
        return Result(location)
    identity, beat = open_store(location).manifest.identity, Heartbeat.read(files_at(location))
    # A driver that is at work may be about to replace it, and be what the caller is to follow.
    return Result(location, identity=None if beat and beat.alive else identity)
