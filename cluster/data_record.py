"""A store's record of the files that its model's runs have used. It only ever grows.

Runs are checked against it before they are saved, so that one store never holds two models.
"""

import os
import socket
import time
import uuid
from collections.abc import Iterable, Iterator, Set
from functools import lru_cache
from typing import NamedTuple

from strewn.cluster.errors import SweepError
from strewn.storage.locations import files_at, is_remote
from strewn.storage.records import Records, seal, unseal
from strewn.storage.store import FILES
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.runs.file_uses import Did, FileUse, Span, conflict, work_files
from strewn.tasks.runs.outcome import Outcome

# A file that looks changed may be a cache, whose writer has yet to say so.
_PATIENCE_SECONDS = 4
_FOUND_LATE = (
    "The model's programs share {}, and runs that were made side by side before this was found may "
    "have each other's results. Give each run a folder of its own (tempfile.TemporaryDirectory), "
    "and start a new store."
)


class FileRecord(NamedTuple):
    host: str
    store: str  # where it was then
    uses: frozenset[FileUse]


@lru_cache(maxsize=1 << 14)
def _entry(location: str, name: str) -> FileRecord:
    """No name is used twice. KeyError, which is not cached, if it is gone or damaged."""
    body = unseal(files_at(location).get(f"{FILES}/{name}") or b"") or {}
    uses = (
        FileUse(name, Did(did), path, folder, digest, span and Span(*span))
        for name, did, path, folder, digest, span in body["uses"]
    )
    return FileRecord(body["host"], body["store"], frozenset(uses))


def entries(location: str, driver: str = "json") -> Iterator[FileRecord]:
    """With the claims of one driver's workers. Those of a driver that was killed mean nothing."""
    for name in files_at(location).children(FILES):
        if name.endswith((".json", f".{driver}")):
            try:
                yield _entry(location, name)
            except KeyError:
                continue


def _uses(location: str, driver: str = "json") -> set[FileUse]:
    return {use for entry in entries(location, driver) for use in entry.uses}


def known_work_files(experiment: Experiment, store: Records) -> set[FileUse]:
    """What a chunk's runs should know before they start."""
    return work_files(_uses(store.location)) if experiment.model.watches_files else set()


def record_files(store: Records, outcome: Outcome) -> None:
    """Call this before saving any of the outcome's runs. It raises if they do not belong."""
    if not outcome.files:
        return
    if shared := {use.label for use in outcome.files if use.did == Did.SHARED}:
        shared -= {use.label for use in _uses(store.location) if use.did == Did.SHARED}
        outcome.notes |= {_FOUND_LATE.format(label) for label in shared}
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while problem := _try_recording(store, outcome.files):
        if time.monotonic() > deadline:
            raise SweepError(problem)
        time.sleep(0.5)


def start_record(store: Records, uses: Set[FileUse]) -> None:
    store.files.delete_folder(FILES)
    if lasting := _lasting(uses):
        _write(store, lasting, ".json")


def _lasting(uses: Iterable[FileUse]) -> set[FileUse]:
    """A file may be supplied later, for the runs that failed without it."""
    return {use for use in uses if use.did not in (Did.MISSED, Did.REUSED, Did.STIRRED)}


def _try_recording(store: Records, uses: Set[FileUse]) -> str | None:
    known = _uses(store.location)
    if (problem := conflict(uses - known, known)) or not (new := _lasting(uses - known)):
        return problem
    store.check_driver()
    # Workers that come at once each make a claim before they look, so one must see the other's.
    claim = _write(store, new, f".{store.token}")
    try:
        if not (problem := conflict(new, _uses(store.location, store.token))):
            _write(store, new, ".json")
    finally:
        store.files.delete(claim)
    return problem


def _write(store: Records, uses: Iterable[FileUse], suffix: str) -> str:
    key = f"{FILES}/{uuid.uuid4().hex}{suffix}"
    listed = sorted(uses, key=lambda use: use[:5])
    body = {"host": socket.gethostname(), "store": store.location, "uses": listed}
    store.files.put(key, seal(body))
    return key


def model_folders(location: str) -> Iterator[str]:
    """Where the model's folder may be: moved or copied together with the store, or where it was."""
    places = sorted(
        {(use.folder, entry.store) for entry in entries(location) for use in entry.uses}
    )
    for folder, store in places:
        if not (is_remote(location) or is_remote(store)):
            yield os.path.normpath(os.path.join(location, os.path.relpath(folder, store)))
    yield from (folder for folder, _ in places)
