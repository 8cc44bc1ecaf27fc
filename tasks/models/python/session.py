"""A worker's end of the processes that run its Python models. They are kept for reuse."""

import json
import mmap
import pickle
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from strewn.tasks.errors import StudyError
from strewn.tasks.models.processes.children import (
    Child,
    Stopwatch,
    check_abandoned,
    ending,
    worth_retrying,
)
from strewn.tasks.models.python.messages import (
    PAUSED,
    RUN,
    SHARED_BYTES,
    Fault,
    Loaded,
    Reply,
    Request,
)
from strewn.tasks.models.python.offspring import SOURCE
from strewn.tasks.models.python.places import DataFolder, working_folder
from strewn.tasks.models.python.sources import FunctionSource
from strewn.tasks.models.python.tracebacks import crash_traceback
from strewn.tasks.runs.failures import Status

# What the imports make lasts, so it is not searched for garbage.
_START = (
    "import gc; gc.disable(); import json, sys; sys.path[:], files = json.loads(sys.argv.pop()); "
    "from strewn.tasks.models.python.serve import serve; gc.freeze(); gc.enable(); serve(*files)"
)
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 120


class ProcessLostError(Exception):
    """The process ended, or was ended, at run `run` of the request; at −1, between calls."""

    def __init__(self, run: int, fault: Fault, status: int) -> None:
        self.run, self.fault, self.status = run, fault, status

    def blames_the_run(self, attempt: int) -> bool:
        return self.fault.status == Status.TIMED_OUT or not worth_retrying(self.status, attempt)


class OutdatedError(Exception):
    """The process holds data that have changed on disk."""


class Session:
    def __init__(self, source: FunctionSource, data: DataFolder) -> None:
        self._folder = tempfile.mkdtemp(prefix="strewn-model-")
        Path(self._folder, SOURCE).write_bytes(pickle.dumps(source))
        ours, theirs = socket.socketpair()
        self._connection, self._root = Connection(ours.detach()), source.root
        self._crash_log = tempfile.TemporaryFile()  # noqa: SIM115
        with theirs, tempfile.TemporaryFile() as progress:
            progress.truncate(SHARED_BYTES)
            self._at = memoryview(mmap.mmap(progress.fileno(), SHARED_BYTES)).cast("q")
            self._at[RUN] = -1
            files = [theirs.fileno(), progress.fileno(), self._crash_log.fileno()]
            setup = json.dumps([list(map(str, sys.path)), [self._folder, *files]])
            command = [sys.executable, "-P", "-c", _START, setup]
            try:
                self._child = Child(
                    command, self._folder, pass_fds=files, inside=False, attended=data.attended
                )
            except BaseException:
                shutil.rmtree(self._folder, ignore_errors=True)
                raise
        self.loaded: Loaded = next(self._exchange(data, None))

    @property
    def alive(self) -> bool:
        return not self._connection.closed and self._child.process.poll() is None

    def close(self) -> int:
        self._connection.close()
        self._crash_log.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        return self._child.end()

    def ask(self, request: Request, timeout: float | None) -> Iterator[Reply]:
        for reply in self._exchange(request, timeout):
            if reply is None:
                raise OutdatedError
            yield reply
            if reply.last:
                return

    def _exchange(self, message: Any, timeout: float | None) -> Iterator[Any]:
        try:
            self._connection.send(message)
            while True:
                self._wait(timeout)
                if isinstance(answer := self._connection.recv(), StudyError):
                    raise answer
                yield answer
        except (EOFError, ConnectionError):
            raise self._crash() from None
        except GeneratorExit:
            raise
        except BaseException:
            self.close()
            raise

    def _wait(self, timeout: float | None) -> None:
        run, since, now, stopwatch = -1, 0.0, 0.0, Stopwatch()
        while not self._connection.poll(_POLL_SECONDS):
            check_abandoned()
            if not self.alive and not self._connection.poll():  # its children hold the socket open
                raise EOFError
            then, now = now, stopwatch.read()
            if self._at[RUN] != run:
                run, since = self._at[RUN], now
            elif self._at[PAUSED]:
                since += now - then
            elif timeout and run >= 0 and now - since > timeout:
                raise ProcessLostError(
                    run, Fault(Status.TIMED_OUT, f"timed out after {timeout:g} s"), 0
                )

    def _crash(self) -> ProcessLostError:
        deadline = time.monotonic() + 5  # the socket closes a moment before the status is known
        while self._child.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        self._crash_log.seek(0)
        details = crash_traceback(self._crash_log.read().decode(errors="replace"), self._root)
        status = self.close()
        fault = Fault(Status.CRASHED, f"crashed: its process {ending(status)}", details)
        return ProcessLostError(self._at[RUN], fault, status)


class _Pool:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[tuple[str, float, Session]] = []
        self._timer: threading.Timer | None = None

    @contextmanager
    def session(
        self, key: str, source: FunctionSource, data: DataFolder, fresh: bool = False
    ) -> Iterator[Session]:
        key += working_folder()  # which decides what a relative path means
        session = (None if fresh else self._take(key)) or self._start(source, data)
        try:
            yield session
        except BaseException:
            session.close()  # it may be in the middle of an answer
            raise
        with self._lock:
            self._idle.append((key, time.monotonic(), session))
            self._watch()

    def close_idle(self, seconds: float = 0) -> None:
        with self._lock:
            for entry in [each for each in self._idle if time.monotonic() - each[1] >= seconds]:
                self._idle.remove(entry)
                entry[2].close()

    def _watch(self) -> None:
        if self._idle and not self._timer:
            self._timer = threading.Timer(_IDLE_SECONDS / 2, self._expire)
            self._timer.daemon = True
            self._timer.start()

    def _expire(self) -> None:
        self.close_idle(_IDLE_SECONDS)
        with self._lock:
            self._timer = None
            self._watch()

    def _take(self, key: str) -> Session | None:
        with self._lock:
            for entry in [each for each in self._idle if each[0] == key]:
                self._idle.remove(entry)
                if entry[2].alive:
                    return entry[2]
                entry[2].close()
            if self._idle:  # another model's gives way, so there is at most one for each thread
                self._idle.pop(0)[2].close()
        return None

    @staticmethod
    def _start(source: FunctionSource, data: DataFolder) -> Session:
        attempt = 0
        while True:
            try:
                return Session(source, data)
            except ProcessLostError as lost:
                if lost.blames_the_run(attempt := attempt + 1):
                    details = f"{lost.fault.reason}\n{lost.fault.traceback}".strip()
                    raise StudyError(f"loading the model {details}") from None


POOL = _Pool()
