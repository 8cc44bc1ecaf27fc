"""Reads the runs that Strewn 0.1.0 left only in checkpoints when an extension was interrupted."""

from collections.abc import Mapping
from dataclasses import dataclass

from strewn.cluster.carrying import checkpoint_of
from strewn.cluster.compute_task import evaluated, started
from strewn.cluster.pieces import Piece, trimmed
from strewn.storage.store import SweepStore
from strewn.tasks.arrays import Ints
from strewn.tasks.models.base import NoModel
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.models.formula import Formula
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.sampler import Sampler


class _Idle(NoModel):
    def evaluate(self, batch: Batch, rows: Ints) -> None:
        """Reading runs nothing, so these rows stay to be made."""


@dataclass(frozen=True)
class Rescue:
    """A checkpoint has the model's outputs alone, so inputs and formulas are worked out again."""

    store: SweepStore
    sampler: Sampler
    formulas: Mapping[str, Formula]

    def __call__(self, chunk: int) -> Piece | None:
        if (saved := checkpoint_of(self.store, chunk)) is None:
            return None
        experiment = Experiment(self.sampler, _Idle(), self.formulas)
        batch = started(experiment, self.store, chunk)
        batch.restore([saved])
        return trimmed(evaluated(experiment, batch, self.store.manifest))
