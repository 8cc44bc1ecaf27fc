"""Workers as batch jobs, which report to a scheduler in the driver's own process."""

import ipaddress
import logging
import shlex
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from strewn.cluster.backends.base import Backend, Connection
from strewn.cluster.backends.local import own_scheduler
from strewn.cluster.batch_systems import BATCH_SYSTEMS, BatchSystem, JobSize, job_name
from strewn.cluster.errors import SweepError

if TYPE_CHECKING:
    from distributed import Client

    from strewn.cluster.lease import Lease

log = logging.getLogger(__name__)

DEFAULT_FOLDER = "~/.cache/strewn/jobs"
_MOST_FALSE_STARTS = 3
_OUTAGE_SECONDS = 6 * 3600  # with no worker, and a batch system that is silent or refuses


def private_folder(parent: Path, name: str) -> Path:
    """Others must not read it: it holds keys, and code that jobs will run."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        (parent / name).mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise SweepError(f"cannot make a job folder in {parent}: {error.strerror}") from None
    return parent / name


@dataclass(frozen=True)
class BatchJobs(Backend):
    kind: str
    jobs: int
    worker: JobSize
    driver: JobSize
    folder: Path  # shared with the nodes
    python: str = sys.executable
    prologue: tuple[str, ...] = ()
    host: str | None = None
    interface: str | None = None
    tls: bool | None = None

    @property
    def system(self) -> BatchSystem:
        return BATCH_SYSTEMS[self.kind]

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host or "").is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def encrypted(self) -> bool:
        """Whoever reaches a scheduler without TLS can run code on it."""
        return not self.on_loopback if self.tls is None else self.tls

    def check_present(self) -> None:
        if not self.system.present:
            command = self.system.submit_command[0]
            raise SweepError(f"there is no {command} here; run this on the cluster's login node")

    def script(self, size: JobSize, name: str, folder: Path, arguments: Sequence[str]) -> str:
        command = f"exec {shlex.join([self.python, '-P', '-m', *arguments])}"
        header = self.system.header(size, name, folder)
        return "\n".join(["#!/usr/bin/env bash", header, "", *self.prologue, command, ""])

    def worker_script(self, address: str, folder: Path, token: str, name: str) -> str:
        arguments = ["distributed.cli.dask_worker", address, "--name", name, "--no-nanny"]
        arguments += ["--nthreads", str(self.worker.cores), "--memory-limit", "0"]
        arguments += [
            "--death-timeout",
            "60",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        arguments += ["--host", str(self.host)] if self.on_loopback else []
        arguments += ["--interface", self.interface] if self.interface else []
        if self.encrypted:
            arguments += ["--protocol", "tls", "--tls-key", str(folder / "key.pem")]
            arguments += [
                "--tls-cert",
                str(folder / "cert.pem"),
                "--tls-ca-file",
                str(folder / "cert.pem"),
            ]
        return self.script(self.worker, job_name("worker", token), folder, arguments)

    def describe(self) -> str:
        address = f"{'tls' if self.encrypted else 'tcp'}://SCHEDULER:PORT"
        script = self.worker_script(address, self.folder / "TOKEN-workers", "TOKEN", "0")
        return f"# Each of {self.jobs} worker job(s):\n{script}"

    @contextmanager
    def connect(self, lease: "Lease | None" = None) -> Iterator[Connection]:
        assert lease
        self.check_present()
        if self.kind != "slurm":
            log.warning("Strewn has not been tested on %s.", self.kind.upper())
        folder = private_folder(self.folder, f"{lease.token}-workers")
        with ExitStack() as stack:
            client = own_scheduler(stack, False, n_workers=0, **self._listening(folder, stack))
            keeper = _JobKeeper(self, client, folder, lease)
            stack.callback(keeper.cancel)
            keeper()
            yield Connection(client, keeper, self.jobs * self.worker.cores)
        shutil.rmtree(folder, ignore_errors=True)  # the logs stay if anything went wrong

    def _listening(self, folder: Path, stack: ExitStack) -> dict[str, object]:
        import socket

        from distributed import Security

        options: dict[str, object] = {"interface": self.interface, "protocol": "tcp://"}
        options["host"] = None if self.interface else self.host or socket.gethostname()
        if self.encrypted:
            security = Security.temporary()
            for name, text in (
                ("key", security.tls_worker_key),
                ("cert", security.tls_worker_cert),
            ):
                (path := folder / f"{name}.pem").write_text(text)
                stack.callback(path.unlink, missing_ok=True)
            options |= {"security": security, "protocol": "tls://"}
        return options


class _JobKeeper:
    """Keeps the number of jobs up, as they reach their walltime or die."""

    def __init__(self, batch: BatchJobs, client: "Client", folder: Path, lease: "Lease") -> None:
        self.batch, self.client, self.folder, self.lease = batch, client, folder, lease
        self.name = job_name("worker", lease.token)
        self.workers: dict[str, str] = {}  # each job's worker's name, by the job's id
        self.joined: set[str] = set()
        self.submitted = self.false_starts = 0
        self.looked, self.asked, self.pause = 0.0, time.monotonic(), 2.0
        self.heard = self.asked  # when a job was last known to be queued or running

    def __call__(self) -> None:
        if time.monotonic() - self.looked < 0.5:
            return
        self.looked = time.monotonic()
        present = {
            each["name"] for each in self.client.scheduler_info(n_workers=-1)["workers"].values()
        }
        if arrived := present - self.joined:
            self.joined, self.false_starts, self.pause = self.joined | arrived, 0, 2.0
        # The batch system is asked only while a worker is missing, and ever more rarely.
        if set(self.workers.values()) - present and self.looked - self.asked > self.pause:
            self.asked, self.pause = self.looked, min(1.3 * self.pause, 60)
            self._forget_ended()
        while len(self.workers) < self.batch.jobs and self._submit():
            self.lease.note_jobs(self.batch.kind, list(self.workers))
        if present:
            self.heard = time.monotonic()
        elif time.monotonic() - self.heard > _OUTAGE_SECONDS:
            raise SweepError(
                f"there are no workers, and {self.batch.kind} has neither taken nor shown a job "
                f"for {_OUTAGE_SECONDS / 3600:g} h"
            )

    def _submit(self) -> bool:
        name = f"worker-{self.submitted}"
        script = self.batch.worker_script(
            self.client.scheduler_info()["address"], self.folder, self.lease.token, name
        )
        try:
            self.workers[self.batch.system.submit(script)] = name
        except SweepError as error:
            if not self.submitted:
                raise
            # A full queue or an absent controller may pass.
            log.warning("%s; trying again in a minute.", error)
            self.looked += 60
            return False
        self.submitted, self.heard = self.submitted + 1, time.monotonic()
        return True

    def _forget_ended(self) -> None:
        active = self.batch.system.active(list(self.workers), self.name)
        if active:
            self.heard = time.monotonic()
        for job in [] if active is None else sorted(self.workers.keys() - active):
            self.false_starts += self.workers.pop(job) not in self.joined
            if self.false_starts >= _MOST_FALSE_STARTS + self.batch.jobs:
                logs = (path.read_text(errors="replace") for path in self.folder.glob(f"*{job}*"))
                tail = "\n".join("".join(logs).splitlines()[-10:])
                raise SweepError(
                    f"worker jobs end without joining; logs are in {self.folder}:\n{tail}"
                )
            log.info("Worker job %s ended; submitting another.", job)
            self.pause = 2.0

    def cancel(self) -> None:
        self.batch.system.cancel(list(self.workers), self.name)
