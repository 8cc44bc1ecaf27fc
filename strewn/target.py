"""The store that a sweep goes to, from taking its lock to having it ready for chunks."""

import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from types import TracebackType

from strewn.admission import (
    admitted,
    check_creatable,
    check_fits,
    check_resumable,
    library_versions,
)
from strewn.analysis.runs import run_reader
from strewn.cluster.carrying import has_runs_beyond, model_outputs, take_up_aside
from strewn.cluster.chunk_size import asked_layout, choose_layout
from strewn.cluster.compute_task import first_runs
from strewn.cluster.giving_up import check_failures
from strewn.cluster.graph import Graph
from strewn.cluster.pilot import Pilot
from strewn.growth import at_first_size
from strewn.resizing import changed, covers, earlier_layout, new_layout, precision_of
from strewn.storage.creation import (
    abandon_creation,
    create_store,
    finish_creation,
    holds_store,
    is_being_recut,
    open_store,
)
from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.inner import drop_outer_note, load_note, save_note
from strewn.storage.layout import Layout
from strewn.storage.lock import driver_lock
from strewn.storage.manifest import EarlierSize, Manifest
from strewn.storage.store import SweepStore
from strewn.study.differences import deciding
from strewn.study.fields import located
from strewn.study.study import Study
from strewn.study.wiring import check_outputs


@dataclass(frozen=True)
class Options:
    chunk_size: int | None = None
    overwrite: bool = False
    retry_failed: bool = False
    token: str | None = None  # given to a driver that was submitted


