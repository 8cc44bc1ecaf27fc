"""Makes runs that write to one path take turns, in whatever process or sweep they are.

A turn is a lock on one byte of an empty file, which is there only while some run has a turn. The
system ends a dead process's turns, and refuses one that would be a deadlock.
"""

import errno
import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress

_MOST_REOPENINGS = 1000


class GiveWay(BaseException):
    """Ends a run, which is then made again. It is no Exception, so that models let it pass."""


class _LockFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self.descriptor: int | None = None

    def lock(self, key: str, waiting: Callable[[], AbstractContextManager[None]]) -> None:
        byte = int.from_bytes(hashlib.sha256(os.fsencode(key)).digest()[:7])
        for _ in range(_MOST_REOPENINGS):
            if self.descriptor is None:
                self.descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            try:
                fcntl.lockf(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
            except (BlockingIOError, PermissionError):
                with waiting():
                    fcntl.lockf(self.descriptor, fcntl.LOCK_EX, 1, byte)
            if self._is_current(self.descriptor):
                return
            os.close(self.descriptor)  # its last user has just removed it
            self.descriptor = None

    def _is_current(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), os.stat(self.path))
        except FileNotFoundError:
            return False

    def release(self) -> None:
        if (descriptor := self.descriptor) is None:
            return
        self.descriptor = None
        with suppress(OSError):
            # Ours go first, or two runs that end together would each leave the file to the other.
            fcntl.lockf(descriptor, fcntl.LOCK_UN)
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if self._is_current(descriptor):
                os.unlink(self.path)
        os.close(descriptor)


class Turns:
    def __init__(
        self, folders: Iterable[str], waiting: Callable[[str], AbstractContextManager[None]]
    ) -> None:
        """A lock in one of `folders` reaches the other hosts that share it."""
        self.held: set[str] = set()
        self._waiting = waiting
        self._host = _LockFile(os.path.join(tempfile.gettempdir(), f".strewn-turns-{os.getuid()}"))
        self._shared = {
            folder + "/": _LockFile(folder + "/.strewn-turns")
            for folder in map(os.path.realpath, folders)
        }

    def take(self, path: str) -> None:
        if path in self.held:
            return
        self.held.add(path)
        real = os.path.realpath(path)
        locks = [(self._host, real)]
        locks += [(f, real[len(top) :]) for top, f in self._shared.items() if real.startswith(top)]
        for file, key in locks[:2]:
            try:
                file.lock(key, lambda: self._waiting(path))
            except OSError as error:  # a folder may be read-only, or its disk have no locks
                if error.errno == errno.EDEADLK:
                    raise GiveWay from None

    def release(self) -> None:
        for file in (*self._shared.values(), self._host):
            file.release()
        self.held.clear()
