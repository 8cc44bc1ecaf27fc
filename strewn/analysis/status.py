"""How far a sweep has come, from the store alone."""

import math
import time
from typing import Any

from strewn.cluster.batch_systems import BATCH_SYSTEMS, job_name
from strewn.storage.creation import holds_store, open_store
from strewn.storage.files import files_at
from strewn.storage.first_release import extended_by_first_release
from strewn.storage.heartbeat import Heartbeat
from strewn.storage.inner import load_note
from strewn.storage.stock import record_of, stock
from strewn.storage.store import SweepStore

_MOST_RECORDS_READ = 2000


def driver_alive(beat: Heartbeat) -> bool:
    """The batch system, where it can be asked, knows of a job that died in its queue."""
    system = BATCH_SYSTEMS.get(beat.batch or "")
    if beat.alive and beat.state == "queued" and beat.job and system and system.present:
        active = system.active([beat.job], job_name("driver", beat.token))
        return active is None or beat.job in active
    return beat.alive


def _counts(store: SweepStore, beat: Heartbeat | None) -> tuple[int, int, int]:
    """Chunks, runs and failures. Of a large store only the names of the records are read."""
    layout, chunks = store.layout, store.kept() | store.committed()
    if len(chunks) > _MOST_RECORDS_READ and beat:
        whole, begun = stock(store)
        counts = int(whole.sum()), layout.runs_among(whole) + sum(begun.values()), beat.failed
        results = {}
    else:
        records = store.files.each(lambda chunk: record_of(store, chunk), chunks)
        counts, results = (0, 0, 0), {each.chunk: each.results for each in records if each}
    if extended_by_first_release(store.manifest) and (unread := store.checkpointed() - chunks):
        from strewn.analysis.runs import run_reader

        reader = run_reader(store)
        results |= {chunk: piece.results for chunk in unread if (piece := reader.read(chunk))}
    return (
        counts[0] + sum(each["done"] == math.prod(layout.extent(i)) for i, each in results.items()),
        counts[1] + sum(each["done"] for each in results.values()),
        counts[2] + sum(each["failed"] for each in results.values()),
    )


def status(location: str, identity: str | None = None) -> dict[str, Any]:
    # The heartbeat first: a driver that it shows to have ended has written all that it will.
    beat = Heartbeat.read(files_at(location))
    alive = beat is not None and driver_alive(beat)
    request = load_note(location, "request")
    if request and not holds_store(location):
        study, shape, total_chunks, chunks, done, failed = (
            request["study"],
            request["shape"],
            None,
            0,
            0,
            0,
        )
    else:
        store = open_store(location, identity)
        study, shape, total_chunks = store.manifest.study, store.layout.shape, store.layout.chunks
        chunks, done, failed = _counts(store, beat)
    total = shape[0] * shape[1] * shape[2]
    state = "running" if alive else "complete" if done == total else "partial"
    if beat and (beat.state == "failed" or (beat.state == "cancelled" and done < total)):
        state = beat.state
    rate = beat.rate if beat and alive else None
    return {
        "title": study["title"],
        "state": state,
        "method": study["design"]["method"],
        "runs": shape[2],
        "replicates": shape[1],
        "total": total,
        "done": done,
        "failed": failed,
        "chunks": {"total": total_chunks, "done": chunks},
        "rate": rate,
        "seconds_left": (total - done) / rate if rate else None,
        "error": beat.error if beat and state == "failed" else None,
        "driver": _driver_entry(beat, alive) if beat else None,
        "log": beat.log if beat else [],
    }


def _driver_entry(beat: Heartbeat, alive: bool) -> dict[str, Any]:
    return {
        "alive": alive,
        "state": beat.state if alive or beat.state not in ("queued", "running") else "gone",
        "host": beat.process.host.partition("/")[0] if beat.process else None,
        "pid": beat.process.pid if beat.process else None,
        "job": beat.job,
        "seconds_silent": max(time.time() - beat.updated, 0),
    }
