"""Refuses a sweep that cannot fit, before any of it is written."""

import os
import shutil
from pathlib import Path

from strewn.storage.errors import StoreError
from strewn.storage.layout import Layout
from strewn.storage.locations import is_remote

_BLOCK = 4096


def _on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def chunk_bytes(layout: Layout, arrays: int) -> int:
    """What one chunk takes: its float arrays, its status and its record."""
    size = layout.chunk_size
    return arrays * _on_disk(8 * size + 4) + _on_disk(size + 4) + _BLOCK


def describe_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} PB"


def check_room(
    location: str, layout: Layout, arrays: int, chunks: int, freed: int = 0, points: int = 0
) -> None:
    """For `chunks` more chunks of `arrays` float arrays, once `freed` bytes are deleted.

    `points` is how many more numbers a run has for being curves.
    """
    if is_remote(location):
        return
    folder = next(
        path for path in (Path(location), *Path(location).parents) if os.path.exists(path)
    )
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise StoreError(f"cannot write the store {location}: {folder} is not a writable folder")
    needed, free = (
        chunks * (chunk_bytes(layout, arrays) + 8 * points * layout.chunk_size),
        shutil.disk_usage(folder).free + freed,
    )
    if needed > free:
        raise StoreError(
            f"the sweep needs at least {describe_bytes(needed)} of disk space, but {folder} has "
            f"{describe_bytes(free)} free; use fewer runs, --outputs-only, or another --store"
        )
    disk, count = os.statvfs(folder) if hasattr(os, "statvfs") else None, chunks * (arrays + 2)
    if disk and disk.f_files and not freed and count > disk.f_favail:
        raise StoreError(
            f"the sweep needs {count:,} files, but the disk of {folder} has room for "
            f"{disk.f_favail:,}; use a larger --chunk-size"
        )


def occupied(location: str) -> int:
    """The bytes of the chunks in a store."""
    return sum(
        _on_disk(path.stat().st_size) for path in Path(location).glob("*/c/**/*") if path.is_file()
    )
