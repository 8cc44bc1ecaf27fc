"""The public calls that run a model. Their warnings also go to the "strewn" logger."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

from strewn.api.result import Result
from strewn.cluster.backends.base import Backend
from strewn.cluster.backends.local import Local
from strewn.methods.base import Method
from strewn.methods.check import preview
from strewn.methods.compare import Compare
from strewn.methods.optimize.method import Optimize
from strewn.methods.precision import Finished, ToPrecision, at_first_size
from strewn.methods.rare.event import Event
from strewn.methods.rare.method import Rare
from strewn.render.passages import Passage
from strewn.render.progress import progress_display
from strewn.render.streams import unbreakable_pipes
from strewn.render.text.commands import check_passages
from strewn.render.text.methods import comparison_passages, optimum_line, optimum_passages
from strewn.render.text.rare import rare_line, rare_passages
from strewn.results.rare import RareResult, StoredSearch
from strewn.storage.locations import locate
from strewn.study.study import Study
from strewn.sweeps.clusters import ClientOrAddress, ClusterFile, choose_backend
from strewn.sweeps.runner import Runner
from strewn.sweeps.submission import Submission, detach
from strewn.sweeps.sweep import Options, stored_study
from strewn.tasks.arrays import Json
from strewn.tasks.models.python.session import POOL

R = TypeVar("R")


class _Tabled(dict[str, Any]):
    """A result's JSON, which a notebook shows as tables."""

    def __init__(self, data: Json, passages: Sequence[Passage], title: str = "") -> None:
        super().__init__(data)
        self._passages, self._title = passages, title

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _repr_html_(self) -> str:
        from strewn.render.report.page import notebook_html

        return notebook_html(self._title, self._passages, "", self.get("warnings", ()))


def _temporary_store() -> str:
    """It lasts as long as this process, since a lazy dataset may outlive its `Result`."""
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="strewn-"), ignore_errors=True)
    return os.path.join(folder, "sweep.zarr")


def carry_out(
    method: Method[R],
    study: Study,
    store: str | os.PathLike[str],
    backend: Backend,
    options: Options,
    progress: bool = True,
) -> R:
    """A method's typed result."""
    location = locate(store)
    if not isinstance(study, Study):
        raise TypeError("expected a Study; read a file with strewn.Study.from_file(path)")
    users_model = study.experiment.model.outputs is None  # which may be slow, and may print
    if isinstance(backend, Local) and users_model:
        backend = replace(backend, dashboard=progress)
    with unbreakable_pipes() if progress or users_model else nullcontext(False) as replaced:
        if replaced:
            POOL.close_idle()
        display = progress_display(progress)
        with Runner(study, method.name, location, backend, options, display) as runner:
            return method.run(study, runner)


def resumed(
    store: str | os.PathLike[str], backend: Backend, retry_failed: bool, progress: bool = True
) -> Finished | RareResult:
    search = StoredSearch.meant_by(location := locate(store))
    study, chunk_size = stored_study(search.location if search else location)
    options = Options(chunk_size, retry_failed=retry_failed)
    if search:
        return carry_out(Rare(), study, search.outer, backend, options, progress)
    return carry_out(ToPrecision(), study, store, backend, options, progress)


def detached(study: Study, location: str, backend: Backend, options: Options, rare: bool) -> str:
    """Gives the store to follow it by."""
    tables = study.tables
    job = Submission(
        study, location, options, backend, rare or bool(tables.rare and tables.lacks_runs)
    )
    if job.rare:
        Event.of(study)  # a mistake is better found now than by the driver
    detach(job, at_first_size)
    return location if StoredSearch.meant_by(location) else job.watched


def check(study: Study) -> Json:
    """Describe each input, and make one run at their means. No cluster starts.

    Of several cases it shows the first. A Python or command model makes a few more runs, to see
    that it reads numbers of full length and, in Python, that it repeats itself.

    Parameters
    ----------
    study : the study to check.

    Examples
    --------
    >>> strewn.check(strewn.Study.from_file("beam.toml"))["nominal"]
    {'outputs': {'moment': 4.0}, 'error': None}
    """
    return _Tabled((found := preview(study)).to_dict(), check_passages(found))


