"""What can be wrong with a store."""


class StoreError(ValueError):
    """The store cannot be used as asked: absent, foreign, busy, too large or another study's."""


class StoreFailure(RuntimeError):
    """The store is damaged, or reading or writing it failed."""


class StoreChanged(StoreFailure):
    """A driver changed what a reader had begun on. Reading again will do."""

    def __str__(self) -> str:
        return f"{self.args[0]} changed while it was read; try again"


class DamagedChunk(StoreFailure):
    """A committed chunk is not as its record says."""
