"""Everything that decides a sweep's stored values: inputs, design, model and formulas."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from strewn.tasks.arrays import Floats
from strewn.tasks.formula import Formula, axis_key
from strewn.tasks.models.base import Model
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.outcome import OK, PENDING, Outcome
from strewn.tasks.runs.returns import NOTHING, Returns
from strewn.tasks.runs.sampler import Sampler


@dataclass(frozen=True)
class Experiment:
    sampler: Sampler
    model: Model
    formulas: Mapping[str, Formula]
    wanted: frozenset[str] = frozenset()  # outputs that the study expects of the model
    returns: Returns = NOTHING  # as far as it is known before any run
    lenient: frozenset[str] = frozenset()  # formulas that the study calls optional

    @cached_property
    def optional(self) -> tuple[str, ...]:
        """The outputs that a run may lack. A formula of one is another."""
        found = list(self.returns.optional)
        for name, formula in self.formulas.items():
            if name in self.lenient or not {*formula.names}.isdisjoint(found):
                found.append(name)
        return tuple(found)

    def run_model(self, batch: Batch) -> None:
        """On whatever is pending."""
        rows = batch.outcome.pending()
        for name in self.sampler.derived:
            bad = ~np.isfinite(batch.inputs[name][rows])
            batch.fail(rows[bad], Status.INVALID_INPUT, f"input {name} is not a finite number")
            rows = rows[~bad]
        if len(rows):
            self.model.evaluate(batch, rows)

    def evaluate(
        self, batch: Batch, spare: Callable[[Outcome], None] | None = None
    ) -> dict[str, Floats]:
        """Run whatever is pending and return every output. A failed run's are all NaN.

        `spare` is given the model's own results for the runs that only a formula fails.
        """
        self.run_model(batch)
        outcome, size = batch.outcome, batch.block.size
        outputs, faults = outcome.returns.split(outcome.values), {}
        values: dict[str, ArrayLike] = {**batch.inputs, **self.sampler.words, **outputs}
        for name, curve in outcome.returns.curves.items() if outcome.names else ():
            values[name], at = outputs[name].T, np.array(curve.at)
            values |= {axis_key(name): at, axis_key(curve.axis): at, curve.axis: at[:, None]}
        for name, formula in self.formulas.items():
            found = values[name] = outputs[name] = formula.evaluate(values, size)
            if name in self.optional:
                used = (
                    np.isnan(outputs[k]).reshape(size, -1)
                    for k in formula.names
                    if k in self.optional
                )
                lacking = reduce(
                    np.logical_or,
                    (each.all(axis=1) for each in used),
                    np.array(name in self.lenient),
                )
                found = np.where(lacking & np.isnan(found), 0, found)
            if not np.isfinite(found).all():
                faults[name] = found
        if faults and spare and outcome.names:
            lost = ~np.isfinite(list(faults.values())).all(axis=0) & (outcome.cause == OK)
            if lost.any():
                kept, marks = np.where(lost, outcome.values, 0), batch.marked().marks * lost
                spare(
                    Outcome(batch.block, outcome.returns, kept, np.where(lost, OK, PENDING), marks)
                )
        for name, found in faults.items():
            beyond = re.search(r"\bat\s*\(", self.formulas[name].text)
            subject = f"formula {name}" + ", whose at() may lie beyond the curve," * bool(beyond)
            batch.fail_unless_finite(np.arange(size), found, Status.FORMULA_NOT_FINITE, subject)
        if self.formulas and (failed := outcome.cause != OK).any():
            for name in self.formulas:
                outputs[name][failed] = np.nan
        return outputs