class Target(ExitStack):
    """Making one checks the study against the store and takes its lock, until it is closed."""

    def __init__(self, study: Study, location: str, options: Options) -> None:
        super().__init__()
        self.study, self.location, self.options = study, location, options
        self.existing: SweepStore | None = None
        self.window: Manifest | None = None  # if the study is only a part of its store
        self.sized = study  # at the store's size, once that is prepared
        self.cancelled = self._stepping = False
        self._found: EarlierSize | None = None
        if not (found := holds_store(location)):
            check_creatable(at_first_size(study, None), location, options.chunk_size)
        self._was_there = os.path.exists(location)
        with ExitStack() as stack:
            # `submit` still holds the lock when its driver starts.
            stack.enter_context(driver_lock(location, patience=30 if options.token else 1))
            self._inspect(found)
            self.enter_context(stack.pop_all())
        if not load_note(location, "request"):  # one that is there already is not ours to remove
            self.push(self._take_back)

    def _inspect(self, was_found: bool) -> None:
        found = holds_store(self.location)
        store = open_store(self.location) if found and not self.options.overwrite else None
        try:
            self.study = admitted(store, self.study) if store else self.study
        except StoreError:
            # A store that was never made whole holds nothing that another study could spoil.
            if not store or store.ready or is_being_recut(store):
                raise
            store = None
        if store:
            check_resumable(store, self.study, self.options.chunk_size)
            self.existing = store
            self._found = EarlierSize(store.layout, precision_of(store.manifest.study))
        else:
            self.study = at_first_size(self.study, None)
            if was_found:
                check_creatable(self.study, self.location, self.options.chunk_size)

    def _take_back(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        at: TracebackType | None,
    ) -> None:
        """A sweep that fails before it has a store leaves nothing, unless someone will ask why."""
        if isinstance(error, Exception) and not (self.options.token or self.cancelled):
            with suppress(StoreFailure):
                abandon_creation(self.location, self._was_there)

    def announce(self) -> None:
        """Leave enough for `status` and `resume`, in case this driver never makes the store."""
        if not holds_store(self.location):
            request = {
                "study": self.study._tables.to_json(),
                "model": self.study._experiment.model.identity(),
                "shape": self.study._experiment.sampler.shape,
                "chunk_size": self.options.chunk_size,
            }
            save_note(self.location, "request", request)

    def prepare(self, graph: Graph, token: str) -> SweepStore:
        """The store, ready for chunks. One being replaced is kept until the model has worked."""
        self.window, self.sized = None, self.study
        if (store := self.existing) is None:
            store = self._created(graph, token)
        else:
            store = self._updated(store if store.ready else finish_creation(store), graph, token)
        self.existing = store
        return store.driven_by(token)

    def _updated(self, store: SweepStore, graph: Graph, token: str) -> SweepStore:
        experiment, study = self.study._experiment, self.study._tables.to_json()
        reader = run_reader(store.driven_by(token))
        asked = Layout(experiment.sampler.shape, store.layout.chunk_shape)
        if not covers(asked.shape, store.layout.shape) and has_runs_beyond(reader, asked):
            layout = earlier_layout(store.manifest, asked.shape) or asked
            self.window = replace(store.manifest, layout=layout, study=study)
            _, replicates, runs = map(max, asked.shape, store.layout.shape)
            design = store.manifest.study["design"] | {"runs": runs, "replicates": replicates}
            self.sized = self.study._changed(design=design)

        def choose(seconds_per_run: float) -> Layout:
            pilot = Pilot((), seconds_per_run)
            return self._chosen_layout(len(store.manifest.outputs), pilot, graph)

        layout = new_layout(reader, self.sized._experiment.sampler.shape, choose)
        tables = self.sized._tables.to_json()
        store = changed(reader, layout, tables, self._leaving(store), graph.tick)
        store.arrays.write_metadata(store.arrays.damaged_metadata())
        take_up_aside(store.driven_by(token), model_outputs(experiment, store))
        return store

    def _leaving(self, store: SweepStore) -> EarlierSize:
        """A step on the way to a precision is not where that study ended."""
        found, own = self._found, precision_of(self.study._tables.to_json())
        if (
            found
            and found.layout == store.layout
            and not (self._stepping and found.precision == own)
        ):
            return found
        return EarlierSize(store.layout, {})

    def enlarge(self, study: Study) -> None:
        self.study, self._stepping = study, True

    def _chosen_layout(self, outputs: int, pilot: Pilot, graph: Graph) -> Layout:
        sampler, model = self.sized._experiment.sampler, self.study._experiment.model
        held = len(sampler.names) + outputs
        if self.options.chunk_size and not self.existing:
            return asked_layout(sampler.shape, held, self.options.chunk_size)
        return choose_layout(sampler.shape, held, pilot, graph.capacity, model.vectorized)

    def _created(self, graph: Graph, token: str) -> SweepStore:
        tables, experiment, asked = (
            self.study._tables,
            self.study._experiment,
            self.options.chunk_size,
        )
        sampler, identity = experiment.sampler, experiment.model.identity()
        pilot = Pilot.fly(graph, experiment, tables.model.max_failed, timed=not asked)
        pilot.seconds_per_run += sampler.design.seconds_per_run
        with located(self.study._file):
            outputs = check_outputs(tables, experiment, pilot.outputs)
        layout = self._chosen_layout(len(outputs), pilot, graph)
        check_fits(self.study, self.location, layout, len(outputs))
        record = sampler.design.record
        portable = {key: part for key, part in identity.items() if key not in ("root", "command")}
        # One that replaces a store of the very same study must not be taken for it.
        salt = token if (replacing := holds_store(self.location)) else ""
        name = Manifest.new_id(deciding(tables), portable, layout.shape, layout.chunk_shape, salt)
        manifest = Manifest(
            id=name,
            origin=name,
            layout=layout,
            cases=tuple(case.name for case in sampler.cases),
            inputs=sampler.random_names,
            outputs=outputs,
            study=tables.to_json(),
            model=identity,
            design_version=record.version,
            design_defaults=dict(record.resolved),
            versions=library_versions(),
            weighted=sampler.weighted,
            outputs_only=tables.design.outputs_only,
            seconds_per_run=None if asked else float(f"{pilot.seconds_per_run:.1e}"),
        )
        if replacing and not pilot.outcomes:
            (tally,) = graph.each("trial", first_runs, [experiment])
            check_failures(tally, sampler.total, tables.model.max_failed, len(sampler.cases))
        graph.tick()
        drop_outer_note(self.location)
        store = create_store(self.location, manifest)
        if self.options.token and self.options.overwrite:
            save_note(self.location, "replaced", {"token": token})
        pilot.save(store.driven_by(token))
        return store
