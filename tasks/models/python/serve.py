"""The process in which a Python model runs, so that a crash or a hang costs one run and no more."""

import faulthandler
import mmap
import os
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python import offspring
from strewn.tasks.models.python.calls import Caller, parameters_of
from strewn.tasks.models.python.file_watch import FileWatch
from strewn.tasks.models.python.generators import OwnGenerators
from strewn.tasks.models.python.messages import SHARED_BYTES, Loaded, Request
from strewn.tasks.models.python.places import DataFolder
from strewn.tasks.models.python.tracebacks import user_traceback
from strewn.tasks.models.python.turns import GiveWay


def serve(folder: str, channel: int, progress: int, crash_log: int) -> None:
    connection, process = Connection(channel), os.getpid()
    faulthandler.enable(crash_log, all_threads=False)
    # A child that held the channel would keep the worker waiting for a process that has died.
    os.set_inheritable(channel, False)
    os.register_at_fork(after_in_child=connection.close)
    at = memoryview(mmap.mmap(progress, SHARED_BYTES)).cast("q")

    def send(message: Any) -> None:
        for stream in (sys.stdout, sys.stderr):  # the process ends by a kill, which flushes nothing
            with suppress(OSError, ValueError, AttributeError):
                stream.flush()
        connection.send(message)

    with suppress(EOFError, ConnectionError):
        try:
            data: DataFolder = connection.recv()
            source, watch, generators = (
                offspring.source_in(folder),
                FileWatch(data, at),
                OwnGenerators(),
            )
            offspring.share(folder)
            watch.start()
            try:
                function = offspring.load(folder)
            except (Exception, SystemExit, GiveWay) as error:
                if os.getpid() != process:
                    raise offspring.leave(error) from None
                if not watch.end_run(False):  # the worker tries again after such an end
                    os.kill(process, signal.SIGKILL)
                if isinstance(error, StudyError):
                    raise
                details = user_traceback(error, source.root)
                raise StudyError(f"loading the model failed:\n{details}") from None
            if os.getpid() != process:
                return
            watch.loaded()
            parameters = parameters_of(function)
            with watch.unheard():
                generators.follow(function, parameters.takes_rng)
                outside = source.outside()
            caller = Caller(function, source.root, at, send, watch, generators, data)
            send(Loaded(parameters, outside, frozenset(watch.uses())))
            while True:
                request: Request = connection.recv()
                if request.check_data and watch.outdated():
                    send(None)
                else:
                    caller.answer(request)
        except StudyError as error:
            send(StudyError(str(error)))
