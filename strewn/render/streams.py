"""Output that nobody reads any more, as after `| head`, must fail neither a sweep nor its runs."""

import os
import select
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from strewn.wording import printable


def discard(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)


def say(text: str) -> None:
    """A line on standard error, which is looked up each time: the progress bar swaps it."""
    try:
        if sys.stderr:
            print(printable(text), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        with suppress(OSError, ValueError):
            discard(sys.stderr.fileno())


class _Relay:
    """Stands in for a pipe, here and in the models' processes, and outlasts its reader."""

    def __init__(self, descriptors: list[int]) -> None:
        self.descriptors, self.pipe = descriptors, os.dup(descriptors[0])
        self.lock, self.broken, self.ended = threading.Lock(), False, False
        self.source, inlet = os.pipe()
        os.set_blocking(self.source, False)
        for descriptor in descriptors:
            os.dup2(inlet, descriptor)
        os.close(inlet)
        threading.Thread(target=self._keep_forwarding, name="strewn-relay", daemon=True).start()

    def forward(self) -> None:
        with self.lock, suppress(BlockingIOError):
            if self.ended:
                return
            self.ended = not (waiting := os.read(self.source, 1 << 20))
            while waiting and not self.broken:
                try:
                    _wait_for(self.pipe, select.POLLOUT)
                    waiting = waiting[os.write(self.pipe, waiting) :]
                except OSError as error:
                    self.broken = not isinstance(error, BlockingIOError)

    def _keep_forwarding(self) -> None:
        while not self.ended:
            _wait_for(self.source, select.POLLIN)
            self.forward()
        os.close(self.source)
        os.close(self.pipe)

    def remove(self) -> None:
        """A child that outlives this still has its output forwarded."""
        self.forward()
        with self.lock:
            for descriptor in () if self.ended else self.descriptors:
                discard(descriptor) if self.broken else os.dup2(self.pipe, descriptor)


def _wait_for(descriptor: int, event: int) -> None:
    (poll := select.poll()).register(descriptor, event)
    poll.poll()


def _pipes() -> list[list[int]]:
    """Standard output and error, together if they are one pipe, so that their order is kept."""
    found: dict[int, list[int]] = {}
    for descriptor in (1, 2):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode):
                found.setdefault(status.st_ino, []).append(descriptor)
    return list(found.values())


_relays: list[_Relay] = []
_users, _lock = 0, threading.Lock()


def flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    for relay in _relays:
        relay.forward()


@contextmanager
def unbreakable_pipes() -> Iterator[bool]:
    """Yields whether it has replaced any, which children that are already running still have."""
    global _users
    with _lock:
        if (_users := _users + 1) == 1:
            _relays.extend(map(_Relay, _pipes()))
        replaced = _users == 1 and bool(_relays)
    try:
        yield replaced
    finally:
        with _lock:
            if not (_users := _users - 1):
                flush()
                while _relays:
                    _relays.pop().remove()