def run(
    study: Study,
    store: str | os.PathLike[str] | None = None,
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

    Parameters
    ----------
    study : the study. With more runs or replicates than its store has, it extends that.
    store : a folder, or s3://BUCKET/NAME. The default is a temporary one, which goes at exit.
    client : a Dask client, which is left open, or a scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    chunk_size : runs in a chunk of a new store. The default goes by their cost.
    overwrite : replace the store's runs, in place of refusing another study's store.
    retry_failed : make the failed runs again.
    progress : show progress on standard error.

    Examples
    --------
    >>> result = strewn.run(strewn.Study.from_file("beam.toml"), workers=1)
    >>> round(result.summary()["cases"][0]["outputs"]["moment"]["mean"], 2)
    4.0
    """
    options = Options.checked(chunk_size, overwrite, retry_failed)
    backend = choose_backend(client, workers, cluster)
    store = _temporary_store() if store is None else store
    return Result(*carry_out(ToPrecision(), study, store, backend, options, progress))


def resume(
    store: str | os.PathLike[str],
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    retry_failed: bool = False,
    progress: bool = False,
) -> Result:
    """Finish a sweep from its store alone. This runs the model's source that the store holds.

    Parameters
    ----------
    store : a folder, or s3://BUCKET/NAME.
    client : a Dask client, which is left open, or a scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    retry_failed : make the failed runs again.
    progress : show progress on standard error.

    Examples
    --------
    >>> strewn.resume("beam.zarr").summary()["state"]
    'complete'
    """
    backend = choose_backend(client, workers, cluster)
    found = resumed(store, backend, retry_failed, progress)
    return Result(locate(store)) if isinstance(found, RareResult) else Result(*found)


def submit(
    study: Study,
    store: str | os.PathLike[str],
    scheduler: str | None = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    rare: bool = False,
) -> Result:
    """As `run`, but the driver is a process or batch job of its own, and this returns at once.

    Parameters
    ----------
    study : the study.
    store : a folder, or s3://BUCKET/NAME.
    scheduler : a running Dask scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    chunk_size : runs in a chunk of a new store. The default goes by their cost.
    overwrite : replace the store's runs, in place of refusing another study's store.
    retry_failed : make the failed runs again.
    rare : do what `rare` does. That is the default for a study with [rare] and no runs in [design].

    Examples
    --------
    >>> import time
    >>> result = strewn.submit(strewn.Study.from_file("beam.toml"), "later.zarr", workers=1)
    >>> while result.status()["state"] == "running":
    ...     time.sleep(0.2)
    >>> result.summary()["done"]
    1000
    """
    backend, location = choose_backend(scheduler, workers, cluster), locate(store)
    options = Options.checked(chunk_size, overwrite, retry_failed)
    return Result(detached(study, location, backend, options, rare))


def compare(
    study: Study,
    methods: Sequence[str],
    store: str | os.PathLike[str] | None = None,
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Json:
    """Run a study under several designs, and set the results side by side.

    Parameters
    ----------
    study : the study.
    methods : the designs' names.
    store : a folder, or s3://BUCKET/NAME. Each design gets one inside it, as `compare.lhs`.
    client : a Dask client, which is left open, or a scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    chunk_size : runs in a chunk of a new store. The default goes by their cost.
    overwrite : replace the store's runs, in place of refusing another study's store.
    progress : show progress on standard error.

    Examples
    --------
    >>> study = strewn.Study.from_file("beam.toml")
    >>> found = strewn.compare(study, ["famm", "lhs"], "both.zarr")
    >>> found["reference"], found["methods"]["famm"]["runs"]
    ('lhs', 6)
    """
    backend, options = (
        choose_backend(client, workers, cluster),
        Options.checked(chunk_size, overwrite),
    )
    store = _temporary_store() if store is None else store
    found = carry_out(Compare(methods), study, store, backend, options, progress)
    return _Tabled(found.to_dict(), comparison_passages(found), found.title)


def optimize(
    study: Study,
    store: str | os.PathLike[str] | None = None,
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Json:
    """Find the inputs' means that minimise the study's objective while its limits hold.

    The search uses the study's design, and sampling then checks and corrects it. An infeasible
    problem raises `SweepError`.

    Parameters
    ----------
    study : one with an [optimize] table.
    store : a folder, or s3://BUCKET/NAME. It keeps every sweep, so a second call resumes.
    client : a Dask client, which is left open, or a scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    chunk_size : runs in a chunk of a new store. The default goes by their cost.
    overwrite : replace the store's runs, in place of refusing another study's store.
    progress : show progress on standard error.

    Examples
    --------
    >>> study = strewn.Study(
    ...     inputs={"size": {"dist": "normal", "mean": 5, "std": 0.1}},
    ...     outputs={"margin": "size - 2"},
    ...     limits={"margin": {"min": 0, "reliability": 0.9772}},
    ...     design={"method": "famm"},
    ...     optimize={"minimize": "size", "bounds": {"size": [1, 9]}},
    ... )
    >>> round(strewn.optimize(study, "best.zarr")["design"]["size"], 2)
    2.2
    """
    backend, options = (
        choose_backend(client, workers, cluster),
        Options.checked(chunk_size, overwrite),
    )
    store = _temporary_store() if store is None else store
    found = carry_out(Optimize(), study, store, backend, options, progress)
    return _Tabled(found.to_dict(), [optimum_line(found), *optimum_passages(found)], found.title)


def rare(
    study: Study,
    store: str | os.PathLike[str] | None = None,
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    progress: bool = False,
) -> Json:
    """Find the probability that a limit is broken, or an area hit, however small it is.

    Parameters
    ----------
    study : one with [limits] or a [rare] table. Of its [design], only the seed counts.
    store : a folder, or s3://BUCKET/NAME. It keeps every run, so a second call resumes or extends.
    client : a Dask client, which is left open, or a scheduler's address.
    workers : how many local workers to start. The default is one for each core.
    cluster : the path of a cluster file. Give at most one of these three.
    chunk_size : the most runs in a task. The default shares each batch among the workers.
    overwrite : replace the store's runs, in place of refusing another model's store.
    retry_failed : make the failed runs again.
    progress : show progress on standard error.

    Examples
    --------
    >>> study = strewn.Study(
    ...     inputs={"load": {"dist": "normal", "mean": 10, "std": 2}},
    ...     outputs={"margin": "20 - load"},
    ...     limits={"margin": {"min": 0}},
    ... )
    >>> found = strewn.rare(study)
    >>> round(found["reliability_index"], 1), round(found["design_points"][0]["inputs"]["load"])
    (5.0, 20)
    """
    options = Options.checked(chunk_size, overwrite, retry_failed)
    backend = choose_backend(client, workers, cluster)
    store = _temporary_store() if store is None else store
    found = carry_out(Rare(), study, store, backend, options, progress)
    return _Tabled(found.to_dict(), [rare_line(found), *rare_passages(found)], found.title)
