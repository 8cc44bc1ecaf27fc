"""What a search for a rare event was asked, so that it can be followed, resumed and extended."""

import logging

from strewn.results.rare import KIND, RESULT
from strewn.storage.inner import load_note, save_note
from strewn.storage.locations import files_at
from strewn.study.schema import RareTable
from strewn.sweeps.points import PointLog
from strewn.tasks.arrays import Json

log = logging.getLogger(__name__)

_USUAL_EFFORT = 10_000
_MOST_EFFORT = 100_000


def _problem(study: Json) -> Json:
    """All that decides the early stages' runs."""
    table = RareTable.model_validate(study.get("rare", {})).model_dump()
    asked = {key: table[key] for key in ("method", "limit", "area")}
    kept = {k: x for k, x in study.items() if k not in ("title", "design", "optimize", "analysis")}
    return kept | {
        "rare": asked,
        "seed": study["design"]["seed"],
        "areas": study["analysis"].get("areas"),
    }


def announce(journal: PointLog) -> int:
    """Gives the budget that the early stages are to be sized for."""
    tables, location, options = journal.study.tables, journal.location, journal.options
    study, most = tables.to_json(), (tables.rare or RareTable()).max_runs
    effort = min(max(min(most, _USUAL_EFFORT), most // 4), _MOST_EFFORT)
    earlier, result = load_note(location, "request"), load_note(location, RESULT)
    efforts: dict[str, int] = {}  # by each budget that this problem has had
    if earlier and not options.overwrite and _problem(earlier["study"]) == _problem(study):
        efforts, last = earlier["efforts"], earlier["shape"][2]
        # With more runs, one that had explored too little starts again. Any other goes on.
        if not (result and not result["explored"] and most > last):
            effort = min(effort, efforts[str(last)])
        if result and most < last:
            log.warning(
                "The store had an answer from a budget of %d runs, which this one replaces. Its "
                "runs are kept, and that budget brings it back.",
                last,
            )
    effort = efforts.setdefault(str(most), effort)
    request = {
        "method": KIND,
        "study": study,
        "model": journal.study.experiment.model.identity(),
        "shape": (len(journal.study.sampler.cases), 1, most),
        "chunk_size": options.chunk_size,
        "efforts": efforts,
    }
    files_at(location).delete(f"_strewn/{RESULT}.json")
    save_note(location, "request", request)
    return effort
