"""Talking to Slurm, PBS, SGE and LSF. dask-jobqueue writes the job headers."""

import re
import shutil
import signal
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from strewn.cluster.errors import SweepError
from strewn.tasks.errors import StudyError

# dask-jobqueue makes the log folder, even for a dry run, so it is given one that exists.
_ANY_FOLDER = "/./././."


@dataclass(frozen=True)
class JobSize:
    """What one job asks for."""

    cores: int
    memory: str
    walltime: str
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()  # added to the header
    skip_directives: tuple[str, ...] = ()  # header lines that contain any of these are left out


def _call(command: Sequence[str], script: str | None = None) -> subprocess.CompletedProcess[str]:
    try:
        # Its own session, so that Ctrl-C cannot cut short the cancelling of jobs.
        return subprocess.run(
            command,
            input=script or "",
            capture_output=True,
            text=True,
            timeout=120,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))


@cache
def _jobqueue() -> Any:
    # Its import sets Ctrl-C to exit with 0, or fails for trying off the main thread.
    install, signal.signal = signal.signal, lambda *_: None
    try:
        return import_module("dask_jobqueue")
    except ImportError:
        raise StudyError("a batch system needs Strewn's slurm extra (dask-jobqueue)") from None
    finally:
        signal.signal = install


@dataclass(frozen=True)
class BatchSystem:
    job_class: str
    submit_command: tuple[str, ...]  # reads the script on standard input
    cancel_command: str
    query_command: str
    account_key: str = "project"

    @property
    def present(self) -> bool:
        return shutil.which(self.submit_command[0]) is not None

    def header(self, size: JobSize, name: str, logs: Path) -> str:
        module, _, job_class = self.job_class.partition(".")
        options: dict[str, object] = {self.account_key: size.account}
        jobqueue = _jobqueue()
        options |= {"use_stdin": True} if module == "lsf" else {}
        try:
            job = getattr(getattr(jobqueue, module), job_class)(
                cores=size.cores,
                processes=1,
                memory=size.memory,
                walltime=size.walltime,
                queue=size.queue,
                job_name=name,
                log_directory=_ANY_FOLDER,
                job_extra_directives=list(size.directives),
                job_directives_skip=list(size.skip_directives),
                **options,
            )
        except ValueError as error:
            raise StudyError(f"cannot write a job header: {error}") from None
        return str(job.job_header).strip().replace(_ANY_FOLDER, str(logs))

    def submit(self, script: str) -> str:
        done = _call(self.submit_command, script)
        if done.returncode or not (found := re.search(r"\d+", done.stdout)):
            raise SweepError(f"{self.submit_command[0]} refused the job: {done.stderr.strip()}")
        return found[0]

    def cancel(self, jobs: Sequence[str], name: str) -> None:
        if jobs := [job for job in jobs if job.isdigit()]:
            _call([self.cancel_command, *jobs])

    def active(self, jobs: Sequence[str], name: str) -> set[str] | None:
        """Those that are queued or running. None if the system does not answer."""
        answers = {job: _call([*self.query_command.split(), job]) for job in jobs if job.isdigit()}
        ended = re.compile(r"\b(DONE|EXIT)\b|not found")
        return {
            job
            for job, done in answers.items()
            if not done.returncode and not ended.search(done.stdout + done.stderr)
        }


class Slurm(BatchSystem):
    """Jobs are found by their unique name, since ids repeat from one cluster to the next."""

    def cancel(self, jobs: Sequence[str], name: str) -> None:
        _call([self.cancel_command, f"--name={name}"])

    def active(self, jobs: Sequence[str], name: str) -> set[str] | None:
        done = _call([self.query_command, "--noheader", "--format=%i", f"--name={name}"])
        return None if done.returncode else set(done.stdout.split())


BATCH_SYSTEMS = {
    "slurm": Slurm("slurm.SLURMJob", ("sbatch", "--parsable"), "scancel", "squeue", "account"),
    "pbs": BatchSystem("pbs.PBSJob", ("qsub",), "qdel", "qstat", "account"),
    "sge": BatchSystem("sge.SGEJob", ("qsub", "-terse"), "qdel", "qstat -j"),
    "lsf": BatchSystem("lsf.LSFJob", ("bsub",), "bkill", "bjobs"),
}


def job_name(role: str, token: str) -> str:
    return f"strewn-{role}-{token}"
