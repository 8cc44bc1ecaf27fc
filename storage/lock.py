"""One driver to a store, and never a dead one.

On a disk the system drops the lock when its holder dies. Elsewhere the lock is a lease, which its
holder rewrites every few seconds and which anyone may take once that stops.
"""

import errno
import fcntl
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.files import Files
from strewn.storage.heartbeat import ProcessId
from strewn.storage.locations import files_at, is_remote

LOCK = "_strewn/lock"
_RENEW_SECONDS = 2
_LAPSE_SECONDS = 12
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _busy(location: str) -> StoreError:
    return StoreError(
        f"another process is running {location}; follow it with `strewn status`, "
        "or stop it with `strewn cancel`"
    )


@contextmanager
def driver_lock(location: str, patience: float = 1) -> Iterator[None]:
    with ExitStack() as stack:
        if is_remote(location) or not _file_lock(location, time.monotonic() + patience, stack):
            stack.enter_context(_lease(files_at(location), time.monotonic() + patience))
        yield


def _file_lock(location: str, deadline: float, stack: ExitStack) -> bool:
    """False on a disk that has no locks."""
    path = Path(location, LOCK)
    while True:
        try:
            with ExitStack() as attempt:
                path.parent.mkdir(parents=True, exist_ok=True)
                file = attempt.enter_context(path.open("ab"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file, and a lock on that keeps nobody out.
                if os.fstat(file.fileno()).st_ino == path.stat().st_ino:
                    stack.enter_context(attempt.pop_all())
                    return True
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            raise files_at(location).failure("write to", error.strerror) from error
        if time.monotonic() > deadline:
            raise _busy(location)
        time.sleep(0.05)


def _claim() -> bytes:
    return json.dumps([*ProcessId.of(), time.time()]).encode()


def _holder_alive(claim: bytes | None) -> bool | None:
    try:
        return ProcessId(*json.loads(claim or b"")[:3]).alive
    except (ValueError, TypeError, KeyError):
        return False


def _take(files: Files, deadline: float) -> bytes:
    seen, since = files.get(LOCK), time.monotonic()
    while True:
        alive = _holder_alive(seen)
        lapsed = alive is None and time.monotonic() - since > _LAPSE_SECONDS
        if (alive is False or lapsed) and files.swap(LOCK, seen, claim := _claim()):
            return claim
        time.sleep(0.2)
        before, seen = seen, files.get(LOCK)
        if seen and (alive or seen != before) and time.monotonic() > deadline:
            raise _busy(files.location)
        if time.monotonic() > deadline + 2 * _LAPSE_SECONDS:
            raise files.failure("lock", "nobody holds it, but the write does not go in")
        since = since if seen == before else time.monotonic()


@contextmanager
def _lease(files: Files, deadline: float) -> Iterator[None]:
    claim, released = _take(files, deadline), threading.Event()

    def renew() -> None:
        nonlocal claim
        while not released.wait(_RENEW_SECONDS):
            with suppress(StoreFailure):
                if not files.swap(LOCK, claim, fresh := _claim()):
                    return  # another took over, and has stopped this one's tasks from writing
                claim = fresh

    (renewer := threading.Thread(target=renew, name="strewn-lease", daemon=True)).start()
    try:
        yield
    finally:
        released.set()
        renewer.join(5)
        with suppress(StoreFailure):
            if not renewer.is_alive() and files.get(LOCK) == claim:
                files.delete(LOCK)
