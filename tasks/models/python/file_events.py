"""Hears, through an audit hook, what Python code in a model's process does to files."""

import genericpath
import glob
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

# Modules are checked as source, and a traceback reads them too.
_SOURCE_READERS = ("<frozen importlib", "<frozen zipimport", "tokenize.py")
_LOGGING = ("logging/__init__.py", "logging/handlers.py")
# These list folders on the way to something else. A glob is heard by its pattern.
_WALKERS = ("<frozen importlib", "/glob.py", "/shutil.py")


class Listener(Protocol):
    def reads(self, path: str, may_change: bool = False) -> None: ...
    def appends(self, path: str) -> None: ...
    def replaces(self, path: str) -> None: ...
    def removes(self, path: str) -> None: ...
    def moves(self, path: str) -> None: ...
    def lacks(self, path: str) -> None: ...
    def lists(self, pattern: str) -> None: ...
    def launches(self, command: str = "", folder: str = "") -> None: ...
    def makes_private(self, path: str) -> None: ...
    def changes_folder(self, relative: bool) -> None: ...


def _text(path: Any) -> str:
    """Empty for a descriptor."""
    return os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""


class FileEvents:
    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self._lock, self._thread = threading.RLock(), threading.local()
        self._handlers: dict[str, Callable[..., None]] = {
            "open": self._open,
            "os.remove": self._remove,
            "shutil.rmtree": self._remove,
            "os.rename": self._rename,
            "os.link": self._link,
            "os.symlink": self._link,
            "os.truncate": lambda path, size: listener.replaces(_text(path)),
            "os.chdir": lambda path: listener.changes_folder(not os.path.isabs(_text(path))),
            "tempfile.mkdtemp": lambda path: listener.makes_private(_text(path)),
            "tempfile.mkstemp": lambda path: listener.makes_private(_text(path)),
            "subprocess.Popen": self._launch,
            "os.posix_spawn": lambda program, words, _: self._launch(program, words),
            "os.system": lambda command: listener.launches(_text(command)),
            "os.fork": listener.launches,
            "glob.glob/2": lambda pattern, _, root, *__: self._glob(root, pattern),
            "pathlib.Path.glob": self._glob,
            "pathlib.Path.rglob": lambda root, pattern: self._glob(root, f"**/{pattern}"),
            "os.listdir": self._list,
            "os.scandir": self._list,
        }

    def listen(self) -> None:
        handlers = self._handlers

        def hook(event: str, arguments: tuple[Any, ...]) -> None:
            if event in handlers:
                self._tell(handlers[event], *arguments)

        self._follow_sqlite()
        self._follow_looks()
        sys.addaudithook(hook)
        os.register_at_fork(after_in_child=handlers.clear)

    @contextmanager
    def unheard(self) -> Iterator[None]:
        """For Strewn's own work, which no other thread's event may interrupt."""
        with self._lock:
            self._thread.inside = True
            try:
                yield
            finally:
                self._thread.inside = False

    def _tell(self, handler: Callable[..., None], *arguments: Any) -> None:
        if self._handlers and not getattr(self._thread, "inside", False):
            with self.unheard():
                handler(*arguments)

    def _open(self, path: Any, mode: str | None, flags: int) -> None:
        if not (path := _text(path)):
            return
        caller = sys._getframe(2).f_back
        source = caller.f_code.co_filename if caller else ""
        if source.startswith(_SOURCE_READERS) or source.endswith(_SOURCE_READERS):
            return
        access = flags & os.O_ACCMODE
        if access == os.O_RDONLY:
            self.listener.reads(path)
        elif flags & os.O_TRUNC and not source.endswith(_LOGGING):
            self.listener.replaces(path)
        elif access == os.O_RDWR and not flags & (os.O_APPEND | os.O_CREAT):
            self.listener.reads(path, may_change=True)
        else:
            self.listener.appends(path)

    def _remove(self, path: Any, folder: int | None = None) -> None:
        if folder in (None, -1):  # otherwise it is part of a tree, which was heard of
            self.listener.removes(_text(path))

    def _rename(self, source: Any, target: Any, *folders: int) -> None:
        self.listener.moves(_text(source))
        self.listener.replaces(_text(target))

    def _link(self, source: Any, target: Any, *folders: int) -> None:
        self.listener.reads(_text(source))
        self.listener.replaces(_text(target))

    def _launch(self, program: Any, words: Any, folder: Any = None, *_: Any) -> None:
        words = words if isinstance(words, list | tuple) else [words]
        self.listener.launches(" ".join(map(_text, words)), _text(folder))

    def _glob(self, root: Any, pattern: Any) -> None:
        if glob.has_magic(pattern := _text(pattern)):
            self.listener.lists(os.path.join(glob.escape(_text(root)), pattern))

    def _list(self, folder: Any) -> None:
        if isinstance(folder, int) or not (caller := sys._getframe(2).f_back):
            return
        source = caller.f_code.co_filename
        walking = "/pathlib" in source and caller.f_code.co_name != "iterdir"
        if not (walking or source.startswith(_WALKERS) or source.endswith(_WALKERS)):
            self._glob(folder, "*")

    def _follow_looks(self) -> None:
        """Asking whether a file is there raises no audit event."""

        def followed(plain: Callable[..., bool]) -> Callable[..., bool]:
            @wraps(plain)
            def look(path: Any, **options: Any) -> bool:
                if not (there := plain(path, **options)):
                    self._tell(self.listener.lacks, _text(path))
                return there

            return look

        for name in ("exists", "isfile"):
            look = followed(getattr(os.path, name))
            for module in (os.path, genericpath):  # pickle looks for it in the second
                setattr(module, name, look)
        for name in ("exists", "is_file"):
            setattr(Path, name, followed(getattr(Path, name)))

    def _follow_sqlite(self) -> None:
        """SQLite opens its own files, and only its statements tell a log from data."""
        with suppress(ImportError):
            import _sqlite3
            import sqlite3

            plain = sqlite3.connect
            writes = {sqlite3.SQLITE_INSERT, sqlite3.SQLITE_UPDATE, sqlite3.SQLITE_DELETE}

            @wraps(plain)
            def connect(database: Any, *arguments: Any, **options: Any) -> Any:
                if (path := _text(database)).startswith("file:"):
                    path = "" if "mode=memory" in path else unquote(urlsplit(path).path)
                connection = plain(database, *arguments, **options)
                if path not in ("", ":memory:"):
                    whole = os.path.abspath(path)

                    def authorize(action: int, table: Any, _: Any, within: Any, *__: Any) -> int:
                        # Opening a virtual table, such as an R-tree, asks to update the schema.
                        schema = action == sqlite3.SQLITE_UPDATE and table == "sqlite_master"
                        if action in writes and within == "main" and not schema:
                            self._tell(self.listener.appends, whole)
                        return sqlite3.SQLITE_OK

                    self._tell(self.listener.reads, path)
                    connection.set_authorizer(authorize)
                return connection

            sqlite3.connect = sqlite3.dbapi2.connect = _sqlite3.connect = connect
