"""Where a model's files lie: which are the user's, and names for them that survive a move."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.fingerprint import library_folders

_DEVICES = ("/dev/", "/proc/", "/sys/")
_SYSTEM = ("/bin/", "/etc/", "/lib/", "/lib64/", "/run/", "/sbin/", "/usr/", "/var/cache/")
_MAC_SYSTEM = ("/System/", "/Library/", "/private/etc/")
_LIBRARY_PARTS = ("/site-packages/", "/dist-packages/", "/__pycache__/", "-info/")


def working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:  # it has been removed, which a model that opens no files does not mind
        return "/"


def _within(folder: str) -> str:
    return folder.rstrip("/") + "/"


@dataclass(frozen=True)
class DataFolder:
    """The folder that moves with a model, and the data that the study declares, from there."""

    path: str
    declared: tuple[str, ...] = ()
    scratch: tuple[str, ...] | None = None  # their names there, if each run gets a folder
    attended: bool = False  # whether a person is there, so that the model may read the keyboard
    debug: bool = False

    def declared_files(self) -> Iterator[str]:
        for name in self.declared:
            path = Path(os.path.normpath(Path(self.path, name)))
            if path.is_dir():
                for member in sorted(path.rglob("*")):
                    parts = member.relative_to(path).parts
                    if member.is_file() and not any(p.startswith((".", "__")) for p in parts):
                        yield str(member)
            elif path.is_file() and os.access(path, os.R_OK):
                yield str(path)
            else:
                raise StudyError(
                    f"there is no readable file {path}, which model.files names. Every worker "
                    "needs it at that path"
                )


class Places:
    def __init__(self, folder: str) -> None:
        self.folder, self.start = folder, working_folder()
        ours = Path(__file__).parents[2]
        self._libraries = tuple(_within(str(each)) for each in (*library_folders(), ours))
        self._near = tuple(_within(each) for each in (folder, self.start) if each != "/")
        prefixes = (_within(each) for each in (sys.prefix, sys.base_prefix) if each != "/")
        self._system = (*_SYSTEM, *_MAC_SYSTEM, *prefixes)
        self._settings = _within(os.path.expanduser("~")) + "."  # ~/.cache, ~/.config

    def is_foreign(self, path: str) -> bool:
        """A device, or a library's own file."""
        if path.startswith(_DEVICES) and not path.startswith("/dev/shm/"):
            return True
        return path.startswith(self._libraries) or any(part in path for part in _LIBRARY_PARTS)

    def is_system(self, path: str) -> bool:
        """A study may lie in such a place, and then its own files are not."""
        if path.startswith(self._settings):
            near = tuple(each for each in self._near if each.startswith(self._settings))
            return not path.startswith(near)
        return path.startswith(self._system) and not path.startswith(self._near)

    def name(self, path: str, relative: bool) -> str:
        """`relative` says that the model gave the path from the folder that it started in."""
        near = path.startswith(_within(self.start)) and not path.startswith(_within(self.folder))
        if relative or (near and self.start != "/"):
            return "./" + os.path.relpath(path, self.start)
        return os.path.relpath(path, self.folder)

    def path(self, name: str) -> str:
        base = self.start if name.startswith("./") else self.folder
        return os.path.normpath(os.path.join(base, name))
