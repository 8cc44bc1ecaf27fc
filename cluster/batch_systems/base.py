"""What every batch system offers. dask-jobqueue writes most of a job's header."""

import os
import re
import shutil
import signal
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from strewn.cluster.errors import SweepError
from strewn.tasks.errors import StudyError

_COMMAND_SECONDS = 120
_PASSING = re.compile(
    r"timed out|unable to (contact|send)|cannot connect|connection refused|commlib|not responding"
    r"|lsf is down|standby|temporarily|zero bytes|try again|submissions disabled",
    re.IGNORECASE,
)
_TOO_MANY = re.compile(
    r"(max|grp)submit|would exceed|maximum number of jobs|jobs are allowed|job threshold",
    re.IGNORECASE,
)

Done = subprocess.CompletedProcess[str]


@dataclass(frozen=True)
class JobSize:
    """What one job asks for."""

    cores: int
    memory: str
    seconds: int  # its walltime
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()  # added to the header
    skip_directives: tuple[str, ...] = ()  # header lines that contain any of these are left out

    @property
    def walltime(self) -> str:
        return f"{self.seconds // 3600:02}:{self.seconds // 60 % 60:02}:{self.seconds % 60:02}"

    def megabytes(self) -> int:
        from dask.utils import parse_bytes

        return int(-(-parse_bytes(self.memory) // 2**20))


class JobReport(NamedTuple):
    """What a batch system says of a job."""

    state: Literal["queued", "running", "ended"]
    obstacle: str = ""  # why it is queued, unless it only waits its turn
    seconds: float = 0  # for which it has run, where the system says
    cores: int = 0  # likewise


ENDED = JobReport("ended")


class RefusedError(SweepError):
    """A job was not taken, or no answer came."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.too_many = bool(_TOO_MANY.search(message))
        self.may_pass = self.too_many or bool(_PASSING.search(message))


@cache
def _jobqueue() -> Any:
    # Its import sets Ctrl-C to exit with 0, or fails for trying off the main thread.
    install, signal.signal = signal.signal, lambda *_: None
    try:
        return import_module("dask_jobqueue")
    except ImportError:
        raise StudyError(
            "a batch system needs Strewn's slurm extra: pip install '/path/to/strewn[slurm]'"
        ) from None
    finally:
        signal.signal = install


def number_of(job: str) -> str:
    """An id may go on to name a cluster or a server."""
    return re.split(r"\D", job)[0]


class BatchSystem(ABC):
    job_class: ClassVar[str]  # dask-jobqueue's
    prefix: ClassVar[str]  # of a header line
    submit_command: ClassVar[tuple[str, ...]]
    cancel_command: ClassVar[str]
    id_variable: ClassVar[str]  # which tells a job its own id
    id_pattern: ClassVar[str]  # finds the id in the answer to a submission
    unquotable: ClassVar[str] = '"\\\n'  # characters that a header cannot have in a path
    first_lines: ClassVar[tuple[str, ...]] = ()  # of a script, after its header
    unwanted_variables: ClassVar[tuple[str, ...]] = ()  # by how their names begin

    @property
    def present(self) -> bool:
        return shutil.which(self.submit_command[0]) is not None

    def own_job(self) -> str | None:
        """The id of the job that this process is in."""
        return os.environ.get(self.id_variable)

    @abstractmethod
    def header(self, size: JobSize, name: str, logs: Path) -> str: ...

    def driver_directives(self, notice: int) -> tuple[str, ...]:
        """Those that have it send SIGUSR1 `notice` seconds before the walltime, if it can."""
        return ()

    def _header(self, size: JobSize, more: Sequence[str], **options: object) -> str:
        module, _, job_class = self.job_class.partition(".")
        ours = [
            line
            for line in more
            if not any(skip in f"{self.prefix} {line}" for skip in size.skip_directives)
        ]
        usual = {"walltime": size.walltime, "job_directives_skip": list(size.skip_directives)}
        try:
            job = getattr(getattr(_jobqueue(), module), job_class)(
                cores=size.cores,
                processes=1,
                memory=size.memory,
                queue=size.queue,
                job_extra_directives=[*ours, *size.directives],
                **(usual | options),
            )
        except ValueError as error:
            raise StudyError(f"cannot write a job header: {error}") from None
        return str(job.job_header).strip()

    def _call(self, *command: str, script: str = "") -> Done:
        unwanted = self.unwanted_variables
        try:
            # Its own session, so that Ctrl-C cannot cut short the cancelling of jobs.
            return subprocess.run(
                command,
                input=script,
                capture_output=True,
                text=True,
                errors="replace",
                env={k: value for k, value in os.environ.items() if not k.startswith(unwanted)},
                timeout=_COMMAND_SECONDS,
                start_new_session=True,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return subprocess.CompletedProcess(command, 127, "", str(error))

    def _send(self, script: Path) -> Done:
        return self._call(*self.submit_command, script=script.read_text("utf-8"))

    def submit(self, script: Path) -> str:
        """The job's id."""
        done = self._send(script)
        if done.returncode or not (found := re.search(self.id_pattern, done.stdout, re.MULTILINE)):
            said = (done.stderr or done.stdout).strip()
            raise RefusedError(f"{self.submit_command[0]} refused the job: {said}")
        return found[1]

    def cancel(self, jobs: Sequence[str]) -> None:
        if jobs:
            self._call(self.cancel_command, *jobs)

    @abstractmethod
    def reports(self, jobs: Sequence[str], token: str = "") -> dict[str, JobReport]:
        """A job of which the system says nothing, as when it is down, is left out.

        With a sweep's `token`, a job that can be told to be another's counts as ended.
        """

    def jobs_of(self, script: Path) -> list[str]:
        """Those that are queued or running, if it can tell. An id may have been lost on its way."""
        return []

    def why_ending(self, job: str) -> Literal["requeued", "walltime"] | None:
        """Asked from within a job that has had SIGTERM."""
        return None
