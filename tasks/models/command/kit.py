"""The files that a command needs. Small ones travel with the study; large ones are checked."""

import base64
import os
from dataclasses import dataclass
from pathlib import Path

from strewn.tasks.errors import StudyError
from strewn.tasks.runs.digests import digest_of

MAX_CARRIED_BYTES = 1_000_000


@dataclass(frozen=True)
class KitFile:
    path: str  # where it was
    digest: str
    content: str | None  # in base 64, if it is carried
    executable: bool

    @classmethod
    def of(cls, path: Path, carry: bool = True) -> "KitFile":
        if not path.is_file() or (digest := digest_of(str(path))) is None:
            raise StudyError(f"there is no readable file {path}")
        small = carry and path.stat().st_size <= MAX_CARRIED_BYTES
        content = base64.b64encode(path.read_bytes()).decode() if small else None
        return cls(str(path), digest, content, os.access(path, os.X_OK))

    @property
    def in_place(self) -> bool:
        return digest_of(self.path) == self.digest

    def original(self) -> str:
        if not self.in_place:
            raise StudyError(
                f"{self.path} is missing on a worker, or has changed since the sweep began. It is "
                "not sent with the study, so every worker needs it at that path"
            )
        return self.path

    def data(self) -> bytes:
        if self.content is None:
            return Path(self.original()).read_bytes()
        return base64.b64decode(self.content)

    def place(self, target: Path, data: bytes | None = None) -> None:
        """A copy, or a link to a large one."""
        target.parent.mkdir(parents=True, exist_ok=True)
        if self.content is None and data is None:
            target.symlink_to(self.original())
        else:
            target.write_bytes(self.data() if data is None else data)
            target.chmod(0o700 if self.executable else 0o600)
