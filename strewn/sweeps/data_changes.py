"""How a Python model's data files differ from those that a store's runs read."""

import glob
import logging
import os
import socket
from collections.abc import Iterator, Set
from pathlib import Path

from strewn.cluster.data_record import entries
from strewn.storage.store import CHECKPOINTS, COMMITS
from strewn.tasks.models.base import Model
from strewn.tasks.models.python.function_model import FunctionModel
from strewn.tasks.runs.digests import digest_of, stamp_of
from strewn.tasks.runs.file_uses import Did, FileUse, data_among, is_marker, matches

log = logging.getLogger(__name__)


def data_changes(location: str, model: Model) -> Iterator[str]:
    if not isinstance(model, FunctionModel):
        return
    recorded = list(entries(location))
    uses = {use for entry in recorded for use in entry.uses}
    made = {use.name for use in uses if use.did == Did.MADE}
    # Workers elsewhere may have disks that this host lacks. They check for themselves.
    local = {use for entry in recorded if entry.host == socket.gethostname() for use in entry.uses}
    folder, found = model.data.path, set()
    markers = set()
    for use in data_among(uses | model.own_files) & uses:
        digest = next(filter(None, map(digest_of, _places(use, folder))), None)
        if digest is None and use in local and use.name not in made:
            if is_marker(use.name):
                markers.add(use.label)
            else:
                found.add(f"model data {use.label} is missing")
        elif digest not in (None, use.digest):
            found.add(f"model data {use.label} has changed")
    added = dict(_added_files(uses | model.own_files, folder))
    found |= {f"model data {label} is new" for label, surely in added.items() if surely}
    if added and not found:
        log.warning(
            "%s is new among the files that the model chooses its data from. If it reads that, new "
            "runs may differ from earlier ones.",
            min(added),
        )
    here = {use for entry in recorded if entry.store == location for use in entry.uses}
    if not found and (edited := _edited_since(location, here & local, model.own_files)):
        log.warning(
            "%s has changed since this store's last runs. The model both reads and writes it, so "
            "it is not checked: if it holds data, new runs may differ from earlier ones. Keep data "
            "in a file that the model only reads.",
            min(edited),
        )
    if markers and not found:
        log.warning(
            "Earlier runs read %s, which is gone. If it held data, new runs may differ from them.",
            min(markers),
        )
    yield from sorted(found)


def _edited_since(location: str, uses: Set[FileUse], loading: Set[FileUse]) -> set[str]:
    """Files that runs both read and wrote, and that something has changed since the last."""
    written = {use.name for use in uses if use.did == Did.WROTE} - {use.name for use in loading}
    both = [use for use in uses if use.did == Did.READ and use.name in written]
    if not both:
        return set()
    saves = (path for each in (COMMITS, CHECKPOINTS) for path in Path(location, each).rglob("*"))
    last = max((stamp.modified for path in saves if (stamp := stamp_of(str(path)))), default=0)
    return {use.label for use in both if (now := stamp_of(use.path)) and 0 < last < now.modified}


def _added_files(uses: Set[FileUse], folder: str) -> Iterator[tuple[str, bool]]:
    """New files where the model lists its data, and whether it read all that it listed before."""
    listings: dict[FileUse, set[str]] = {}
    for use in uses:
        if use.did == Did.LISTED:
            listings.setdefault(use._replace(digest=""), set()).update(use.digest.split("/"))
    data = {use.path for use in data_among(uses)}
    own = {use.path for use in uses if use.did in (Did.WROTE, Did.REMOVED, Did.MADE)}
    for use, listed in listings.items():
        if any(matches(path, use.path) for path in own):
            continue  # the model adds files there itself
        read = {os.path.basename(path) for path in data if matches(path, use.path)}
        kinds = {os.path.splitext(name)[1] for name in read}
        now = (glob.glob(place, recursive=True) for place in _places(use, folder))
        for path in filter(os.path.isfile, next(filter(None, now), [])):
            name = os.path.basename(path)
            if name not in listed and os.path.splitext(name)[1] in kinds:
                yield os.path.relpath(path, folder), listed <= read


def _places(use: FileUse, folder: str) -> Iterator[str]:
    """Where the model would find the file now, likeliest first."""
    if use.name.startswith("./"):
        yield use.name
    yield os.path.normpath(os.path.join(folder, os.path.relpath(use.path, use.folder)))
    yield use.path
