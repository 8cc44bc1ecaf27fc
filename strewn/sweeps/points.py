"""Batches of points that a method chooses. They share one journal, and need no store each."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from strewn.cluster.data_record import start_record
from strewn.cluster.graph import Graph
from strewn.cluster.pilot import Pilot
from strewn.cluster.points import EvaluatePoints
from strewn.storage.inner import load_note, save_note
from strewn.storage.manifest import Manifest
from strewn.storage.records import BATCHES, Journal
from strewn.study.fields import located, validated
from strewn.study.schema import Tables
from strewn.study.study import Study
from strewn.study.wiring import check_outputs
from strewn.sweeps.admission import model_differences, refuse_if_any
from strewn.sweeps.sweep import Options
from strewn.tasks.arrays import Codes, Floats, Json
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.table import GivenPoints
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import Tally
from strewn.tasks.runs.outcome import Outcome

_NOTE = "points"


@dataclass(frozen=True)
class Evaluation:
    """By point. A failed run's outputs are NaN."""

    outputs: Mapping[str, Floats]  # the model's and the formulas'
    status: Codes
    tally: Tally  # of the failures, with their reasons
    computed: int  # how many of the runs this call made


class PointLog:
    """Use it only while holding its folder's lock. A batch is known again by its values."""

    def __init__(self, study: Study, location: str, options: Options) -> None:
        self.study, self.location, self.options = study, location, options
        self._note = None if options.overwrite else load_note(location, _NOTE)
        if note := self._note:
            stored = validated(Tables, note["study"], stored=True)
            refuse_if_any(location, model_differences(location, stored, note["model"], study))

    def evaluate(self, graph: Graph, token: str, points: Floats, case: int) -> Evaluation:
        experiment, batch = self._chosen(points, case)
        note = self._note or self._begin(graph, token, experiment, batch)
        journal, own = Journal(self.location, token, note["id"]), experiment.returns
        curves = {k: replace(c, at=tuple(note["axes"][k])) for k, c in own.curves.items()}
        returns = replace(own, names=tuple(note["outputs"]), curves=curves)
        with located(self.study.file):
            check_outputs(self.study.tables, experiment, returns.names)
        task = EvaluatePoints(experiment, journal, batch, returns, self.options.retry_failed)
        whole, computed = task.on(graph)
        computed += note.pop("pilot", 0)
        found, outcome = experiment.evaluate(whole), whole.outcome
        return Evaluation(found, outcome.status(), outcome.tally(), computed)

    def _chosen(self, points: Floats, case: int) -> tuple[Experiment, str]:
        sampler, points = self.study.sampler, np.ascontiguousarray(points, np.float64)
        names, own = sampler.random_names, sampler.cases[case]
        if points.ndim != 2 or len(points) != len(names) or not points.shape[1]:
            raise ValueError(f"points must be shaped ({len(names)}, some), not {points.shape}")
        if not np.isfinite(points).all():
            raise ValueError("points must be finite")
        constants = {k: x for k, x in own.inputs.items() if k not in names}
        values, seed = (
            hashlib.sha256(points.astype("<f8").tobytes()).hexdigest(),
            self.study.tables.design.seed,
        )
        # All that decides what the model is given.
        batch = Manifest.new_id(
            names, constants, seed, values, repr((sampler.derived, sampler.labels))
        )
        # Each batch has a seed of its own, or a noisy model would repeat its noise in all of them.
        design = GivenPoints(Settings(names, seed=int(batch, 16) >> 1, table=points))
        chosen = replace(sampler, cases=(own,), design=design, replicates=1)
        return replace(self.study.experiment, sampler=chosen), batch

    def _begin(self, graph: Graph, token: str, experiment: Experiment, batch: str) -> Json:
        """An earlier journal is kept until the model has worked."""
        tables = self.study.tables
        pilot = Pilot.fly(graph, experiment, tables.model.max_failed, timed=False)
        with located(self.study.file):
            check_outputs(tables, experiment, pilot.returns.names)
        journal = Journal(self.location, token, identity=token)
        journal.files.delete(f"_strewn/{_NOTE}.json")
        journal.files.delete_folder(BATCHES)
        start_record(journal, pilot.files)
        made = Outcome.blank(Block(*map(range, experiment.sampler.shape)), pilot.returns)
        for outcome in pilot.outcomes:
            made.absorb(outcome)
        journal.save(batch, made.block.runs, *made.pack())
        note = {"id": token, "study": tables.to_json(), "model": experiment.model.identity()}
        axes = {name: curve.at for name, curve in pilot.returns.curves.items()}
        save_note(
            self.location, _NOTE, note := note | {"outputs": pilot.returns.names, "axes": axes}
        )
        self._note = note | {"pilot": made.tally().done}
        return self._note
