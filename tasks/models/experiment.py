"""Everything that decides a sweep's stored values: inputs, design, model and formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.models.base import Model
from strewn.tasks.models.formula import Formula
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.outcome import OK
from strewn.tasks.runs.sampler import Sampler


@dataclass(frozen=True)
class Experiment:
    sampler: Sampler
    model: Model
    formulas: Mapping[str, Formula]
    wanted: frozenset[str] = frozenset()  # outputs that the study expects of the model

    def evaluate(self, batch: Batch) -> dict[str, Floats]:
        """Run whatever is pending and return every output. A failed run's are all NaN."""
        outcome = batch.outcome
        if len(pending := outcome.pending()):
            self.model.evaluate(batch, pending)
        outputs = dict(zip(outcome.names, outcome.values, strict=True))
        for name, formula in self.formulas.items():
            values = outputs[name] = formula.evaluate(batch.inputs | outputs, batch.block.size)
            if not np.isfinite(values).all():
                rows = np.arange(batch.block.size)
                batch.fail_unless_finite(rows, values, Status.FORMULA_NOT_FINITE, f"formula {name}")
        if self.formulas and (failed := outcome.cause != OK).any():
            for name in self.formulas:
                outputs[name][failed] = np.nan
        return outputs
