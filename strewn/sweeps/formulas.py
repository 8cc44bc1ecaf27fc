"""A study whose formulas or labels are not those of its store. The model is not run again."""

import logging
from dataclasses import replace

from strewn.cluster.carrying import show_kept
from strewn.cluster.compute_task import Reformulate
from strewn.cluster.errors import SweepError
from strewn.cluster.giving_up import check_failures
from strewn.cluster.graph import Graph
from strewn.results.runs import run_reader
from strewn.storage.creation import create_store, write_manifest
from strewn.storage.layout import Region
from strewn.storage.manifest import Manifest
from strewn.storage.space import check_room
from strewn.storage.store import SPARED, SweepStore
from strewn.study.study import Study, with_tables
from strewn.study.units import all_units
from strewn.sweeps.admission import model_outputs
from strewn.tasks.arrays import Json
from strewn.tasks.runs.failures import Status, Tally

log = logging.getLogger(__name__)


def array_attributes(study: Study) -> dict[str, Json]:
    found: dict[str, Json] = {
        name: {"units": unit} for name, unit in all_units(study.tables, study.experiment).items()
    }
    for name, labels in study.sampler.labels.items():
        found.setdefault(name, {})["labels"] = list(labels)
    return found


def with_formulas_of(study: Study, store: SweepStore, graph: Graph) -> SweepStore:
    """One write makes the change, once all is ready. Until then the store is as it was."""
    old, attributes = store.manifest, array_attributes(study)
    outputs = (*model_outputs(old), *study.tables.outputs)
    before = old.study["outputs"]
    texts = {
        k: each if isinstance(each, str) else each.get("formula") for k, each in before.items()
    }
    same = all(texts.get(name) == text for name, text in study.tables.outputs.items())
    if same and (outputs, study.experiment.optional) == (old.outputs, old.optional):
        # A store of 0.1.0 has none, and is left as it is unless the study itself has any.
        if attributes == old.attributes or not (old.attributes or study.tables.units):
            return store
        store = SweepStore(store.location, replace(old, attributes=attributes), token=store.token)
        store.arrays.write_metadata()
        return write_manifest(store.location, store.manifest)
    sized = with_tables(study, design=old.study["design"])
    manifest = replace(
        old,
        id=Manifest.new_id(old.id, store.token),
        origin=old.identity,
        outputs=outputs,
        optional=study.experiment.optional,
        study=sized.tables.to_json(),
        attributes=attributes,
    )
    reader, layout = run_reader(store), store.layout
    chunks, new = reader.chunks(), SweepStore(store.location, manifest, token=store.token)
    arrays = len(manifest.columns) - 1
    check_room(
        store.location,
        layout,
        arrays,
        len(chunks),
        points=manifest.width(manifest.columns) - 1 - arrays,
    )
    log.info("The formulas have changed: working them out from the stored runs.")
    spared: dict[int, list[Region]] = {}
    for region in store.aside(SPARED):
        for chunk in layout.overlapping(region):
            spared.setdefault(chunk, []).append(region)
    try:
        task = Reformulate(reader, sized.experiment, new, spared)
        if (tally := graph.reduce("formulas", task, chunks)) and _new_failures(tally):
            check_failures(tally, layout.runs, study.tables.model.max_failed, layout.shape[0])
    except SweepError as error:
        new.drop_kept()
        raise type(error)(f"the store keeps its runs and its old formulas: {error}") from None
    store.set_aside()
    show_kept(created := create_store(store.location, manifest, recut=True))
    return created


def _new_failures(tally: Tally) -> bool:
    return any(each.status == Status.FORMULA_NOT_FINITE for each in tally.failures)
