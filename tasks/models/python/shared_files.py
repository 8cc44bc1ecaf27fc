"""Finds what runs' programs share although Python never opens it under one name.

There are two signs: a program overwrites a file in the folder that it starts in, or a run picks
its program's result out of a listing. One that comes run after run makes runs take turns.
"""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice

from strewn.tasks.runs.digests import Stamp, stamp_of

_WATCHED_RUNS = 12  # of each process: listing a folder is too slow for every run
_MOST_ENTRIES = 2000
_MOST_IDLE = 4  # runs in a row. The sign may have come from one long run's own file.
_TAIL_BYTES = 4096
_LOG = re.compile(r"\.log$|^log\b", re.IGNORECASE)


def _paths(folder: str) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [e.path for e in islice(entries, _MOST_ENTRIES) if not e.name.startswith(".strewn")]
    return []


def _tail(path: str, size: int) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        file.seek(max(size - _TAIL_BYTES, 0))
        return file.read(min(size, _TAIL_BYTES))
    return b""


class SharedFiles:
    def __init__(self) -> None:
        self._idle: dict[str, int] = {}  # each shared path or pattern: runs since it last changed
        self._last: set[str] = set()  # what changed in the last run to launch anything
        self._runs = 0
        # Of the run under way:
        self._folders: set[str] = set()
        self._before: dict[str, Stamp | None] = {}
        self._tails: dict[str, bytes] = {}
        self._commands: list[str] = []

    @property
    def turns(self) -> set[str]:
        return {path for path, idle in self._idle.items() if idle < _MOST_IDLE}

    def learn(self, path: str) -> None:
        self._idle.setdefault(path, 0)

    def launching(self, command: str, folder: str | None) -> None:
        """`folder` is None if it is the run's own."""
        self._commands.append(command)
        if folder and folder not in self._folders:
            self._folders.add(folder)
            for path in self._watched(folder):
                stamp = self._before[path] = stamp_of(path)
                if stamp and path in self._last:
                    self._tails[path] = _tail(path, stamp.size)

    def was_named(self, path: str) -> bool:
        return any(os.path.basename(path) in command for command in self._commands)

    def end_run(self, heard: Callable[[str], bool], picked: Iterable[str]) -> tuple[set[str], bool]:
        """What is newly found to be shared, and whether more runs might show more."""
        if not self._commands:
            return set(), False
        changed = set(picked)
        found = changed & self._last
        for path in {path for folder in self._folders for path in self._watched(folder)}:
            before, after = self._before.get(path), stamp_of(path)
            if after and after != before and not heard(path) and not self._is_log(path):
                changed.add(path)
                if before and path in self._tails and self._overwritten(path, before, after):
                    found.add(path)
        found -= self._idle.keys()
        self._idle = {path: 0 if path in changed else n + 1 for path, n in self._idle.items()}
        self._idle |= dict.fromkeys(found, 0)
        self._last, self._runs = changed, self._runs + 1
        self._folders, self._before, self._tails, self._commands = set(), {}, {}, []
        return found, bool(changed)

    def _watched(self, folder: str) -> list[str]:
        known = [path for path in self._idle if os.path.dirname(path) == folder]
        return known + (_paths(folder) if self._runs < _WATCHED_RUNS else [])

    def _overwritten(self, path: str, before: Stamp, after: Stamp) -> bool:
        """A file that is appended to grows, and keeps what it had."""
        if after.size <= before.size:
            return after.modified != before.modified
        return _tail(path, before.size) != self._tails[path]

    def _is_log(self, path: str) -> bool:
        """Not if a later command names it, to read it."""
        name, (first, *later) = os.path.basename(path), self._commands
        read = first.count(name) > 1 or any(name in command for command in later)
        return bool(_LOG.search(name)) and not read
