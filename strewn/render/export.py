"""Writes a store's runs as one table, a chunk at a time, or its footprints as a map."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strewn.cluster.run_reader import Reader
from strewn.render.output_files import replacing
from strewn.results.runs import case_constants, chunk_tables
from strewn.storage.errors import StoreError
from strewn.storage.manifest import STATUS
from strewn.study.tables.numbers import is_number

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
    from strewn.render.flight.formats import export_map

    return export_map(reader, path, kind, client)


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
