"""Gives each call of a Python model a folder of its own, with just the files that it declares."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, chdir, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from strewn.tasks.models.python.places import DataFolder

_MOST_COPIED_BYTES = 1_000_000


def in_scratch(
    function: Callable[..., Any],
    data: DataFolder,
    unheard: Callable[[], AbstractContextManager[None]] = nullcontext,
    kept: str | None = None,
) -> Callable[..., Any]:
    """The function itself, unless its study asks for `scratch`."""
    if (names := data.scratch) is None:
        return function

    def call(**arguments: object) -> Any:
        temporary = partial(tempfile.TemporaryDirectory, prefix="run-", ignore_cleanup_errors=True)
        with nullcontext(kept) if kept else temporary() as folder:
            with unheard():
                for name, declared in zip(names, data.declared, strict=True):
                    source = os.path.normpath(Path(data.path, declared))
                    for path in DataFolder(data.path, (declared,)).declared_files():
                        _place(path, Path(folder, name, os.path.relpath(path, source)))
            with chdir(folder):
                return function(**arguments)

    return call


def _place(source: str, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.path.getsize(source) > _MOST_COPIED_BYTES:
        target.symlink_to(source)
    else:
        shutil.copy(source, target)
