"""What every back end offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

    from strewn.cluster.lease import Lease


@dataclass(frozen=True)
class Connection:
    client: "Client"
    tend: Callable[[], None] = lambda: None  # called often: keeps workers coming, or raises
    threads: int = 0  # how many are expected, where they arrive over time
    in_process: bool = False  # its workers are sure to have the same code and disks


class Backend(ABC):
    @abstractmethod
    def connect(self, lease: "Lease | None" = None) -> AbstractContextManager[Connection]:
        """A client, whose workers may be yet to join. Leaving closes only what this opened."""

    def describe(self) -> str:
        """What `--dry-run` prints."""
        return "There is no job script: this cluster is not a batch system."
