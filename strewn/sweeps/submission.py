"""Leaves a sweep to a driver of its own: a process, or a batch job."""

import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from strewn.cluster.backends.base import Backend
from strewn.cluster.backends.batch import DEFAULT_FOLDER, BatchJobs, private_folder
from strewn.cluster.backends.existing import GivenClient, Scheduler
from strewn.cluster.batch_systems import job_name
from strewn.cluster.errors import SweepError
from strewn.cluster.lease import new_token
from strewn.results.status import driver_alive
from strewn.storage.errors import StoreError
from strewn.storage.heartbeat import Heartbeat, ProcessId
from strewn.storage.locations import files_at
from strewn.study.study import Study
from strewn.sweeps.admission import FirstSize
from strewn.sweeps.sweep import Options, locked_sweep
from strewn.tasks.errors import StudyError

_DRIVER = "strewn.cli.driver"
_UNATTENDED_WAIT = 3600  # nobody is there to run it again, so sit out a long outage


@dataclass(frozen=True)
class Submission:
    """All that the driver needs. It is pickled into a private folder, never into the store."""

    study: Study
    location: str
    options: Options
    backend: Backend


def detach(
    study: Study, location: str, backend: Backend, options: Options, first_size: FirstSize
) -> None:
    token = new_token()
    if isinstance(backend, GivenClient):
        raise StudyError("a Dask client cannot be handed on; give its scheduler's address")
    if isinstance(backend, Scheduler):
        with backend.connect():  # a wrong address is better found now than tomorrow
            backend = replace(backend, wait=backend.wait or _UNATTENDED_WAIT)
    if isinstance(backend, BatchJobs):
        backend.check_present()
    files = files_at(location)
    with locked_sweep(study, location, options, first_size) as sweep:
        if (
            (earlier := Heartbeat.read(files))
            and earlier.state == "queued"
            and driver_alive(earlier)
        ):
            raise StoreError(f"a driver for {location} is queued already; `strewn cancel` stops it")
        sweep.announce()
        parent = (
            backend.folder if isinstance(backend, BatchJobs) else Path(DEFAULT_FOLDER).expanduser()
        )
        folder = private_folder(parent, token)
        submission = Submission(study, location, replace(options, token=token), backend)
        (folder / "submission.pickle").write_bytes(pickle.dumps(submission))
        beat = Heartbeat(token, "queued", total=sweep.study.sampler.total)
        launch(backend, folder, beat).write(files)


def driver_script(batch: BatchJobs, folder: Path, token: str) -> str:
    size = batch.driver
    if batch.kind == "slurm":
        # Requeued if its node fails, and warned before its walltime so that it can hand over.
        size = replace(size, directives=("--requeue", "--signal=B:USR1@60", *size.directives))
    return batch.script(size, job_name("driver", token), folder, [_DRIVER, str(folder)])


def launch(backend: Backend, folder: Path, beat: Heartbeat) -> Heartbeat:
    if isinstance(backend, BatchJobs):
        job = backend.system.submit(driver_script(backend, folder, beat.token))
        return replace(beat, state="queued", process=None, batch=backend.kind, job=job)
    try:
        with (folder / "driver.log").open("ab") as log:
            command = [sys.executable, "-P", "-m", _DRIVER, str(folder)]
            driver = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
    except OSError as error:
        raise SweepError(f"cannot start the driver: {error}") from None
    beat = replace(beat, process=ProcessId.of(driver.pid))
    driver.returncode = 0  # it is meant to outlive this object, so do not warn of that
    return beat


def dry_run(backend: Backend, detached: bool) -> str:
    """The scripts that would be submitted."""
    if detached and isinstance(backend, BatchJobs):
        script = driver_script(backend, backend.folder / "TOKEN", "TOKEN")
        return f"# The driver's job:\n{script}\n{backend.describe()}"
    return backend.describe()
