"""The public `run` and `resume`."""

import logging
import os

from strewn.cluster.backends.base import Backend
from strewn.clusters import ClientOrAddress, ClusterFile, choose_backend
from strewn.result import Result
from strewn.runner import Runner, checked_options
from strewn.storage.creation import holds_store, open_store
from strewn.storage.files import locate
from strewn.storage.inner import load_note
from strewn.study.fields import located, validated
from strewn.study.model import build_model, stored_source
from strewn.study.sampling import stored_record
from strewn.study.schema import Tables
from strewn.study.study import Study
from strewn.target import Options

log = logging.getLogger(__name__)


def run(
    study: Study,
    store: str | os.PathLike[str],
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    progress: bool = False,
) -> Result:
    """Run a study into a store, or compute what an existing store of that study still lacks.

    `client` is a Dask client or a scheduler's address, and `cluster` a cluster file. With neither,
    a LocalCluster of `workers` runs it. The summary's warnings also go to the "strewn" logger.
    """
    options = checked_options(chunk_size, overwrite, retry_failed)
    return run_on(choose_backend(client, workers, cluster), study, locate(store), options, progress)


def resume(
    store: str | os.PathLike[str],
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    retry_failed: bool = False,
    progress: bool = False,
) -> Result:
    """Finish a sweep from its store alone. This runs the model's source that the store holds."""
    backend, location = choose_backend(client, workers, cluster), locate(store)
    study, chunk_size = stored_study(location)
    return run_on(backend, study, location, Options(chunk_size, False, retry_failed), progress)


def run_on(
    backend: Backend, study: Study, location: str, options: Options, progress: bool
) -> Result:
    with Runner(study, backend, progress) as runner:
        summary = runner.sweep(target := runner.target(study, location, options))
        for warning in summary["warnings"]:
            log.warning("%s", warning)
    assert target.existing
    return Result(location, summary, target.existing.manifest.identity, target.window)


def stored_study(location: str) -> tuple[Study, int | None]:
    """With the chunk size that was asked for, if the store has yet to be made."""
    request = None if holds_store(location) else load_note(location, "request")
    record = None
    if request is None:
        manifest = open_store(location).manifest
        record = stored_record(manifest)
        request = {"study": manifest.study, "model": manifest.model, "chunk_size": None}
    with located(location):
        tables = validated(Tables, request["study"])
        model = build_model(tables, stored_source(request["model"], location))
        return Study._of(tables, model, location, record), request["chunk_size"]
