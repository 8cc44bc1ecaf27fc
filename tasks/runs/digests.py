"""A file's digest, worked out again only when the file may have changed."""

import hashlib
import os
import stat
import time
from functools import lru_cache
from typing import NamedTuple

# Two writes within one tick of a disk's clock may leave the same stamp.
TICK_SECONDS = 0.011


class Stamp(NamedTuple):
    size: int
    modified: int
    changed: int
    inode: int

    @property
    def age(self) -> float:
        return time.time() - self.changed / 1e9


def stamp_of(path: str) -> Stamp | None:
    """None unless it is an ordinary file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@lru_cache(maxsize=1024)
def _digest(path: str, stamp: Stamp) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(path: str) -> str | None:
    """None if it cannot be read."""
    if (stamp := stamp_of(path)) is None:
        return None
    try:
        return (_digest.__wrapped__ if abs(stamp.age) < TICK_SECONDS else _digest)(path, stamp)
    except OSError:
        return None
