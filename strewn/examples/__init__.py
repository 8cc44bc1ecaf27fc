"""The packaged examples: one folder each, holding a study of the same name."""

import os
import tomllib
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from strewn.storage.creation import enclosing_store
from strewn.storage.files import is_litter
from strewn.tasks.errors import StudyError, suggestion


def _folders() -> dict[str, Traversable]:
    entries = sorted(resources.files(__package__).iterdir(), key=lambda entry: entry.name)
    return {entry.name: entry for entry in entries if (entry / f"{entry.name}.toml").is_file()}


def catalogue() -> dict[str, str]:
    """Each example's title, by name."""
    return {
        name: tomllib.loads((folder / f"{name}.toml").read_text("utf-8"))["title"]
        for name, folder in _folders().items()
    }


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files, unless that would replace one that was edited."""
    if name not in (folders := _folders()):
        raise StudyError(f'there is no example "{name}"{suggestion(name, folders)}')
    sources = sorted(folders[name].iterdir(), key=lambda entry: entry.name)
    files = {
        folder / entry.name: entry.read_bytes()
        for entry in sources
        if entry.is_file() and not is_litter(entry.name)
    }
    try:
        for path, content in files.items():
            if store := enclosing_store(path):
                raise StudyError(f"{path} is inside the store {store}; name another folder")
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
                raise StudyError(f"{path} exists and differs; move it, or name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path in (path for path in files if not path.exists()):
            with path.open("xb") as file:
                file.write(files[path])
    except OSError as error:
        raise StudyError(f"cannot write to {folder}: {error.strerror}") from None
    return list(files)
