"""The process that `submit` leaves behind: python -m strewn.cli.driver FOLDER."""

import logging
import os
import pickle
import shutil
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from strewn.api.calls import carry_out
from strewn.cluster.errors import CancelledSweepError
from strewn.methods.base import Method
from strewn.methods.precision import ToPrecision
from strewn.methods.rare.method import Rare
from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.heartbeat import CANCEL, Heartbeat
from strewn.storage.inner import load_note
from strewn.storage.locations import files_at
from strewn.sweeps.submission import Submission, launch
from strewn.wording import speak_to_the_command_line

log = logging.getLogger("strewn")


class _Stopped(KeyboardInterrupt):
    pass


def _stop(number: int, frame: Any) -> None:
    for each in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(each, signal.SIG_IGN)
    raise _Stopped(number)


def main(folder: Path) -> int:
    speak_to_the_command_line()
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    job: Submission = pickle.loads((folder / "submission.pickle").read_bytes())
    files, token, options = files_at(job.watched), job.options.token or "", job.options
    files.expect_server()
    # A driver that is requeued must not wipe what it did before.
    if load_note(job.watched, "replaced") == {"token": token}:
        options = replace(options, overwrite=False)
    for each in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(each, _stop)
    try:
        if files.get(CANCEL) != token.encode():
            method: Method[object] = Rare() if job.rare else ToPrecision()
            carry_out(method, job.study, job.location, job.backend, options)
    except _Stopped as stop:
        beat = Heartbeat.read(files)
        if (
            stop.args[0] == signal.SIGUSR1
            and beat
            and beat.token == token
            and beat.state != "cancelled"
        ):
            log.info("The driver's walltime is nearly up: submitting another.")
            launch(job.backend, folder, beat).write(files)
            return 0
        return 1
    except CancelledSweepError:
        pass
    except Exception as error:
        log.exception("The sweep failed.")
        with suppress(StoreError, StoreFailure):
            if (beat := Heartbeat.read(files)) and beat.token == token and beat.state == "queued":
                replace(beat, state="failed", error=str(error)).write(files)
        return 1
    shutil.rmtree(folder, ignore_errors=True)
    return 0


if __name__ == "__main__":
    status = main(Path(sys.argv[1]))
    logging.shutdown()
    os._exit(status)  # a task that is still running has nothing more to give
