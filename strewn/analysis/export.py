"""Writes a store's runs as one table, a chunk at a time, or its footprints as a map."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strewn.analysis.output_files import replacing
from strewn.analysis.runs import case_constants, chunk_tables
from strewn.cluster.run_reader import Reader
from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.manifest import STATUS
from strewn.study.areas_file import read_areas
from strewn.tables.numbers import is_number
from strewn.tasks.errors import StudyError

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

_ROWS_IN_A_GROUP = 1 << 16  # so that tiny chunks do not make tiny Parquet row groups


def _csv_writer(path: Path, schema: Any) -> Any:
    import pyarrow.csv

    return pyarrow.csv.CSVWriter(str(path), schema)


def _parquet_writer(path: Path, schema: Any) -> Any:
    import pyarrow.parquet

    return pyarrow.parquet.ParquetWriter(str(path), schema, use_dictionary=["case", STATUS])


_WRITERS = {".csv": _csv_writer, ".parquet": _parquet_writer}
_MAPS = (".geojson", ".kml")


def export(reader: Reader, path: Path, client: "Client | None") -> int:
    """Returns the number of rows or features."""
    if (kind := path.suffix.lower()) in _WRITERS:
        return _export_runs(reader, path, kind)
    if kind not in _MAPS:
        raise StoreError(
            f"cannot export to {path}: it must end in {', '.join([*_WRITERS, *_MAPS])}"
        )
    if not {"latitude", "longitude"} <= set(reader.store.manifest.outputs):
        raise StoreError("a map needs outputs named latitude and longitude")
    if kind == ".geojson" and _holds_the_areas(path, reader.store.manifest.study):
        raise StoreError(f"cannot write {path}: it has the study's areas; choose another name")
    from strewn.analysis.summary import summarise
    from strewn.cluster.survey import surveyed
    from strewn.maps import formats
    from strewn.maps.features import features

    with replacing(path, kind) as temporary, surveyed(reader, client) as (graph, survey):
        summary = summarise(graph, survey, mapped=True)
        if damaged := summary["damaged"]:
            raise StoreFailure(f"the store is damaged: {damaged[0]}. `strewn resume` mends it")
        found = features(summary)
        temporary.write_bytes(getattr(formats, kind[1:])(summary, found))
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return len(found)


def _holds_the_areas(path: Path, study: dict[str, Any]) -> bool:
    """An earlier export may have become a file of the study's."""
    if not (areas := study["analysis"].get("areas")) or not path.is_file():
        return False
    try:
        return bool(json.loads(json.dumps(read_areas(path))) == areas)
    except StudyError:
        return False


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{name}" if name[:1] in "=+-@\t\r" and not is_number(name) else name


def _export_runs(reader: Reader, path: Path, kind: str) -> int:
    """A failed run's outputs are empty."""
    import pyarrow as pa

    constants = case_constants(store := reader.store)
    arrays = [*constants, *store.manifest.columns]
    schema = pa.schema(
        [("case", pa.string()), ("replicate", pa.int64()), ("run", pa.int64())]
        + [(name, pa.uint8() if name == STATUS else pa.float64()) for name in arrays]
    )
    cases = list(map(_as_text, store.manifest.cases)) if kind == ".csv" else store.manifest.cases
    # No empty table goes among these: some versions of pyarrow's CSV writer garble what follows.
    waiting: list[Any] = []
    names, rows, written = pa.array(cases), 0, 0
    with replacing(path, kind) as temporary, _WRITERS[kind](temporary, schema) as writer:
        for columns in chunk_tables(reader):
            columns |= {name: values[columns["case"]] for name, values in constants.items()}
            case = names.take(columns["case"])
            values = [pa.array(columns[name], from_pandas=True) for name in schema.names[1:]]
            waiting.append(pa.table([case, *values], schema=schema))
            rows += len(case)
            if rows - written >= _ROWS_IN_A_GROUP or len(waiting) > 1000:
                writer.write_table(pa.concat_tables(waiting))
                waiting, written = [], rows
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
    if rows < store.layout.runs:
        log.warning("The sweep is partial: %s has %d of %d runs.", path, rows, store.layout.runs)
    return rows
