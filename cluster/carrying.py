"""Carries finished runs over when a store changes its size or its chunks."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from strewn.cluster.pieces import Piece, gathered, trimmed
from strewn.cluster.run_reader import RunReader, Window
from strewn.storage.errors import DamagedChunk
from strewn.storage.layout import Layout, Region
from strewn.storage.manifest import Manifest
from strewn.storage.store import SweepStore
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.outcome import Outcome
from strewn.tasks.runs.returns import Returns


def stored_returns(experiment: Experiment, manifest: Manifest) -> Returns:
    """The model's own outputs, as this store of the experiment has them."""
    curves = {k: replace(c, at=manifest.curves[k].at) for k, c in experiment.returns.curves.items()}
    names = manifest.outputs[: len(manifest.outputs) - len(experiment.formulas)]
    return replace(experiment.returns, names=names, curves=curves)


def spared_runs(store: SweepStore, regions: Iterable[Region]) -> list[Outcome]:
    saved = filter(None, map(store.load_spared, regions))
    return [Outcome.unpack(Block(*each.region), each.header, each.numbers) for each in saved]


def spare(store: SweepStore, outcome: Outcome) -> None:
    """So that another formula will need no new run of the model."""
    for earlier in spared_runs(store, [outcome.block.axes]):
        outcome.absorb(earlier)
    store.spare(outcome.block.axes, *outcome.pack())


def checkpoint_of(store: SweepStore, chunk: int) -> Outcome | None:
    saved = store.load_checkpoint(chunk)
    return saved and Outcome.unpack(Block(*saved.region), saved.header, saved.numbers)


def save_as_checkpoint(
    store: SweepStore, chunk: int, returns: Returns, outcomes: Iterable[Outcome]
) -> None:
    joined = Outcome.blank(Block(*store.layout.region(chunk)), returns)
    for outcome in outcomes:
        joined.absorb(outcome)
    store.save_checkpoint(chunk, *joined.pack())


def keep(store: SweepStore, chunk: int, piece: Piece) -> None:
    store.keep(chunk, piece.block.shape, piece.arrays, piece.results)


def _sound(reader: RunReader, chunks: Iterable[int]) -> Iterable[Piece]:
    """Damaged chunks are made again in any case."""
    for chunk in chunks:
        with suppress(DamagedChunk):
            if piece := reader.read(chunk):
                yield piece


def has_runs_beyond(reader: RunReader, smaller: Layout) -> bool:
    layout = reader.store.layout
    crossing = [chunk for chunk in reader.chunks() if not smaller.holds(layout.region(chunk))]
    return any(not smaller.holds(each.block.axes) for each in _sound(reader, reversed(crossing)))


def carry_over(reader: RunReader, new: SweepStore, tick: Callable[[], None]) -> None:
    """Leave one layout's runs as kept runs of another, which is yet to take its place."""
    window, present = Window.onto(reader, new.manifest), set(reader.chunks())
    new.drop_kept()
    for chunk in window.chunks():
        tick()
        pieces = _sound(reader, filter(present.__contains__, window.sources(chunk)))
        block = Block(*new.layout.region(chunk))
        if piece := trimmed(gathered(block, new.manifest.columns, pieces, new.manifest.tails)):
            keep(new, chunk, piece)


def show_kept(store: SweepStore) -> None:
    """Put kept runs in the arrays too, for readers other than Strewn."""
    reader = RunReader(store)
    for chunk in store.kept() - store.committed():
        block = Block(*store.layout.region(chunk))
        piece = gathered(block, store.manifest.names, _sound(reader, [chunk]), store.manifest.tails)
        store.arrays.write(chunk, piece.arrays)


def take_up_aside(store: SweepStore, returns: Returns) -> None:
    """Make checkpoints of the runs that were set aside, as far as the store now has room."""
    layout = store.layout
    for region in store.aside():
        if (chunks := layout.overlapping(region)) and (saved := store.load_aside(region)):
            outcome = Outcome.unpack(Block(*region), saved.header, saved.numbers)
            for chunk in (chunk for chunk in chunks if not store.is_whole(chunk)):
                outcomes = filter(None, [checkpoint_of(store, chunk), outcome])
                save_as_checkpoint(store, chunk, returns, outcomes)
        if layout.holds(region):
            store.drop_aside(region)
