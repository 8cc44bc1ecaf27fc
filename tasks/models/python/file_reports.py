"""What a model's process tells its worker about files: their digests, and who wrote them."""

import glob
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice

from strewn.tasks.runs.digests import Stamp, digest_of, stamp_of
from strewn.tasks.runs.file_uses import Did, FileUse, Span

# A model may use a new name in every run. Only data are reported without limit.
_MOST = 256
_MOST_LISTED = 2000


@dataclass(eq=False)
class File:
    """One path's history in this process."""

    path: str
    name: str
    private: bool  # no other process knows its name
    declared: bool = False
    stamp: Stamp | None = None  # when it was last read
    digest: str = ""  # as data, when it had the stamp below
    digested: Stamp | None = None
    may_change: bool = False  # it was opened for updating
    written: bool = False
    made_by: int | None = None  # how many programs the first run to make it had launched
    made_in: int = 0  # the last to make it, counting only runs that made a file
    # Runs that replaced it; that did so and read it back; that read it as an earlier run left it.
    replaced: int = 0
    rewritten: int = 0
    reused: int = 0


class FileReports:
    def __init__(self, folder: str, paused: Callable[[], AbstractContextManager[None]]) -> None:
        self.held: dict[str, File] = {}  # data that the model may still have, open or in memory
        self._folder, self._paused = folder, paused
        self._mixed: set[str] = set()  # data of which it has seen two versions
        self._lasting: set[FileUse] = set()
        self._recent: set[FileUse] = set()
        self._names = 0
        self._looks: set[str] = set()

    def collect(self) -> set[FileUse]:
        """The uses since the last call, and any before it that may still bear on a run."""
        for file in self._touched():
            if file.may_change:
                self.written(file)
            else:
                self.data(file)
        recent, self._recent = self._recent, set()
        return recent | self._lasting

    def outdated(self) -> bool:
        """Whether data have changed since this process read them."""
        changed = (digest_of(file.path) != file.digest for file in self._touched())
        return bool(self._mixed & self.held.keys()) or any(changed)

    def digest(self, file: File) -> str:
        with self._paused():
            return "" if file.private else digest_of(file.path) or ""

    def data(self, file: File) -> None:
        if (stamp := stamp_of(file.path)) != file.digested:
            file.digested, digest = stamp, self.digest(file)
            if file.digest not in ("", digest):
                self._mixed.add(file.path)
            file.digest = digest or file.digest
        if stamp is None and file.declared:
            self._add(self._recent, file, Did.MISSED)
        elif stamp and file.digest:
            if held := file.declared or file.path in self.held or len(self.held) < _MOST:
                self.held[file.path] = file
            self._add(self._lasting if held else self._recent, file, Did.READ, file.digest)

    def passing(self, file: File, did: Did) -> None:
        if len(self._recent) < _MOST:
            self._add(self._recent, file, did)

    def absent(self, file: File) -> None:
        if not os.path.lexists(file.path) and self._is_new_look(file):
            self._add(self._lasting, file, Did.LACKED)

    def listed(self, pattern: File) -> None:
        if self._is_new_look(pattern):
            paths = list(islice(glob.iglob(pattern.path, recursive=True), _MOST_LISTED))
            if len(paths) < _MOST_LISTED:
                names = sorted(os.path.basename(path) for path in paths if stamp_of(path))
                self._add(self._lasting, pattern, Did.LISTED, "/".join(names))

    def _is_new_look(self, file: File) -> bool:
        if new := not file.private and file.path not in self._looks and len(self._looks) < _MOST:
            self._looks.add(file.path)
        return new

    def written(self, file: File, did: Did = Did.WROTE) -> None:
        if not (file.written or file.declared):
            file.written = True
            self.held.pop(file.path, None)
            if file.digest or self._has_room(file):
                self._add(self._lasting, file, did)

    def made(self, file: File, span: Span, again: bool) -> None:
        if again or file.digest or self._has_room(file):
            self._add(self._recent, file, Did.MADE, self.digest(file), span)

    def work(self, file: File, did: Did) -> None:
        self._recent |= self.forget(file.path)  # the runs that took it for data are in doubt
        if len(self._lasting) < 4 * _MOST:
            self._add(self._lasting, file, did)

    def forget(self, path: str) -> set[FileUse]:
        """That this was ever taken for data."""
        self.held.pop(path, None)
        readings = {use for use in self._lasting if use.path == path and use.did == Did.READ}
        self._lasting -= readings
        return readings

    def _touched(self) -> list[File]:
        return [file for file in self.held.values() if stamp_of(file.path) != file.digested]

    def _has_room(self, file: File) -> bool:
        self._names += not file.private
        return self._names <= _MOST

    def _add(
        self, uses: set[FileUse], file: File, did: Did, digest: str = "", span: Span | None = None
    ) -> None:
        if not file.private:
            uses.add(FileUse(file.name, did, file.path, self._folder, digest, span))
