"""How a Python model's data files differ from those that a store's runs read."""

import logging
import os
import socket
from collections.abc import Iterator

from strewn.cluster.data_record import entries
from strewn.tasks.digests import digest_of
from strewn.tasks.file_uses import Did, FileUse, data_among, is_marker
from strewn.tasks.models.base import Model
from strewn.tasks.models.python.function_model import FunctionModel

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
    if markers and not found:
        log.warning(
            "Earlier runs read %s, which is gone. If it held data, new runs may differ from them.",
            min(markers),
        )
    yield from sorted(found)


def _places(use: FileUse, folder: str) -> Iterator[str]:
    """Where the model would find the file now, likeliest first."""
    if use.name.startswith("./"):
        yield use.name
    yield os.path.normpath(os.path.join(folder, os.path.relpath(use.path, use.folder)))
    yield use.path
